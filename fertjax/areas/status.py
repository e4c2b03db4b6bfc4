"""Which schedules are in doubt, and why."""

from enum import IntEnum

import numpy as np

from fertjax.areas import prior
from fertjax.areas.arrays import Flags, Grid
from fertjax.areas.prior import Floats, Integers
from fertjax.runtime.messages import notice, warn

LOWEST_TFR, HIGHEST_TFR = 0.3, 10.0
LOW_TFR, HIGH_TFR = 0.8, 5.0
"""Beyond these a TFR is implausible if it is under half, or over three times, the standard's."""
BREAK = 1.6
"""The factor by which an area must move against the standard from one year to the next."""
SURE = 4.5
"""Standard deviations beyond which chance is no explanation, even among 100,000 schedules."""
MOST_UNSEEN, MOST_OUTSIDE = 0.25, 0.05
"""The part of a TFR that may be at ages without women, and at ages that the table lacks."""


class Status(IntEnum):
    """Where several apply, the last is given."""

    ok = 0
    partial_ages = 1
    missing_ages = 2
    poor_fit = 3
    sudden_break = 4
    implausible_tfr = 5
    not_converged = 6
    no_women = 7


_REASONS = {
    Status.partial_ages: "The table's ages leave out part of the TFR and bias the mean age",
    Status.missing_ages: "Much of the TFR is at ages without women, and comes from the model alone",
    Status.poor_fit: "The births are far from what the estimate implies",
    Status.sudden_break: "Births change suddenly from the year before or after",
    Status.implausible_tfr: "The TFR is implausible; births or women may be miscounted",
    Status.not_converged: "The estimate did not settle",
    Status.no_women: "There are no women, so the estimate comes from the model alone",
}


def judge(grid: Grid, rate: Floats, standard: Floats, moving: Floats) -> Integers:
    """The status of each area and year. `standard` has each area's standard rates."""
    spans, births = grid.spans, grid.births.sum(axis=2)
    tfr, usual = (rate * spans).sum(axis=2), (standard * spans).sum(axis=2)
    unseen = (rate * spans * (grid.women == 0)).sum(axis=2)
    covered = _covered(grid)
    # A single birth order can be as low as it likes.
    total = (
        (grid.keys["order"] == "total").to_numpy(bool)[:, None] if "order" in grid.keys else True
    )
    low = (tfr < LOWEST_TFR * covered) | ((tfr < LOW_TFR * covered) & (tfr < usual / 2))
    high = (tfr > HIGHEST_TFR) | ((tfr > HIGH_TFR) & (tfr > 3 * usual))
    doubts = {
        Status.partial_ages: covered < 1 - MOST_OUTSIDE,
        Status.missing_ages: unseen > MOST_UNSEEN * tfr,
        Status.poor_fit: _deviance(births, (rate * grid.women).sum(axis=2)) > SURE**2,
        Status.sudden_break: _breaks(grid, standard),
        Status.implausible_tfr: (low & total) | high,
        Status.not_converged: ~(moving < 1) | ~np.isfinite(tfr),
        Status.no_women: ~grid.women.any(axis=2),
    }
    status = np.zeros(births.shape, dtype=np.int64)
    for cause, hit in doubts.items():
        status[hit] = cause
    return status * grid.shown.any(axis=2)


def announce(grid: Grid, status: Integers) -> None:
    """Name the areas in doubt."""
    for cause in map(Status, np.unique(status[status > 0])):
        hit = status == cause
        tell = notice if cause in (Status.no_women, Status.missing_ages) else warn
        count = f"{hit.sum():,} of {grid.shown.any(axis=2).sum():,} schedules"
        tell(f"{_REASONS[cause]} ({cause.name}, {count}): {grid.names(hit.any(axis=1))}.")


def _covered(grid: Grid) -> Floats:
    """The part of the prior's mean schedule that is at each schedule's ages."""
    rates = np.exp(prior.by_single_age(prior.AGES, reached=False).mean)
    inside = (grid.age[:, None] <= prior.AGES) & ((grid.age + grid.width)[:, None] > prior.AGES)
    return grid.shown @ (inside @ rates / rates.sum())


def _deviance(births: Floats, expected: Floats) -> Floats:
    return 2 * (births * np.log(births.clip(1e-100) / expected.clip(1e-100)) - births + expected)


def _breaks(grid: Grid, standard: Floats) -> Flags:
    """Jumps of an area against the standard, and of the standard itself, as in an unfinished year.

    The standard follows an area that has most of the births, so that one is held against the
    standard's mean over the years.
    """
    births, expected = grid.births.sum(axis=2), (standard * grid.women).sum(axis=2)
    steady = (standard.mean(axis=1, keepdims=True) * grid.women).sum(axis=2)
    hit = np.zeros(births.shape, dtype=bool)
    for areas in grid.pools():
        moved, still = (each[areas].sum(axis=0)[None] for each in (expected, steady))
        hit[areas] = _jumps(moved, still, grid.years)
        largest = areas[births[areas].sum(axis=1) > births[areas].sum() / 2]
        expected[largest] = steady[largest]
    return hit | _jumps(births, expected, grid.years)


def _jumps(births: Floats, expected: Floats, years: Integers) -> Flags:
    """Of two neighbouring years whose births over expected differ by far, the less usual."""
    area, year = np.nonzero(expected > 0)
    seen, due = births[area, year], expected[area, year]
    level = np.log((seen + 0.5) / (due + 0.5))
    common = (seen[1:] + seen[:-1]) / (due[1:] + due[:-1])
    surprise = _deviance(seen[1:], common * due[1:]) + _deviance(seen[:-1], common * due[:-1])
    allowed = np.log(BREAK) + 0.04 * (np.diff(years[year]) - 1)
    before = np.flatnonzero(
        (np.diff(area) == 0) & (surprise > SURE**2) & (np.abs(np.diff(level)) > allowed)
    )
    usual = np.log((births.sum(axis=1) + 0.5) / (expected.sum(axis=1) + 0.5))
    odd = np.abs(level - usual[area])
    at = before + (odd[before + 1] >= odd[before])
    hit = np.zeros(births.shape, dtype=bool)
    hit[area[at], year[at]] = True
    return hit
