"""The logarithm and the normal tail as branch-free arithmetic, for the engines' inner loops.

XLA's CPU backend calls the C library for each float64 logarithm, and one such call stops a whole
loop from being vectorised.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import Chebyshev, Polynomial

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

_MILLS_PIVOT = 5.0
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def horner(coefficients: Sequence[Any], x: Array) -> Array:
    """c₀ + c₁x + c₂x² + …"""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def monomials(series: Chebyshev) -> tuple[float, ...]:
    """The coefficients of a Chebyshev series, for `horner`."""
    return tuple(map(float, series.convert(kind=Polynomial).coef))


@jax.custom_jvp
def log(x: Array) -> Array:
    """log x = e log 2 + 2 atanh((m − 1)/(m + 1)) for finite x = m 2ᵉ with m near 1."""
    if x.dtype != np.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), np.float64)
    t = (mantissa - 1) / (mantissa + 1)
    value = exponent.astype(np.int32) * math.log(2) + t * horner(
        [2 / odd for odd in range(1, 21, 2)], t * t
    )
    return jnp.where(x > 0, value, jnp.where(x == 0, -jnp.inf, jnp.nan))


log.defjvps(lambda dx, _, x: dx / x)


def log_normal_density(x: Array) -> Array:
    """log φ(x)"""
    return -0.5 * x * x - LOG_ROOT_2PI


def mills(x: Array) -> Array:
    """Φ(−x)/φ(x) for x ≥ 0."""
    inverse = 1 / (x + _MILLS_PIVOT)
    return inverse * horner(_mills_polynomial(), 1 - 2 * _MILLS_PIVOT * inverse)


@cache
def _mills_polynomial() -> tuple[float, ...]:
    def scaled(t: float) -> float:
        x = _MILLS_PIVOT * (1 + t) / (1 - t)
        if x < 2:
            ratio = math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2 + LOG_ROOT_2PI)
        else:
            ratio = 0.0
            for depth in range(200, -1, -1):  # Laplace's continued fraction
                ratio = max(depth, 1) / (x + ratio)
        return ratio * (x + _MILLS_PIVOT)

    return monomials(Chebyshev.interpolate(np.vectorize(scaled), 20))
