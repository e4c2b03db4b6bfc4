"""Keep XLA from working out the same array many times.

On a CPU it ends a loop at each division, root or exponential whose result has several uses, and
copies all other arithmetic into every loop that needs it. A long polynomial is then evaluated
again in each later step. `lax.optimization_barrier` is dropped before that happens.
"""

import jax.numpy as jnp
from jax import Array

from fertjax.runtime import special


def once(x: Array) -> Array:
    """x itself, stored: a division by 1 that the compiler cannot see through."""
    return x / jnp.where(jnp.isnan(x), jnp.zeros_like(x), 1)


def log_ndtr_and_slope(x: Array) -> tuple[Array, Array]:
    """`special.log_ndtr` and φ(x)/Φ(x), from one polynomial. They have no derivatives."""
    ratio = special.mills(jnp.abs(x), special.long_horner)
    log_density = special.log_normal_density(x)
    density = jnp.exp(log_density)
    inner = once(jnp.where(x < 0, ratio, 1 - ratio * density))
    value = once(special.log(inner) + jnp.where(x < 0, log_density, 0))
    return value, jnp.where(x < 0, 1, density) / inner
