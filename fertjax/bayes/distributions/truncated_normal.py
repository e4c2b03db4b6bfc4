"""The standard normal cut to an interval, in logarithms, so that no bound is too far out."""

import math

import jax.numpy as jnp
from jax import Array

from fertjax.runtime.special import log, log_ndtr, upper_quantile


def quantile_above(u: Array, log_mass: Array) -> Array:
    """The x with Φ(−x) = u Φ(−low), where `log_mass` is log Φ(−low): a draw cut below at low."""
    tail = u * jnp.exp(log_mass)
    upper = tail < 0.5
    x = upper_quantile(log(jnp.where(upper, u, 1 - tail)) + jnp.where(upper, log_mass, 0))
    return jnp.where(upper, x, -x)


def log_mass(low: Array, high: Array) -> Array:
    """log(Φ(high) − Φ(low)), taken on the side of 0 where it does not cancel."""
    limit = float(jnp.finfo(low.dtype).max) ** 0.25  # An infinite end would spoil the gradient.
    low, high = jnp.maximum(low, -limit), jnp.minimum(high, limit)
    mirrored = low > -high
    inner = log_ndtr(jnp.where(mirrored, -low, high))
    outer = log_ndtr(jnp.where(mirrored, -high, low))
    return inner + jnp.log(-jnp.expm1(outer - inner))


def quantile(u: Array, low: Array, high: Array) -> Array:
    """The x with Φ(x) = (1 − u) Φ(low) + u Φ(high), solved in the nearer tail."""
    below = jnp.logaddexp(jnp.log1p(-u) + log_ndtr(low), jnp.log(u) + log_ndtr(high))
    above = jnp.logaddexp(jnp.log1p(-u) + log_ndtr(-low), jnp.log(u) + log_ndtr(-high))
    x = upper_quantile(jnp.minimum(jnp.minimum(below, above), -math.log(2)))
    x = jnp.clip(jnp.where(below < above, -x, x), low, high)
    return jnp.where(u == 0, low, jnp.where(u == 1, high, x))
