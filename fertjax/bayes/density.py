"""The posterior density of one series, from its counts.

Samplers move in the coordinates

    shift = (mean − centre)/sd,   sharpness = scale/sd,   slant = asinh α,

where centre and scale are rough moments of the data. Given α, the first two are linear in
(ξ/ω, 1/ω). The continuous and grouped posteriors are log-concave there, and nearly normal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fertjax.bayes import skew_normal
from fertjax.bayes.priors import TFR_RATE, TFR_SHAPE, Hyperparameters, log_prior
from fertjax.bayes.skew_tails import Tail, log_between, log_probability, outer_tail
from fertjax.bayes.special import log


class Target(NamedTuple):
    """One series and its prior. Gaps and padding are classes with no births and no women."""

    edges: Any
    """Exact ages; class j runs from `edges[j]` to `edges[j + 1]`."""
    births: Any
    women: Any
    """Exposure per year of age: Eⱼ/widthⱼ."""
    classes: Any
    """How many classes come before the padding."""
    centre: Any
    scale: Any
    prior: Hyperparameters


def to_parameters(point: Array, target: Target) -> tuple[Array, Array, Array]:
    """(ξ, ω, α) from (shift, sharpness, slant), which lie along the first axis."""
    shift, sharpness, slant = point
    growth = jnp.exp(slant)
    alpha = 0.5 * (growth - 1 / growth)
    mu, sd = skew_normal.standard_mean(alpha), target.scale / sharpness
    omega = sd / jnp.sqrt(1 - mu * mu)
    return target.centre + shift * sd - omega * mu, omega, alpha


def to_point(parameters: Array, target: Target) -> Array:
    """The inverse of `to_parameters`."""
    mean, variance, _ = skew_normal.moments(*parameters)
    sd = jnp.sqrt(variance)
    return jnp.stack([(mean - target.centre) / sd, target.scale / sd, jnp.arcsinh(parameters[2])])


def log_likelihood(
    xi: Array, omega: Array, alpha: Array, target: Target, model: str
) -> tuple[Array, Array]:
    """The log likelihood up to a constant, and the rate r of TFR | rest ~ Gamma(1 + n, r).

    The Poisson model integrates the TFR out, leaving Σ nⱼ log pⱼ − (1 + n) log r with
    r = 0.1 + Σ Eⱼpⱼ/widthⱼ. The other models have no TFR, and return r = 1.
    """
    sums = _sums_at_one_point if xi.ndim == 0 else _sums_at_many_points
    value, expected = sums(xi, 1 / omega, alpha, target, model)
    if model == "continuous":
        value -= target.births.sum() * log(omega)
    if model != "poisson":
        return value, jnp.ones_like(value)
    rate = TFR_RATE + expected
    return value - (TFR_SHAPE + target.births.sum()) * log(rate), rate


def _sums_at_one_point(
    xi: Array, precision: Array, alpha: Array, target: Target, model: str
) -> tuple[Array, Array]:
    """Σ nⱼ log pⱼ and Σ Eⱼpⱼ/widthⱼ, all classes at once, with derivatives."""
    low, high = (target.edges[:-1] - xi) * precision, (target.edges[1:] - xi) * precision
    if model == "continuous":
        log_p = skew_normal.log_density(0.5 * (low + high), alpha)
    else:
        log_p = log_probability(low, high, alpha)
    return target.births @ log_p, target.women @ jnp.exp(log_p)


def _sums_at_many_points(
    xi: Array, precision: Array, alpha: Array, target: Target, model: str
) -> tuple[Array, Array]:
    """The same sums a class at a time, which skips the padding and stays in the cache."""

    def add_class(j: Array, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        low, value, expected = carry
        if model == "continuous":
            midpoint = 0.5 * (target.edges[j] + target.edges[j + 1])
            high, log_p = None, skew_normal.log_density((midpoint - xi) * precision, alpha)
        else:
            high = outer_tail((target.edges[j + 1] - xi) * precision, alpha)
            log_p = log_between(low, high)
        # The first pass only finds the lowest edge's tail, so that its code is compiled once.
        value += jnp.where((j >= 0) & (target.births[j] > 0), target.births[j] * log_p, 0)
        if model == "poisson":
            expected += jnp.where(j >= 0, target.women[j] * jnp.exp(log_p), 0)
        return high, value, expected

    zero = jnp.zeros_like(xi)
    first, tail = (0, None) if model == "continuous" else (-1, Tail(zero, zero, zero))
    return lax.fori_loop(first, target.classes, add_class, (tail, zero, zero))[1:]


def log_posterior(point: Array, target: Target, model: str) -> tuple[Array, Array]:
    """The log density of (shift, sharpness, slant), and (ξ, ω, α, r) there, stacked."""
    xi, omega, alpha = to_parameters(point, target)
    value, rate = log_likelihood(xi, omega, alpha, target, model)
    jacobian = log(omega * jnp.sqrt(1 + alpha * alpha) / (point[1] * point[1]))
    value += log_prior(xi, omega, alpha, target.prior) + jacobian
    return jnp.where(jnp.isfinite(value), value, -jnp.inf), jnp.stack([xi, omega, alpha, rate])


def over_rows(function: Callable[..., Any], targets: Target, *rows: Any) -> Any:
    """`vmap` of `function(target, *row)`, in which all rows loop over classes in step."""
    classes = targets.classes.max()
    return jax.vmap(lambda one, *row: function(one._replace(classes=classes), *row))(targets, *rows)
