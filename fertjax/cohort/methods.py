"""Set each method up on a grid, and name the cause wherever it can say nothing."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from fertjax.cohort.advice import PUBLISHED
from fertjax.cohort.arrays import Floats, Grid
from fertjax.cohort.models import random_walk
from fertjax.cohort.models.kernels import Model
from fertjax.cohort.observations import drift, lexis, noise
from fertjax.cohort.observations.noise import Sizes
from fertjax.cohort.penalties import FREE, Penalties
from fertjax.cohort.schmertmann.banded import CPU_OPTIONS
from fertjax.period import arrays as period_arrays
from fertjax.period import methods as period_methods
from fertjax.period import rules
from fertjax.period.arrays import FEWEST_YEARS
from fertjax.period.methods import POOLED
from fertjax.period.observations.gaps import bridge, empty_years, sudden
from fertjax.period.observations.sizes import ASSUMED_WOMEN
from fertjax.period.prior import Learnt, shipped_fields
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel

METHODS = (PUBLISHED, *rules.METHODS)
"""Those that a backtest scores unless told."""
EVERY_METHOD = (*METHODS, POOLED)
OLDER = 20
"""How many cohorts before the surface the published model draws on, where it needs them."""
MOST_UNSEEN = 2 / 3
"""The largest share of a cohort's births that it will place before the data begin."""
LOWEST_RATE = -0.02
"""A Gaussian mean may fall a little below zero; a lower one is no forecast."""


class Status(IntEnum):
    """Whether a cohort has a forecast, or why not."""

    ok = 0
    no_data = 1
    zero_exposure = 2
    rate_out_of_range = 3
    no_births = 4
    too_few_years = 5
    too_few_ages = 6
    gap_in_first_cohorts = 7  # in forecasts of the first release only
    before_first_data = 8
    missing_age = 9
    not_identified = 10
    ends_too_early = 11
    far_below_zero = 12


class Surfaces(NamedTuple):
    """The observed part of each population's cohorts, as of the grid's last year."""

    grid: Grid
    """With an exposure in every cell, and without the `empty` years."""
    cohorts: range
    rates: Floats
    """(P, C, A), NaN where not observed."""
    smoothed: Floats
    """Like the grid's rates, with the noise of small populations smoothed away."""
    noise: Floats
    """Like the grid's rates: their variance, from a small population's chance or from a split."""
    sizes: Sizes
    assumed: NDArray[np.bool_]
    """(P,): whether `ASSUMED_WOMEN` stands in for some exposure."""
    empty: NDArray[np.bool_]
    """(P,): whether a year of zeros was taken for a missing one."""
    sudden: NDArray[np.bool_]
    """(P,): whether the last year is so far from the one before that it may be incomplete."""
    status: NDArray[np.intp]
    """(P,)"""


class Setup(NamedTuple):
    """A method on some surfaces."""

    model: Model
    causes: NDArray[np.intp]
    """(P, C, A): the `Status` of each cell."""

    def solve(self, reach: int) -> tuple[Any, NDArray[np.intp]]:
        """The moments, and the causes with the cohorts that came out `far_below_zero`.

        Only extended surfaces lose their forecast cells: elsewhere the published model stands.
        """
        moments, extended = self.model.moments(reach), self.model.arrays.get("extended", False)
        lost = far_below_zero(moments.mean) & np.reshape(extended, (-1, 1, 1))
        if lost.any():
            lost = lost & np.isnan(self.model.arrays["rates"])
        return moments, np.where(
            lost & (self.causes == Status.ok), Status.far_below_zero, self.causes
        )


def far_below_zero(mean: Floats) -> NDArray[np.bool_]:
    """(P, C, 1): the cohorts with a rate below `LOWEST_RATE`, or with a negative sum."""
    return np.any(mean < LOWEST_RATE, axis=2, keepdims=True) | (mean.sum(axis=2, keepdims=True) < 0)


def years_needed(year: int, cohorts: int) -> range:
    """The years that a forecast as of `year` can look at."""
    return range(year - cohorts - max(OLDER, rules.YEARS) + 1, year + 1)


def observe(grid: Grid, count: int, reached: bool | None = None) -> Surfaces:
    """The last `count` cohorts to have reached the first age.

    `reached` says whether ages must be ages reached, or completed ages; None leaves them alone.
    """
    youngest = grid.years[-1] - grid.ages[0]
    cohorts = range(youngest - count + 1, youngest + 1)
    impossible = grid.impossible()
    nobody = (grid.by_cohort(grid.women, cohorts) <= 0).any(axis=(1, 2))
    grid = grid._replace(rates=np.where(impossible, np.nan, grid.usable()))
    sizes = noise.sizes(grid)
    empty, unknown = empty_years(grid.rates, grid.women, sizes.women), ~np.isfinite(grid.women)
    grid.rates[empty] = np.nan
    stand_in = np.where(sizes.small, sizes.women, ASSUMED_WOMEN)[:, None, None]
    grid = grid._replace(women=np.where(unknown, stand_in, grid.women))
    in_years = ~np.isnan(grid.rates[:, -count - rules.YEARS :])
    if reached is not None:
        grid = lexis.convert(grid, reached, sizes.small)

    rates = grid.by_cohort(grid.rates, cohorts)
    seen = ~np.isnan(rates)
    few_ages = 2 * seen[:, FREE:].any(axis=1).sum(axis=1) < len(grid.ages)
    faults = {
        Status.rate_out_of_range: impossible[:, -count - rules.YEARS :].any(axis=(1, 2)),
        Status.zero_exposure: ~seen.any(axis=(1, 2)) & nobody,
        Status.no_data: ~seen.any(axis=(1, 2)),
        Status.no_births: ~(rates > 0).any(axis=(1, 2)),
        Status.too_few_years: in_years.any(axis=2).sum(axis=1) < FEWEST_YEARS,
        Status.ends_too_early: few_ages & (2 * in_years.any(axis=1).sum(axis=1) >= len(grid.ages)),
        Status.too_few_ages: few_ages,
    }
    status = np.select(list(faults.values()), list(faults))
    usable = status == Status.ok

    smoothed, variance = grid.rates.copy(), noise.split_variance(grid)
    for row in np.flatnonzero(sizes.small & usable):
        smoothed[row], chance = noise.smooth(grid.rates[row], grid.women[row], sizes.women[row])
        variance[row] += chance
    assumed = (unknown & ~np.isnan(grid.rates)).any(axis=(1, 2)) & usable & ~sizes.small
    doubts = (assumed, np.any(empty, axis=1), _sudden(grid.rates, sizes.women))
    return Surfaces(grid, cohorts, rates, smoothed, variance, sizes, *doubts, status)


def _sudden(rates: Floats, women: Floats) -> NDArray[np.bool_]:
    """Compare the last two years with data, if they are consecutive."""
    full = 2 * (~np.isnan(rates)).sum(axis=2) > rates.shape[2]
    row, last = np.arange(len(rates)), rates.shape[1] - 1 - full[:, ::-1].argmax(axis=1)
    now, before = rates[row, last], rates[row, last - 1]
    return full[row, last - 1] & sudden(now, before, np.maximum(women, 1e-9))


def published(surfaces: Surfaces, penalties: Penalties, weights: Floats) -> Setup:
    """The posterior of Schmertmann et al. (2014).

    Its first cohorts have no prior, and anchor the rest only if they are complete and exact.
    Where they are not, the surface begins `OLDER` cohorts sooner. The prior knows nothing of
    changes that last, so such a population's unseen years also get a drift.
    """
    grid, cohorts, small = surfaces.grid, surfaces.cohorts, surfaces.sizes.small
    # The model takes a variance as y (1 − y) / W, so any other is passed as the W that gives it.
    binomial = np.maximum(grid.rates * (1 - grid.rates), 1e-6)
    chance = np.where(small[:, None, None], 0, binomial / np.maximum(grid.women, 1e-300))
    women = np.where(surfaces.noise > 0, binomial / (chance + surfaces.noise + 1e-300), grid.women)

    missing = np.isnan(surfaces.rates[:, : FREE + 1]).mean(axis=(1, 2))
    extended = (small | (missing > 0)) & (surfaces.status == Status.ok)
    drifts = np.zeros((len(small), 3, *surfaces.rates.shape[1:]))
    unseen = np.zeros(surfaces.rates.shape[:2])
    if extended.any():
        ahead = np.where(small, 1, np.minimum(2 * missing, 1))[extended]
        part = grid._replace(rates=surfaces.smoothed[extended], lexis=grid.lexis[extended])
        drifts[extended], unseen[extended] = drift.drift(part, cohorts, ahead)

    older = range(cohorts.start - OLDER, cohorts.start)
    arrays = {name: np.asarray(value) for name, value in penalties._asdict().items()}
    arrays |= {
        "weights": weights,
        "rates": surfaces.rates,
        "women": grid.by_cohort(women, cohorts),
        "extended": extended,
        "older_rates": grid.by_cohort(grid.rates, older),
        "older_women": grid.by_cohort(women, older),
        "drift": drifts,
    }
    unsupported = (unseen > MOST_UNSEEN)[..., None] & np.isnan(surfaces.rates)
    return _setup(surfaces.status, arrays, unsupported * Status.before_first_data)


@kernel(**CPU_OPTIONS)
def _walks(populations: tuple, scale: Array, *, method: str) -> tuple[random_walk.Walk, Array]:
    def one(recent: Array, rough: Array, hidden: Array, steps: Array, filled: Array) -> tuple:
        ahead = rules.METHODS[method](recent, jnp.maximum(steps, 0))
        mean = jnp.where(steps > 0, ahead, filled)
        spread = jnp.nan_to_num(random_walk.spread(mean, rough, scale, hidden))
        doubt = jnp.where(steps > 0, rules.trend_doubt(method, recent, ahead), 0)
        return random_walk.Walk(mean, spread, steps), jnp.nan_to_num(doubt)

    return jax.vmap(one)(*populations)


def projected(surfaces: Surfaces, method: str, scale: float) -> Setup:
    """One of `rules.METHODS`, from the last year in which most ages are known.

    A small population's rates are carried on from their smoothed values. Its volatility is that
    of the rates as they are, which allows for the error of that start.
    """
    grid, cohorts = surfaces.grid, surfaces.cohorts
    known = (~np.isnan(grid.rates)).sum(axis=2)
    full = 2 * known > known.max(axis=1, keepdims=True)
    origin = len(grid.years) - 1 - full[:, ::-1].argmax(axis=1)
    (filled, distance, side), start = bridge(surfaces.smoothed), (known > 0).argmax(axis=1)
    recent, rough = (_recent(each, origin, start) for each in (filled, bridge(grid.rates).filled))
    filled = np.where(side < 0, np.nan, filled)

    seen = ~np.isnan(surfaces.rates)
    horizon = grid.cell_years(cohorts) - (grid.years.start + origin)[:, None, None]
    steps = np.where(horizon > 0, horizon, -np.nan_to_num(grid.by_cohort(distance, cohorts)))
    longest = len(cohorts) + len(grid.ages)
    steps = np.where(seen, 0.0, steps.clip(-longest, longest))
    past = np.where(seen, surfaces.rates, grid.by_cohort(filled, cohorts))
    single = full & (grid.lengths.max(axis=2) == 1)
    lately = _recent(single[..., None].astype(float), origin, start)[:, :6, 0]
    inputs = (recent, rough, rules.TYPICAL_CHANGE * (1 - np.nanmean(lately, axis=1)), steps, past)
    size = batch_size(cpu=8, gpu=256)
    walks, doubt = map_batches(_walks, inputs, np.float64(scale), size=size, method=method)

    lacking = (surfaces.status == Status.ok) & np.isnan(recent[:, 0]).any(axis=1)
    status = np.where(lacking, Status.missing_age, surfaces.status)
    return _walking(surfaces, status, walks, **({"drift": doubt[:, None]} if doubt.any() else {}))


def pooled(surfaces: Surfaces, history: period_arrays.History, learnt: Learnt) -> Setup:
    """The paths of `project` from each population's last year; before it, as `freeze_rates`."""
    steps = surfaces.grid.cell_years(surfaces.cohorts) - history.origin_years()[:, None, None] - 1
    steps = np.where(np.isnan(surfaces.rates) & (steps >= 0), steps, -1)
    (past,), causes = _past(surfaces, steps < 0, learnt)
    named = [
        Status.__members__.get(each.name, Status.rate_out_of_range) for each in period_arrays.Status
    ]
    status = np.where(past["usable"], np.take(named, history.status), causes[:, 0, 0])
    status[(status == Status.ok) & (steps.max(axis=(1, 2)) >= period_arrays.MOST_STEPS)] = (
        Status.ends_too_early
    )
    usable = status == Status.ok
    history = history._replace(status=(~usable).astype(np.intp))
    if not (
        model := period_methods.set_up(history, POOLED, learnt, steps[usable].max(initial=0) + 1)
    ):
        return _setup(status, dict(past), causes)

    years = period_methods.years_for_outer_ages(history, model, POOLED)
    weights, _ = period_arrays.single_ages(history, years)
    wanted = np.equal.outer(surfaces.grid.ages, history.panel.ages)
    arrays = {
        name: np.where(steps < 0, past[name], 0) for name in ("mean", "spread", "steps", "noise")
    }
    arrays |= model.arrays() | {"path_steps": steps, "weights_by_age": wanted @ weights}
    return _setup(status, arrays, np.where(steps < 0, causes, Status.ok))


def _past(surfaces: Surfaces, cells: NDArray[np.bool_], learnt: Learnt) -> Setup:
    """These cells as observed. Only gaps among them need the walk of `freeze_rates`."""
    if (np.isnan(surfaces.rates) & cells)[surfaces.status == Status.ok].any():
        scale = {**shipped_fields()["error_scales"], **learnt.error_scales}["freeze_rates"]
        return projected(surfaces, "freeze_rates", scale)
    still: Any = (surfaces.rates, *np.zeros((2, *cells.shape)))
    return _walking(surfaces, surfaces.status, random_walk.Walk(*still), cells)


def _walking(
    surfaces: Surfaces,
    status: NDArray[np.intp],
    walks: random_walk.Walk,
    cells: Any = True,
    **more: Floats,
) -> Setup:
    variance = np.nan_to_num(surfaces.grid.by_cohort(surfaces.noise, surfaces.cohorts))
    causes = (np.isnan(walks.mean) & cells) * Status.before_first_data
    return _setup(status, walks._asdict() | {"noise": variance} | more, causes)


def _setup(status: NDArray[np.intp], arrays: dict[str, np.ndarray], causes: np.ndarray) -> Setup:
    usable = status == Status.ok
    causes = np.where(usable[:, None, None], causes, status[:, None, None])
    return Setup(Model(arrays | {"usable": usable}), causes)


def _recent(filled: Floats, origin: NDArray[np.intp], start: NDArray[np.intp]) -> Floats:
    """What the rules take. An age that begins late repeats its first rate."""
    rows = origin[:, None] - np.arange(rules.YEARS)
    recent = np.take_along_axis(filled, rows.clip(0)[..., None], axis=1)
    early = rows < start[:, None]
    early[:, :FEWEST_YEARS] = False
    return np.where(early[..., None], np.nan, recent)
