"""Special functions without branches, for the loops of a search.

In float64 on a CPU, XLA's own either call scalar code or select among several formulas, and
either one can keep a loop from being vectorised.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike


def polynomial(coefficients: ArrayLike, x: Array) -> Array:
    """Σ coefficients[k] x^k, by Horner's rule written out."""
    *rest, total = np.asarray(coefficients).tolist()
    for coefficient in reversed(rest):
        total = total * x + coefficient
    return total


@jax.custom_jvp
def log(x: Array) -> Array:
    """The logarithm of a positive number."""
    if x.dtype != np.float64:
        return jnp.log(x)
    # x = m 2^e with m within a factor √2 of 1, and log m = 2 atanh((m − 1)/(m + 1)).
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - np.sqrt(0.5).view(np.int64)) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = polynomial(2 / np.arange(1, 20, 2), ratio * ratio)
    return exponent.astype(np.int32) * float(np.log(2)) + ratio * series


log.defjvps(lambda tangent, _, x: tangent / x)


def log_gamma(x: Array) -> Array:
    """log Γ(x) for x > 0: Stirling's series at x + 8, brought back by the recurrence."""
    y = x + 8
    stirling = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]
    ends = x * (x + 7)
    rising = ends * (ends + 6) * (ends + 10) * (ends + 12)
    series = polynomial(stirling, y**-2) / y
    return (y - 0.5) * jnp.log(y) - y + series - jnp.log(rising / float(np.sqrt(2 * np.pi)))


def _mills_coefficients() -> np.ndarray:
    """exp(t²/2) Φ(−t) as a polynomial in (t − 4)/(t + 4), interpolated on 0 ≤ t ≤ 36."""

    def scaled_tail(v: np.ndarray) -> np.ndarray:
        t = 4 * (1 + v) / (1 - v)
        return np.array([math.exp(s * s / 2) * math.erfc(s / math.sqrt(2)) / 2 for s in t])

    series = np.polynomial.Chebyshev.interpolate(scaled_tail, 20, domain=[-1, 0.8])
    return series.convert(kind=np.polynomial.Polynomial).coef


@jax.custom_jvp
def normal_cdf(x: Array) -> Array:
    """Φ(x), to 1e-14."""
    t = jnp.abs(x)
    tail = jnp.exp(-0.5 * x * x) * polynomial(_mills_coefficients(), (t - 4) / (t + 4))
    return jnp.where(x < 0, tail, 1 - tail)


normal_cdf.defjvps(
    lambda tangent, _, x: tangent * jnp.exp(-0.5 * x * x) * float(np.sqrt(0.5 / np.pi))
)
