"""How large the errors of `pooled` are: a regression of past errors on what was known before.

With ℓ = log(true TFR / projected TFR), the true rates are (f exp(g_a ℓ) + 0.002) exp(s_a) − 0.002.
The scales of ℓ and s are log-linear, and g = 1 + terms·β says which ages carry a change of level:
at low fertility the young ones, and the cohorts that have yet to begin.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.period.arrays import AGES
from fertjax.period.pooled.features import SMALL_RATE, Features
from fertjax.period.pooled.model import begun
from fertjax.runtime.special import log

FREEDOM = 6
_MEAN_SIZE = 0.9186
"""E|t| at that many degrees of freedom."""
_WIDEN, _CATCHING_UP = 0.6, 0.6
_ONE_IN = 6
"""The share of the cases that suffices for errors of shape, which have a value at every age."""

# Where few errors are known, as at long horizons in a short table, the scales stay near these.
_USUAL_LEVEL = np.array([-2.6, 0.7, 0, 0.3, 0, 0, 0, 0, 0])
_USUAL_SHAPE = np.array([-2.4, 0.7, 0, 0.3, 0, 0, -0.6, -0.2, 0, 0, 0, 0, 0])

SHAPES = [_USUAL_LEVEL.shape, _USUAL_SHAPE.shape, (8,), (len(AGES), len(AGES))]


class Errors(NamedTuple):
    """The coefficients of the error model."""

    level: Any
    shape: Any
    loading: Any
    """β."""
    correlation: Any
    """Of s between ages."""


def level_terms(x: Features, horizons: np.ndarray) -> Array:
    """(H, terms) of the log scale of ℓ."""
    far = np.log(horizons / 5)
    moving, rough, tfr = map(x.named, ("volatility", "roughness", "log_tfr"))
    high = _above_replacement(x) - 0.5
    terms = (1.0, far, 1 / horizons, moving, rough, high, tfr - 0.7, moving * far, high * far)
    return jnp.stack(jnp.broadcast_arrays(*terms), axis=-1)


def shape_terms(x: Features, rates: Array, horizons: np.ndarray) -> Array:
    """(H, A, terms) of the log scale of s."""
    far, size = np.log(horizons / 5)[:, None], log(rates + SMALL_RATE) + 3
    terms = (1.0, far, 1 / horizons[:, None], x.named("roughness"), _above_replacement(x) - 0.5)
    by_age = (x.named("roughness") * far, size, size**2, size * far, _relative_age(rates))
    by_cohort = (begun(horizons), begun(horizons) * far, _relative_age(rates) * size)
    return jnp.stack(jnp.broadcast_arrays(*terms, *by_age, *by_cohort), axis=-1)


def loading_terms(x: Features, rates: Array, horizons: np.ndarray) -> Array:
    """(H, A, terms) of g − 1, whose mean over births is 0; for low fertility, then for high."""
    age, high = _relative_age(rates), _above_replacement(x)
    terms = jnp.stack([age, age * np.log(horizons / 5)[:, None], age**2 / 2, begun(horizons)], -1)
    terms -= (rates[..., None] * terms).sum(axis=1, keepdims=True) / rates.sum(1)[:, None, None]
    return jnp.concatenate([(1 - high) * terms, high * terms], axis=-1)


def _above_replacement(x: Features) -> Array:
    return jnp.clip(x.now.sum() - 2, 0, 1)


def _relative_age(rates: Array) -> Array:
    shares = rates / rates.sum(axis=-1, keepdims=True)
    distance = jnp.asarray(AGES) - (shares @ AGES)[..., None]
    return distance / jnp.sqrt((shares * distance**2).sum(axis=-1, keepdims=True) + 1)


def fit(
    x: Features, rates: Array, truth: Array, weight: Array, chance: tuple, horizons: np.ndarray
) -> Errors:
    """From projected and true rates (N, H, A), with `weight` (N, H) zero where nothing is known.

    `chance` holds each case's Poisson variances: of log TFR, and of a rate over that rate.
    """
    truth = jnp.where(weight[..., None] > 0, truth, rates)
    level = log(jnp.maximum(truth.sum(axis=2) / rates.sum(axis=2), 0.05))
    terms = jax.vmap(level_terms, (0, None))(x, horizons)
    of_level = _scale(terms, level, chance[0][:, None], weight, _USUAL_LEVEL)

    x, rates, truth, weight, level, noise = jax.tree.map(
        lambda each: each[::_ONE_IN], (x, rates, truth, weight, level[..., None], chance[1])
    )
    # Least squares for β, in which every horizon counts alike.
    cells = weight[..., None] * rates / rates.sum(axis=2, keepdims=True)
    cells *= jnp.exp(-2 * terms[::_ONE_IN] @ of_level)[..., None]
    terms = jax.vmap(loading_terms, (0, 0, None))(x, rates, horizons)
    tilts = (level[..., None] * terms).reshape(-1, terms.shape[-1])
    rest = log((truth + SMALL_RATE) / (rates * jnp.exp(level) + SMALL_RATE))
    weighted = tilts.T * cells.ravel()
    beta = jnp.linalg.solve(weighted @ tilts + 3 * np.eye(len(weighted)), weighted @ rest.ravel())
    expected = rates * jnp.exp((1 + terms @ beta) * level)
    shape = log((truth + SMALL_RATE) / (expected + SMALL_RATE))
    terms = jax.vmap(shape_terms, (0, 0, None))(x, rates, horizons)
    noise = noise[:, None, None] * rates / (rates + SMALL_RATE) ** 2
    of_shape = _scale(terms, shape, noise, weight[..., None] * np.ones(len(AGES)), _USUAL_SHAPE)
    z = jnp.clip(shape * jnp.exp(-terms @ of_shape), -3, 3) * jnp.sqrt(weight)[..., None]
    covariance = jnp.einsum("nha,nhb->ab", z, z) + np.exp(-np.abs(AGES[:, None] - AGES) / 3)
    sd = jnp.sqrt(jnp.diag(covariance))
    return Errors(of_level, of_shape, beta, covariance / jnp.outer(sd, sd))


def for_new_data(found: Errors, populations: int) -> Errors:
    """Allow for what errors on the data learnt from do not show.

    New errors of level are larger, the more so with few populations. At low fertility they fall
    less on the cohorts that have begun, which make up later for what they miss.
    """
    level, shape, loading, correlation = map(np.array, found)
    level[0] += np.log1p(_WIDEN / np.sqrt(max(populations, 10)))
    loading[3] -= _CATCHING_UP
    return Errors(level, shape, loading, correlation)


def _scale(terms: Array, errors: Array, noise: Array, weight: Array, usual: np.ndarray) -> Array:
    """b in E|error| = E|t| √(exp(2 terms·b) + noise), by Fisher scoring for a gamma regression."""
    noise = jnp.broadcast_to(noise, errors.shape).ravel()
    terms, size = terms.reshape(-1, len(usual)), jnp.abs(errors).ravel() / _MEAN_SIZE
    weight, ridge = weight.ravel() / weight.sum(), 0.003 * np.eye(len(usual))
    inverse = jnp.linalg.inv((terms.T * weight) @ terms + ridge)

    def improve(_: int, b: Array) -> Array:
        own = jnp.exp(2 * terms @ b)
        surprise = jnp.minimum(size * lax.rsqrt(own + noise), 8) - 1
        step = inverse @ ((weight * own / (own + noise) * surprise) @ terms - ridge @ (b - usual))
        return b + 0.8 * step / jnp.maximum(jnp.abs(step).max(), 1)

    return lax.fori_loop(0, 8, improve, jnp.asarray(usual))
