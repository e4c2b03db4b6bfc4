"""How far observed rates lie from the underlying ones.

The variance y (1 − y) / W of the published model suits a large population. In a small one it
makes an age with no births exact, and gives most weight to the rates that are lowest by chance.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fertjax.cohort.arrays import Floats, Grid
from fertjax.period.observations.sizes import NOISY, commonest, women_implied

SMALL = 1_500
"""A population is small if it has fewer women than this at a typical age."""
SPLIT_ERROR = 0.03
"""The relative error of a rate that was split from an age group or from a longer period."""
_LEAST_ERROR = 0.001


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
    for row in np.flatnonzero(count == 0):
        length = commonest(grid.lengths[row][~np.isnan(rates[row])])
        women[row] = women_implied(rates[row], grid.widths[row], length)
    return Sizes(women, (count == 0) & (women < NOISY))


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
