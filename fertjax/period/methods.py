"""Set each method up on many populations."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fertjax.period import rules
from fertjax.period.arrays import AGES, MOST_STEPS, Classes, Floats, History, Status, classes_of
from fertjax.period.lee import lee
from fertjax.period.model import QUICK_TO_COMPILE, Model
from fertjax.period.observations.noise import Recent, recent
from fertjax.period.paths import Correlations, Paths
from fertjax.period.pooled import domain, errors
from fertjax.period.pooled.features import SMALL_RATE, features
from fertjax.period.pooled.learning import Pooled
from fertjax.period.pooled.model import project
from fertjax.period.prior import Learnt
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel

POOLED = "pooled"
METHODS = (POOLED, *rules.METHODS, "lee")
_LEVEL_HURST, _SHAPE_HURST = 0.7, 0.5
_USUAL_TFR = 1.7
_WALK_CORRELATION = np.exp(-np.abs(AGES[:, None] - AGES) / 3)


def set_up(history: History, method: str, learnt: Learnt, steps: int) -> Model | None:
    """Paths of at least `steps` years from each usable population's origin, if there is any."""
    if not len(rows := np.flatnonzero(history.status == Status.ok)):
        return None
    steps = MOST_STEPS // 2 if steps <= MOST_STEPS // 2 else MOST_STEPS
    start = recent(history, rows, history.origin[rows], learnt=method == POOLED)
    size = batch_size(cpu=16, gpu=512)
    if method == POOLED:
        pooled = learnt.pooled()
        batch = (start, history.panel.are_parts()[rows])
        paths = map_batches(_pooled, batch, pooled, size=size, steps=steps)
        ages, years = pooled.errors.correlation, _brownian(steps, _SHAPE_HURST)
        freedom = float(errors.FREEDOM)
    else:
        if method == "freeze_rates":
            # A small population's year without births is chance, and no schedule to keep.
            seen = history.windows(rows, history.origin[rows])
            start = start._replace(
                rates=np.where(seen[:, :1].any(axis=2, keepdims=True), seen, start.rates),
                level_variance=1 / (start.women * start.rates[:, 0].sum(axis=1)),
                shape_variance=1 / start.women,
            )
        scale = np.float64(learnt.error_scale("freeze_rates" if method == "lee" else method))
        paths = map_batches(_rule, start, scale, size=size, steps=steps, method=method)
        ages, years, freedom = _WALK_CORRELATION, _brownian(steps, 0.5), np.inf
    shared = Correlations(np.linalg.cholesky(ages), np.linalg.cholesky(years))
    return Model(rows, paths, shared, freedom, start.women, history.origin_years()[rows])


def years_for_outer_ages(history: History, model: Model | None, method: str) -> np.ndarray:
    """(P, all ages): over how many years to judge the rates before 15 and from 50."""
    last = history.last_rates()
    years = np.ones(last.shape, dtype=int)
    if model and method != "freeze_rates":
        by_chance = np.isfinite(model.women)[:, None] | (last[model.rows] == 0)
        years[model.rows] = np.where(by_chance, 10, 1)
    return years


def classes(history: History, model: Model | None, method: str, by_single_ages: bool) -> Classes:
    """The classes in which a method reports."""
    return classes_of(history, years_for_outer_ages(history, model, method), by_single_ages)


def _brownian(steps: int, hurst: float) -> Floats:
    """The correlation of fractional Brownian motion at times 1 to `steps`."""
    h = np.arange(1.0, steps + 1)
    power = h ** (2 * hurst)
    covariance = (power[:, None] + power - np.abs(h[:, None] - h) ** (2 * hurst)) / 2
    return covariance / np.sqrt(np.outer(power, power))


def _paths(start: Recent, rates: Array, loading: Any, shape: Array, level: Array) -> Paths:
    """Add what is uncertain of the start to the scale of s and the covariance of ℓ."""
    shape = jnp.sqrt(shape**2 + start.shape_variance * rates / (rates + SMALL_RATE) ** 2)
    # One at a time: batched LAPACK waits for XLA's own threads, and two such calls can deadlock.
    cholesky = jax.custom_batching.sequential_vmap(jnp.linalg.cholesky)
    root = cholesky(level + start.level_variance + 1e-12 * np.eye(len(level)))
    return Paths(rates, jnp.broadcast_to(loading, rates.shape), shape, root)


@kernel(**QUICK_TO_COMPILE)
def _pooled(batch: tuple[Recent, Array], pooled: Pooled, *, steps: int) -> Paths:
    horizons = np.arange(1, steps + 1)

    def one(start: Recent, is_part: Array) -> Paths:
        # A birth order, or a level that nothing learnt from had, moves like an ordinary one.
        tfr = start.rates[0].sum()
        factor = jnp.where(is_part, _USUAL_TFR, jnp.clip(tfr, *domain.KNOWN_TFRS)) / tfr
        x = features(factor * start.rates, start.hidden_change)
        rates = project(pooled.coefficients, x, factor * start.rates, horizons)
        level = jnp.exp(errors.level_terms(x, horizons) @ pooled.errors.level)
        shape = jnp.exp(errors.shape_terms(x, rates, horizons) @ pooled.errors.shape)
        shape *= (rates + SMALL_RATE) / (rates + factor * SMALL_RATE)
        covariance = jnp.outer(level, level) * _brownian(steps, _LEVEL_HURST)
        loading = 1 + errors.loading_terms(x, rates, horizons) @ pooled.errors.loading
        return _paths(start, rates / factor, loading, shape, covariance)

    return jax.vmap(one)(*batch)


@kernel(**QUICK_TO_COMPILE)
def _rule(batch: Recent, scale: Array, *, steps: int, method: str) -> Paths:
    """A published rule, with the random walk of `forecast` for its errors."""
    h = np.arange(1.0, steps + 1)

    def one(start: Recent) -> Paths:
        years = start.rates[: rules.YEARS]
        step = scale * rules.volatility(years, start.hidden_change)
        shape = step * np.sqrt(h)[:, None]
        if method == "lee":
            rates, b, covariance = lee(start.rates, steps)
            tfr = rates.sum(axis=1, keepdims=True)
            loading = jnp.clip(b * tfr / (rates + 1e-9), -3, 5)
            loading += 1 - (loading * rates).sum(axis=1, keepdims=True) / tfr
        else:
            ahead = jnp.broadcast_to(h[:, None], (steps, len(AGES)))
            rates, loading = rules.METHODS[method](years, ahead) + 1e-15, jnp.ones(())
            spread, tfr = step * (rates + SMALL_RATE), rates.sum(axis=1, keepdims=True)
            covariance = spread @ _WALK_CORRELATION @ spread.T * np.minimum.outer(h, h)
            doubt = rules.trend_doubt(method, years, rates)
            covariance += jnp.outer(doubt.sum(axis=1), doubt.sum(axis=1))
            of_shape = doubt - rates * doubt.sum(axis=1, keepdims=True) / jnp.maximum(tfr, 0.1)
            shape = jnp.hypot(shape, jnp.minimum(jnp.abs(of_shape) / (rates + SMALL_RATE), 1))
        tfr = jnp.maximum(tfr, 0.1)
        return _paths(start, rates, loading, shape, covariance / (tfr * tfr.T))

    return jax.vmap(one)(batch)
