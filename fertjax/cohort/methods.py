"""Set each method up on a grid, and name the cause wherever it can say nothing."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from fertjax.cohort import random_walk
from fertjax.cohort.arrays import Floats, Grid
from fertjax.cohort.calibration.history import FEWEST_YEARS
from fertjax.cohort.kernels import Model
from fertjax.cohort.penalties import FREE, Penalties
from fertjax.cohort.schmertmann.banded import CPU_OPTIONS
from fertjax.period import rules
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel

PUBLISHED = "schmertmann"
METHODS = (PUBLISHED, *rules.METHODS)
ASSUMED_WOMEN = 500_000


class Status(IntEnum):
    """Whether a cohort has a forecast, or why not."""

    ok = 0
    no_data = 1
    zero_exposure = 2
    rate_out_of_range = 3
    no_births = 4
    too_few_years = 5
    too_few_ages = 6
    gap_in_first_cohorts = 7
    before_first_data = 8
    missing_age = 9
    not_identified = 10
    ends_too_early = 11


class Surfaces(NamedTuple):
    """The observed part of each population's cohorts, as of the grid's last year."""

    grid: Grid
    cohorts: range
    rates: Floats
    """(P, C, A), NaN where not observed."""
    women: Floats
    assumed: NDArray[np.bool_]
    """(P,): whether `ASSUMED_WOMEN` stands in for some exposure."""
    status: NDArray[np.intp]
    """(P,)"""


class Setup(NamedTuple):
    """A method on some surfaces."""

    model: Model
    causes: NDArray[np.intp]
    """(P, C, A): the `Status` of each cell."""


def years_needed(year: int, cohorts: int) -> range:
    """The years that a forecast as of `year` can look at."""
    return range(year - cohorts - rules.YEARS + 1, year + 1)


def observe(grid: Grid, count: int) -> Surfaces:
    """The last `count` cohorts to have reached the first age."""
    youngest = grid.years[-1] - grid.ages[0]
    cohorts = range(youngest - count + 1, youngest + 1)
    given, women = (grid.by_cohort(each, cohorts) for each in (grid.rates, grid.women))
    rates = np.where(women <= 0, np.nan, given)
    seen, unknown = ~np.isnan(rates), ~np.isfinite(women)
    in_years = ~np.isnan(grid.rates) & ~(grid.women <= 0)
    few_ages = 2 * seen[:, FREE:].any(axis=1).sum(axis=1) < len(grid.ages)
    faults = {
        Status.zero_exposure: ~seen.any(axis=(1, 2)) & (women <= 0).any(axis=(1, 2)),
        Status.no_data: ~seen.any(axis=(1, 2)),
        Status.rate_out_of_range: (in_years & ((grid.rates < 0) | (grid.rates > 1))).any(
            axis=(1, 2)
        ),
        Status.no_births: ~(rates > 0).any(axis=(1, 2)),
        Status.too_few_years: in_years.any(axis=2).sum(axis=1) < FEWEST_YEARS,
        Status.ends_too_early: few_ages & (2 * in_years.any(axis=1).sum(axis=1) >= len(grid.ages)),
        Status.too_few_ages: few_ages,
    }
    status = np.select(list(faults.values()), list(faults))
    assumed = (seen & unknown).any(axis=(1, 2)) & (status == Status.ok)
    return Surfaces(grid, cohorts, rates, np.where(unknown, ASSUMED_WOMEN, women), assumed, status)


def published(surfaces: Surfaces, penalties: Penalties, weights: Floats) -> Setup:
    """The posterior of Schmertmann et al. (2014)."""
    gaps = np.isnan(surfaces.rates)
    gaps[:, FREE:] = False
    arrays = {name: np.asarray(value) for name, value in penalties._asdict().items()}
    arrays |= {"weights": weights, "rates": surfaces.rates, "women": surfaces.women}
    return _setup(surfaces.status, arrays, gaps * Status.gap_in_first_cohorts)


@kernel(**CPU_OPTIONS)
def _walks(populations: tuple, scale: Array, *, method: str) -> random_walk.Walk:
    def one(recent: Array, steps: Array, filled: Array) -> random_walk.Walk:
        ahead = rules.METHODS[method](recent, jnp.maximum(steps, 0))
        mean = jnp.where(steps > 0, ahead, filled)
        spread = jnp.nan_to_num(random_walk.spread(mean, recent, scale))
        return random_walk.Walk(mean, spread, steps)

    return jax.vmap(one)(*populations)


def projected(surfaces: Surfaces, method: str, scale: float) -> Setup:
    """One of `projection.METHODS`, from the last year in which most ages are known."""
    grid, cohorts = surfaces.grid, surfaces.cohorts
    rates = grid.usable()
    known = (~np.isnan(rates)).sum(axis=2)
    full = 2 * known > known.max(axis=1, keepdims=True)
    origin = len(grid.years) - 1 - full[:, ::-1].argmax(axis=1)
    filled, distance = _fill(rates)
    recent = _recent(filled, origin, start=(known > 0).argmax(axis=1))

    seen = ~np.isnan(surfaces.rates)
    horizon = grid.cell_years(cohorts) - (grid.years.start + origin)[:, None, None]
    steps = np.where(horizon > 0, horizon, -np.nan_to_num(grid.by_cohort(distance, cohorts)))
    longest = len(cohorts) + len(grid.ages)
    steps = np.where(seen, 0.0, steps.clip(-longest, longest))
    inputs = (recent, steps, grid.by_cohort(filled, cohorts))
    size = batch_size(cpu=8, gpu=256)
    walks = map_batches(_walks, inputs, np.float64(scale), size=size, method=method)

    lacking = (surfaces.status == Status.ok) & np.isnan(recent[:, 0]).any(axis=1)
    status = np.where(lacking, Status.missing_age, surfaces.status)
    return _setup(status, walks._asdict(), np.isnan(walks.mean) * Status.before_first_data)


def _setup(status: NDArray[np.intp], arrays: dict[str, np.ndarray], causes: np.ndarray) -> Setup:
    usable = status == Status.ok
    causes = np.where(usable[:, None, None], causes, status[:, None, None])
    return Setup(Model(arrays | {"usable": usable}), causes)


def _fill(rates: Floats) -> tuple[Floats, Floats]:
    """Bridge each age's gaps and carry its last rate on; also the years to the nearest data."""
    count = rates.shape[1]
    year, seen = np.arange(count)[:, None], ~np.isnan(rates)
    before = np.maximum.accumulate(np.where(seen, year, 0), axis=1)
    after = np.minimum.accumulate(np.where(seen, year, count)[:, ::-1], axis=1)[:, ::-1]
    after = np.where(after == count, before, after)
    left, right = (np.take_along_axis(rates, rows, axis=1) for rows in (before, after))
    filled = left + (right - left) * (year - before) / np.maximum(after - before, 1)
    return filled, np.minimum(year - before, np.abs(after - year)).astype(float)


def _recent(filled: Floats, origin: NDArray[np.intp], start: NDArray[np.intp]) -> Floats:
    """What `projection` takes. An age that begins late repeats its first rate."""
    rows = origin[:, None] - np.arange(rules.YEARS)
    first = (~np.isnan(filled)).argmax(axis=1)
    recent = np.take_along_axis(filled, np.maximum(rows[..., None], first[:, None]), axis=1)
    early = rows < start[:, None]
    early[:, :FEWEST_YEARS] = False
    return np.where(early[..., None], np.nan, recent)
