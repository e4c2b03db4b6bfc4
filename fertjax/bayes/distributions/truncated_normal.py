"""The standard normal cut to an interval, in logarithms, so that no bound is too far out."""

import math

import jax
import jax.numpy as jnp
from jax import Array

from fertjax.bayes.distributions.fusion import once
from fertjax.runtime.special import log, log_ndtr, log_normal_density, upper_quantile


def finite(z: Array) -> Array:
    """z, with a large number in place of an infinite one, which would spoil a gradient."""
    limit = float(jnp.finfo(z.dtype).max) ** 0.25
    return jnp.clip(z, -limit, limit)


def capped_exp(x: Array) -> Array:
    """eˣ, but never infinite, so that 0 times it is 0."""
    return jnp.exp(jnp.minimum(x, 0.9 * math.log(jnp.finfo(x.dtype).max)))


def quantile_above(u: Array, log_mass: Array) -> Array:
    """The x with Φ(−x) = u Φ(−low), where `log_mass` is log Φ(−low): a draw cut below at low."""
    u = once(u)
    tail = u * jnp.exp(log_mass)
    upper = tail < 0.5
    log_tail = log(once(jnp.where(upper, u, 1 - tail))) + jnp.where(upper, log_mass, 0)
    x = upper_quantile(once(log_tail))
    return jnp.where(upper, x, -x)


def log_mass(low: Array, high: Array) -> Array:
    """log(Φ(high) − Φ(low)), taken on the side of 0 where it does not cancel."""
    low, high = finite(low), finite(high)
    mirrored = low > -high
    inner = log_ndtr(jnp.where(mirrored, -low, high))
    outer = log_ndtr(jnp.where(mirrored, -high, low))
    return inner + jnp.log(-jnp.expm1(outer - inner))


@jax.custom_jvp
def quantile(u: Array, low: Array, high: Array) -> Array:
    """The x with Φ(x) = (1 − u) Φ(low) + u Φ(high), solved in the nearer tail."""
    below = jnp.logaddexp(jnp.log1p(-u) + log_ndtr(low), jnp.log(u) + log_ndtr(high))
    above = jnp.logaddexp(jnp.log1p(-u) + log_ndtr(-low), jnp.log(u) + log_ndtr(-high))
    x = upper_quantile(jnp.minimum(jnp.minimum(below, above), -math.log(2)))
    x = jnp.clip(jnp.where(below < above, -x, x), low, high)
    return jnp.where(u == 0, low, jnp.where(u == 1, high, x))


@quantile.defjvp
def _slopes(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """φ(x) dx = (Φ(high) − Φ(low)) du + (1 − u) φ(low) d(low) + u φ(high) d(high)"""
    (u, low, high), (d_u, d_low, d_high) = primals, tangents
    x = quantile(u, low, high)
    here = log_normal_density(jnp.where(jnp.isinf(x), 0, x))
    at_low, at_high = (capped_exp(log_normal_density(finite(end)) - here) for end in (low, high))
    by_u = capped_exp(log_mass(low, high) - here)
    return x, by_u * d_u + (1 - u) * at_low * d_low + u * at_high * d_high
