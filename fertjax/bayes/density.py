"""The posterior density of one series, from its counts.

Samplers move in the coordinates

    shift = (mean − centre)/sd,   inverse_sd = scale/sd,   asinh_alpha = asinh α,

where centre and scale are rough moments of the data. Given α, the first two are linear in
(ξ/ω, 1/ω). The continuous and grouped posteriors are log-concave there, and nearly normal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fertjax.bayes.distributions import skew_normal
from fertjax.bayes.distributions.fusion import once
from fertjax.bayes.distributions.skew_normal_cdf import (
    Tail,
    log_between,
    log_probability,
    outer_tail,
)
from fertjax.bayes.priors import TFR_RATE, TFR_SHAPE, Hyperparameters, log_prior
from fertjax.runtime.special import log, log_ndtr

_PHI_IS_ONE = 8.5
"""From here on, Φ rounds to 1."""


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
    """(ξ, ω, α) from (shift, inverse_sd, asinh_alpha), which lie along the first axis."""
    shift, inverse_sd, asinh_alpha = point
    growth = jnp.exp(asinh_alpha)
    alpha = 0.5 * (growth - 1 / growth)
    mu, sd = skew_normal.standard_mean(alpha), target.scale / inverse_sd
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
    total, precision = target.births.sum(), 1 / omega
    if model == "continuous":
        ages = 0.5 * (target.edges[:-1] + target.edges[1:])
        mean = target.births @ ages / jnp.maximum(total, 1e-300)
        squares = target.births @ (ages - mean) ** 2 + total * (mean - xi) ** 2
        normal = total * log(precision) - 0.5 * squares * precision * precision
        return normal + _sum_tilts(ages, xi, alpha * precision, target), jnp.ones_like(xi)
    value, expected = _sum_classes(xi, precision, alpha, target, model == "poisson")
    if model == "grouped":
        return value, jnp.ones_like(xi)
    rate = TFR_RATE + expected
    return value - (TFR_SHAPE + total) * log(rate), rate


# One point takes all classes at once, with derivatives, for NUTS. Many points take a class at a
# time, which stays in the cache and can skip what adds nothing.


def _sum_tilts(ages: Array, xi: Array, steepness: Array, target: Target) -> Array:
    """Σ nⱼ log Φ(α(xⱼ − ξ)/ω)"""
    if xi.ndim == 0:
        return target.births @ log_ndtr(steepness * (ages - xi))
    certain = xi + _PHI_IS_ONE / steepness
    first = (ages < jnp.where(steepness < 0, certain, -jnp.inf).min()).sum()
    stop = (ages < jnp.where(steepness > 0, certain, jnp.inf).max()).sum()

    def add_class(j: Array, value: Array) -> Array:
        return value + target.births[j] * log_ndtr(steepness * (ages[j] - xi))

    return lax.fori_loop(first, jnp.minimum(stop, target.classes), add_class, jnp.zeros_like(xi))


def _sum_classes(
    xi: Array, precision: Array, alpha: Array, target: Target, exposed: bool
) -> tuple[Array, Array]:
    """Σ nⱼ log pⱼ and, if `exposed`, Σ Eⱼpⱼ/widthⱼ."""
    if xi.ndim == 0:
        low, high = (target.edges[:-1] - xi) * precision, (target.edges[1:] - xi) * precision
        log_p = log_probability(low, high, alpha)
        return target.births @ log_p, target.women @ jnp.exp(log_p)

    def add_class(j: Array, carry: tuple[Tail, Array, Array]) -> tuple[Tail, Array, Array]:
        low, value, expected = carry
        high = outer_tail((target.edges[j + 1] - xi) * precision, alpha)
        log_p = once(log_between(low, high))
        # The first pass only finds the lowest edge's tail, so that its code is compiled once.
        value += jnp.where((j >= 0) & (target.births[j] > 0), target.births[j] * log_p, 0)
        if exposed:
            expected += jnp.where(j >= 0, target.women[j] * jnp.exp(log_p), 0)
        return high, value, expected

    zero = jnp.zeros_like(xi)
    return lax.fori_loop(-1, target.classes, add_class, (Tail(zero, zero, zero), zero, zero))[1:]


def log_posterior(point: Array, target: Target, model: str) -> tuple[Array, Array]:
    """The log density of (shift, inverse_sd, asinh_alpha), and (ξ, ω, α, r) there, stacked."""
    xi, omega, alpha = to_parameters(point, target)
    value, rate = log_likelihood(xi, omega, alpha, target, model)
    jacobian = log(omega * jnp.sqrt(1 + alpha * alpha) / (point[1] * point[1]))
    value += log_prior(xi, omega, alpha, target.prior) + jacobian
    return jnp.where(jnp.isfinite(value), value, -jnp.inf), jnp.stack([xi, omega, alpha, rate])


def over_rows(function: Callable[..., Any], targets: Target, *rows: Any) -> Any:
    """`vmap` of `function(target, *row)`, in which all rows loop over classes in step."""
    classes = targets.classes.max()
    return jax.vmap(lambda one, *row: function(one._replace(classes=classes), *row))(targets, *rows)
