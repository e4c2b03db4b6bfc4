"""Cohorts read off the period paths of `pooled`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fertjax.cohort.arrays import Floats
from fertjax.cohort.models.moments import Moments
from fertjax.period.model import QUICK_TO_COMPILE, Model
from fertjax.period.paths import Correlations, Paths, responses
from fertjax.period.tables import spread_of_t
from fertjax.runtime.batching import map_batches, rows_of
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel


def future_moments(arrays: dict[str, np.ndarray], rows: np.ndarray, reach: int) -> Moments:
    """Of the cells that lie on the paths; zero elsewhere."""
    model = Model.of(arrays)
    own = np.searchsorted(model.rows, rows)
    paths = rows_of(model.paths, own)
    batch = (paths, model.women[own], arrays["weights_by_age"][rows], arrays["path_steps"][rows])
    size, spread = batch_size(cpu=8, gpu=256), np.float64(spread_of_t(model.freedom))
    return map_batches(_moments, batch, model.shared, spread, size=size, reach=reach)


@kernel(**QUICK_TO_COMPILE)
def _moments(batch: tuple, shared: Correlations, spread: Array, *, reach: int) -> Moments:
    """Cov(S, S′) = l·l′, where l holds a sum's loadings on the paths' independent normals."""

    def one(paths: Paths, women: Array, weights: Array, steps: Array) -> Moments:
        (cohorts, ages), ahead = steps.shape, steps >= 0
        by_level, by_shape = responses(paths, shared)
        cell = (steps.clip(0), np.arange(ages))
        mean = (paths.rates @ weights.T)[cell] * ahead
        level = (
            spread * ((by_level @ weights.T)[cell] * ahead)[..., None] * paths.level_root[cell[0]]
        )
        shape, years = spread * (weights @ by_shape)[cell] * ahead[..., None], shared.years[cell[0]]
        chance = mean / women
        sums = jnp.concatenate([level.sum(axis=1), (years.mT @ shape).reshape(cohorts, -1)], axis=1)
        covariance = jnp.pad(sums @ sums.T + jnp.diag(chance.sum(axis=1)), ((0, 0), (0, reach)))
        cohort = np.arange(cohorts)[:, None]

        # The cells of a calendar year all lie at one step of the paths.
        year = ((cohort + ages - 1 - cell[1]).clip(max=cohorts - 1), cell[1])
        of_year = [each[year].sum(axis=1) for each in (level, shape, chance)]
        return Moments(
            mean,
            (level**2).sum(axis=2) + (shape**2).sum(axis=2) + chance,
            covariance[cohort, cohort + np.arange(reach + 1)],
            (of_year[0] ** 2).sum(axis=1) + (of_year[1] ** 2).sum(axis=1) + of_year[2],
        )

    return jax.vmap(one)(*batch)


def future_draws(
    arrays: dict[str, np.ndarray], row: int, count: int, random: np.random.Generator
) -> Floats:
    """(count, C, A): the paths that `project` draws from the same seed; zero off them."""
    model, steps, weights = (
        Model.of(arrays),
        arrays["path_steps"][row],
        arrays["weights_by_age"][row],
    )
    some = model.sample(int(np.searchsorted(model.rows, row)), count, random)
    cells = [(rates @ weights.T)[:, steps.clip(0), np.arange(len(weights))] for rates in some]
    return np.concatenate(cells) * (steps >= 0)
