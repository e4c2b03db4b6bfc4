"""How far observed rates lie from the underlying ones.

The variance y (1 − y) / W of the published model suits a large population. In a small one it
makes an age with no births exact, and gives most weight to the rates that are lowest by chance.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fertjax.cohort.arrays import Floats, Grid

ASSUMED_WOMEN = 500_000
SMALL = 1_500
"""A population is small if it has fewer women than this at a typical age."""
NOISY = 5_000
"""Without exposures, so is one whose rates are as rough as those of this many women."""
SPLIT_ERROR = 0.03
"""The relative error of a rate that was split from an age group or from a longer period."""
_LEAST_ERROR = 0.001
_RECENT_YEARS = 30
_SURE_OF_BIRTHS = 15


class Sizes(NamedTuple):
    """The size of each population; every field is (P,)."""

    women: Floats
    """At a typical age. It stands in wherever exposure is unknown."""
    estimated: NDArray[np.bool_]
    """Whether it comes from the roughness of the rates."""

    @property
    def small(self) -> NDArray[np.bool_]:
        """Whether chance matters to the rates."""
        return self.estimated | (self.women < SMALL)


def sizes(grid: Grid) -> Sizes:
    """The mean exposure; without one, what the rates' roughness implies, if that is few women."""
    rates = grid.usable()
    known = ~np.isnan(rates) & np.isfinite(grid.women)
    count = known.sum(axis=(1, 2))
    women = np.where(known, grid.women, 0).sum(axis=(1, 2)) / np.maximum(count, 1)
    estimated = np.zeros(len(women), bool)
    for row in np.flatnonzero(count == 0):
        implied = _women_implied(rates[row], grid.widths[row], grid.lengths[row])
        estimated[row] = implied < NOISY
        women[row] = implied if estimated[row] else ASSUMED_WOMEN
    return Sizes(women, estimated)


def _women_implied(rates: Floats, widths: NDArray[np.intp], lengths: NDArray[np.intp]) -> float:
    """W = 36 Σ y / Σ r², where r is the second difference of y over both years and ages.

    Little but noise survives in r, and its variance is 36 y / W. The median over the years
    ignores real upheavals. In groups of k ages or of k years, r takes steps of k and y rests on k W
    women. Where both are grouped, real changes would pass for noise, so only ages are stepped over.
    """
    ages, years = (_usual(each[~np.isnan(rates)]) for each in (widths, lengths))
    years = years if ages == 1 else 1
    rates = rates[::years, ::ages]
    rough = np.diff(np.diff(rates, 2, axis=0), 2, axis=1)
    level = np.where(np.isnan(rough), 0, rates[:-2, 1:-1] + rates[1:-1, 1:-1] + rates[2:, 1:-1])
    level, squares = level.sum(axis=1) / 3, np.nansum(rough**2, axis=1)
    ratios = (squares[level > 0] / level[level > 0])[-_RECENT_YEARS:]
    typical = np.median(ratios) if len(ratios) else 0
    return 36 / (typical * ages * years) if typical > 0 else np.inf


def _usual(counts: NDArray[np.intp]) -> int:
    return int(np.bincount(counts, minlength=2)[1:].argmax()) + 1


def empty_years(grid: Grid, women: Floats) -> NDArray[np.bool_]:
    """(P, Y): the years in which every rate is zero, although many births were to be expected."""
    rates = grid.usable()
    seen, births = (~np.isnan(rates)).sum(axis=2), np.nansum(rates, axis=2)
    usual = births.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
    expected = np.where(np.isfinite(grid.women), grid.women, women[:, None, None]).mean(axis=2)
    expected *= usual[:, None] * seen
    return (births == 0) & (2 * seen > len(grid.ages)) & (expected > _SURE_OF_BIRTHS)


def smooth(rates: Floats, women: Floats, typical: float) -> tuple[Floats, Floats]:
    """f = (Σ k W y + ¼) / Σ k W over one population's (Y, A) cells, and the variance f (1 − f) / W.

    k is a Gaussian kernel over years and ages that widens as the women get fewer. The quarter of a
    birth keeps a stretch with none from being certain. For the variance, k spans more years and all
    but leaves out the cell's own: otherwise low rates would get more weight than high ones.
    """
    years, seen = 0.7 * np.sqrt(NOISY / typical), ~np.isnan(rates)
    weight, over_ages = np.where(seen, women, 0), _kernel(rates.shape[1], min(years / 2, 1.5))
    by_year = np.array([np.nan_to_num(rates) * weight, weight]) @ over_ages
    near = _kernel(len(rates), min(years, 5)) @ by_year
    wide = _kernel(len(rates), 1.5 * years) @ by_year - 0.95 * by_year
    mean, others = (
        np.minimum((births + 0.25) / np.where(seen, at_risk, np.nan), 0.5)
        for births, at_risk in (near, wide)
    )
    return mean, others * (1 - others) / women


def _kernel(count: int, width: float) -> Floats:
    place = np.arange(count)
    return np.exp(-0.5 * np.minimum(((place[:, None] - place) / width) ** 2, 100))


def split_variance(grid: Grid) -> Floats:
    """(P, Y, A): what splitting age groups and periods adds to the variance of a rate."""
    splits = (grid.widths > 1).astype(float) + (grid.lengths > 1)
    return splits * ((SPLIT_ERROR * grid.rates) ** 2 + _LEAST_ERROR**2)
