"""The skew-normal SN(ξ, ω², α), with density (2/ω) φ(z) Φ(αz) at z = (x − ξ)/ω.

The moment formulas are plain arithmetic, so they take NumPy and JAX arrays alike.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from fertjax.curves.from_moments import SKEWNESS_FACTOR, invert_skewness
from fertjax.runtime.special import log_ndtr, log_normal_density


def log_density(z: Array, alpha: Array) -> Array:
    """log 2φ(z)Φ(αz)"""
    return math.log(2) + log_normal_density(z) + log_ndtr(alpha * z)


def standard_mean(alpha: Any) -> Any:
    """μ = δ√(2/π) with δ = α/√(1 + α²): the mean of SN(0, 1, α), whose variance is 1 − μ²."""
    return math.sqrt(2 / math.pi) * alpha / _root(1 + alpha * alpha)


def moments(xi: Any, omega: Any, alpha: Any) -> tuple[Any, Any, Any]:
    """Mean ξ + ωμ, variance ω²(1 − μ²) and skewness ((4 − π)/2) μ³/(1 − μ²)^1.5."""
    mu = standard_mean(alpha)
    spread = 1 - mu * mu
    ratio = mu / _root(spread)
    return xi + omega * mu, omega * omega * spread, SKEWNESS_FACTOR * ratio * ratio * ratio


def excess_kurtosis(alpha: Any) -> Any:
    """2(π − 3) μ⁴/(1 − μ²)²"""
    square = standard_mean(alpha) ** 2
    return 2 * (math.pi - 3) * (square / (1 - square)) ** 2


def from_moments(mean: Any, sd: Any, skewness: Any) -> tuple[Any, Any, Any]:
    """The (ξ, ω, α) with these moments; the skewness must be below 0.9953 in size."""
    ratio, alpha = invert_skewness(skewness)
    return mean - sd * ratio, sd * (1 + ratio**2) ** 0.5, alpha


def _root(x: Any) -> Any:
    # XLA does not turn a power of one half into a square root.
    return jnp.sqrt(x) if isinstance(x, Array) else x**0.5
