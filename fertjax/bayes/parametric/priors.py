"""Weak priors inside a curve's box, and the prior that one year hands to the next.

A prior is a law of the vector v of a curve's parameters, some of them as logarithms, with log τ
last under the overdispersed model. All of it is cut to the box.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fertjax.bayes import priors as skew_normal
from fertjax.curves.curve import Curve
from fertjax.curves.models import MODELS
from fertjax.runtime.special import LOG_ROOT_2PI, log

CARRIED_SHARE = 0.9
"""The weight of last year's posterior in a sequential prior; the weak prior has the rest."""
YEARLY_DRIFT = 0.05
"""The standard deviation of a year's change in each parameter, over that of its weak prior."""
_LEAST_POSITIVE = 1e-12


class Law(NamedTuple):
    """A normal law of a parameter or of its logarithm; uniform if `sd` is infinite."""

    mean: float
    sd: float
    logged: bool = False


def lognormal(median: float, sd: float) -> Law:
    """The law whose logarithm has this standard deviation."""
    return Law(math.log(median), sd, logged=True)


UNIFORM = Law(0, math.inf)
TAU, TAU_BOX = lognormal(0.06, 0.7), (1e-4, 2.0)
_TFR, _PEAK, _SPREAD = lognormal(1.5, 1.5), lognormal(0.1, 1.5), lognormal(7, 0.6)
_AGE, _EARLY, _LATE, _ONSET = Law(27, 8), Law(23, 6), Law(31, 6), Law(14, 5)
_SKEWED = (_TFR, _AGE, lognormal(9, 0.6), Law(0, 5))

LAWS = {
    "hadwiger": (_TFR, lognormal(4, 0.6), _AGE),
    "hadwiger_mixture": (_TFR, UNIFORM, lognormal(4, 0.6), lognormal(4, 0.6), _EARLY, _LATE),
    "gamma": (_TFR, lognormal(10, 1), lognormal(2, 1), _ONSET),
    "beta": (_TFR, lognormal(4, 1), lognormal(8, 1), _ONSET, Law(55, 15)),
    "pk1": (_PEAK, _AGE, _SPREAD, _SPREAD),
    "pk2": (_PEAK, _PEAK, _EARLY, _LATE, _SPREAD, _SPREAD),
    "pk3": (_PEAK, _PEAK, _AGE, _AGE, _SPREAD, _SPREAD, _SPREAD),
    "quadratic_spline": (_PEAK, _ONSET, _AGE, Law(35, 6)),
    # These set only its coordinates and its drift: its prior is that of `bayes.priors`.
    "skew_normal": _SKEWED,
    "fgsn": (*_SKEWED, Law(0, 2)),
    "coale_trussell": (lognormal(0.7, 1.5), _ONSET, lognormal(0.8, 1), Law(1, 1.5)),
    "brass": (_TFR, _ONSET, lognormal(32, 0.4)),
    "gompertz": (_TFR, _AGE, lognormal(5, 0.6)),
}
"""For each parameter of each model, in order. A user's curve is uniform in its box."""


class Space(NamedTuple):
    """The box of v and its weak prior, with an entry for each parameter."""

    lower: np.ndarray
    upper: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    logged: np.ndarray
    uniform: np.ndarray

    def from_parameters(self, parameters: np.ndarray) -> np.ndarray:
        """v, from parameters along the last axis."""
        return np.where(self.logged, np.log(np.maximum(parameters, _LEAST_POSITIVE)), parameters)

    def to_parameters(self, points: np.ndarray) -> np.ndarray:
        """The parameters, from the samplers' coordinates along the last axis."""
        v = self.lower + (self.upper - self.lower) / (1 + np.exp(-points))
        return np.exp(v, out=v, where=self.logged)

    def to_points(self, v: np.ndarray, margin: float) -> np.ndarray:
        """logit((v − lower)/(upper − lower)), kept this share of the box away from its walls."""
        share = np.clip((v - self.lower) / (self.upper - self.lower), margin, 1 - margin)
        return np.log(share / (1 - share))


def space_of(curve: Curve, overdispersed: bool) -> Space:
    """Where the parameters of a curve, and τ, lie."""
    laws = LAWS.get(curve.name, [UNIFORM] * len(curve.names))
    box = np.array([*np.transpose(curve.box), *[TAU_BOX] * overdispersed])
    mean, sd, logged = map(np.array, zip(*laws, *[TAU] * overdispersed, strict=True))
    space = Space(box[:, 0], box[:, 1], mean, sd, logged, np.isinf(sd))
    lower, upper = space.from_parameters(box.T)
    return space._replace(
        lower=lower,
        upper=upper,
        mean=np.where(space.uniform, (lower + upper) / 2, mean),
        sd=np.where(space.uniform, (upper - lower) / math.sqrt(12), sd),
    )


class Prior(NamedTuple):
    """(1 − share) × the weak prior + share × N(mean, (WᵀW)⁻¹), where W is `whitening`."""

    share: Any
    mean: Any
    whitening: Any
    hyperparameters: skew_normal.Hyperparameters
    """Only the skew-normal has a use for these."""


def weak_prior(space: Space, hyperparameters: skew_normal.Hyperparameters) -> Prior:
    """The prior of a series that follows no other."""
    return Prior(0.0, space.mean, np.diag(1 / space.sd), hyperparameters)


def carry(prior: Prior, space: Space, parameters: np.ndarray, years: float) -> Prior:
    """The prior `years` after these draws (draw, parameter): their normal law, widened by drift."""
    v = space.from_parameters(parameters)
    covariance = np.cov(v.T) + np.diag(years * (YEARLY_DRIFT * space.sd) ** 2)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    return Prior(CARRIED_SHARE, v.mean(0), whitening, prior.hyperparameters)


def log_prior(v: Array, prior: Prior, curve: Curve, space: Space) -> tuple[Array, Array]:
    """The log density of v (parameter, point), and the share of it that was carried."""
    z = (v - space.mean[:, None]) * np.where(space.uniform, 0, 1 / space.sd)[:, None]
    extent = np.where(space.uniform, space.upper - space.lower, space.sd * math.sqrt(math.tau))
    terms = list(-0.5 * z * z - np.log(extent)[:, None])
    if curve is MODELS["skew_normal"]:
        terms[:4] = [_log_skew_normal_prior(v, prior.hyperparameters)]
    weak = sum(terms) + jnp.log(1 - prior.share)
    white = prior.whitening @ (v - prior.mean[:, None])
    height = jnp.log(prior.share * jnp.diagonal(prior.whitening).prod()) - len(v) * LOG_ROOT_2PI
    carried = height - 0.5 * sum(white * white)
    top = jnp.maximum(weak, carried)
    total = top + log(jnp.exp(weak - top) + jnp.exp(carried - top))
    return total, jnp.exp(carried - total)


def _log_skew_normal_prior(v: Array, prior: skew_normal.Hyperparameters) -> Array:
    """The density of (log R, ξ, log ω, α), with its constants, since it is part of a mixture."""
    from jax.scipy.special import gammaln

    log_tfr, xi, log_omega, alpha = v[:4]
    shape, rate = skew_normal.TFR_SHAPE, skew_normal.TFR_RATE
    level = shape * (log_tfr + math.log(rate)) - rate * jnp.exp(log_tfr) - math.lgamma(shape)
    constant = jnp.log(2 / (prior.psi0 * jnp.sqrt(math.tau * prior.kappa)))
    constant += prior.a * jnp.log(prior.b) - gammaln(prior.a)
    return (
        level + constant + log_omega + skew_normal.log_prior(xi, jnp.exp(log_omega), alpha, prior)
    )
