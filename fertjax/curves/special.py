"""Special functions of the curves. XLA's own choose among formulas, which slows a search."""

import jax
import jax.numpy as jnp
from jax import Array

from fertjax.runtime.special import LOG_ROOT_2PI, horner, log_normal_density, mills

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


def log_gamma(x: Array) -> Array:
    """log Γ(x) for x > 0: Stirling's series at x + 8, brought back by the recurrence."""
    y, ends = x + 8, x * (x + 7)
    rising = ends * (ends + 6) * (ends + 10) * (ends + 12)
    series = horner(_STIRLING, y**-2) / y
    return (y - 0.5) * jnp.log(y) - y + series + LOG_ROOT_2PI - jnp.log(rising)


@jax.custom_jvp
def normal_cdf(x: Array) -> Array:
    """Φ(x)."""
    tail = jnp.exp(log_normal_density(x)) * mills(jnp.abs(x))
    return jnp.where(x < 0, tail, 1 - tail)


normal_cdf.defjvps(lambda tangent, _, x: tangent * jnp.exp(log_normal_density(x)))
