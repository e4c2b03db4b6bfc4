"""Normal tails and quantiles as branch-free arithmetic, where the samplers spend their time."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from fertjax.runtime.special import horner, log, log_normal_density, mills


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
