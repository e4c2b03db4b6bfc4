"""Special functions as branch-free arithmetic, for the engines' inner loops.

XLA's CPU backend calls the C library for each float64 logarithm, and one such call stops a whole
loop from being vectorised. Its other functions choose among formulas, which is as slow.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import Chebyshev, Polynomial

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

_MILLS_PIVOT = 5.0
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def horner(coefficients: Sequence[Any], x: Array) -> Array:
    """c₀ + c₁x + c₂x² + …"""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def long_horner(coefficients: Sequence[Any], x: Array) -> Array:
    """`horner` as four series in x⁴, whose steps a processor can overlap."""
    fourth = x**4
    return horner([horner(coefficients[first::4], fourth) for first in range(4)], x)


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


def mills(x: Array, series: Callable[[Sequence[Any], Array], Array] = horner) -> Array:
    """Φ(−x)/φ(x) for x ≥ 0."""
    inverse = 1 / (x + _MILLS_PIVOT)
    return inverse * series(_mills_polynomial(), 1 - 2 * _MILLS_PIVOT * inverse)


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


def log_gamma(x: Array) -> Array:
    """log Γ(x) for x > 0: Stirling's series at x + 8, brought back by the recurrence."""
    y, ends = x + 8, x * (x + 7)
    rising = ends * (ends + 6) * (ends + 10) * (ends + 12)
    series = horner(_STIRLING, y**-2) / y
    return (y - 0.5) * jnp.log(y) - y + series + LOG_ROOT_2PI - jnp.log(rising)


def digamma(x: Array) -> Array:
    """ψ(x) for x > 0: the derivative of `log_gamma`."""
    y, ends = x + 8, x * (x + 7)
    series = horner([(2 * k + 1) * term for k, term in enumerate(_STIRLING)], y**-2) * y**-2
    outer, inner = ends * (ends + 6), (ends + 10) * (ends + 12)
    recurrence = (2 * x + 7) * ((2 * ends + 6) * inner + (2 * ends + 22) * outer) / (outer * inner)
    return jnp.log(y) - 0.5 / y - series - recurrence


@jax.custom_jvp
def normal_cdf(x: Array) -> Array:
    """Φ(x)."""
    shifted = jnp.abs(x) + _MILLS_PIVOT
    scaled = long_horner(_mills_polynomial(), 1 - 2 * _MILLS_PIVOT / shifted)
    # XLA keeps the result of a division, but would repeat the series for each use of a product.
    tail = jnp.exp(log_normal_density(x)) * scaled / shifted
    return jnp.where(x < 0, tail, 1 - tail)


normal_cdf.defjvps(lambda tangent, _, x: tangent * jnp.exp(log_normal_density(x)))


def floats(*values: ArrayLike) -> list[Array]:
    """The values as arrays of one floating type."""
    arrays = [jnp.asarray(value) for value in values]
    dtype = jnp.result_type(float, *arrays)
    return [array.astype(dtype) for array in arrays]


def on_circle(u: Array) -> tuple[Array, Array]:
    """cos and sin of 2π(u − ½) for u between 0 and 1, from the series of half that angle."""
    half = math.pi * (u - 0.5)
    cos, sin = (
        horner([(-1) ** k / math.factorial(2 * k + odd) for k in range(11)], half * half)
        for odd in (0, 1)
    )
    return 2 * cos * cos - 1, 2 * half * sin * cos


@jax.custom_jvp
def log_ndtr(x: Array) -> Array:
    """log Φ(x), to 1e-14 of the larger of 1 and its size."""
    ratio = mills(jnp.abs(x))
    log_density = log_normal_density(x)
    inner = jnp.where(x < 0, ratio, 1 - ratio * jnp.exp(log_density))
    return log(inner) + jnp.where(x < 0, log_density, 0)


log_ndtr.defjvps(lambda dx, _, x: dx * log_ndtr_slope(x))


def log_ndtr_slope(x: Array) -> Array:
    """φ(x)/Φ(x)"""
    ratio = mills(jnp.where(x < 0, -x, x))
    density = jnp.exp(log_normal_density(x))
    return jnp.where(x < 0, 1, density) / jnp.where(x < 0, ratio, 1 - ratio * density)


def upper_quantile(log_tail: Array) -> Array:
    """The x ≥ 0 with log Φ(−x) = `log_tail`, however far out."""
    # Abramowitz and Stegun's 26.2.23 is right to 4.5e-4; each of Halley's steps cubes the error.
    t = jnp.sqrt(-2 * log_tail)
    x = t - horner((2.515517, 0.802853, 0.010328), t) / horner((1, 1.432788, 0.189269, 0.001308), t)
    ratio = mills(x)
    excess = log(ratio) + log_normal_density(x) - log_tail
    return x + excess * ratio / (1 + 0.5 * excess * (1 - x * ratio))
