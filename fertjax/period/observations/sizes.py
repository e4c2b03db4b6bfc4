"""How many women stand behind a population's rates, where the table does not say."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ASSUMED_WOMEN = 500_000
NOISY = 5_000
"""Rates that are smoother than those of this many women say nothing of their number."""
_RECENT_YEARS = 30


def women_implied(rates: Floats, widths: NDArray[np.intp], length: int = 1) -> float:
    """W = 36 Σ y / Σ r², where r is the second difference of y (Y, A) over both years and ages.

    Little but noise survives in r, and its variance is 36 y / W. The median over the years
    ignores real upheavals. In groups of k ages or of k years, r takes steps of k and y rests on k W
    women. Where both are grouped, real changes would pass for noise, so only ages are stepped over.
    From `NOISY` on, the result is `ASSUMED_WOMEN`.
    """
    ages = commonest(widths[~np.isnan(rates)])
    years = length if ages == 1 else 1
    rates = rates[::years, ::ages]
    rough = np.diff(np.diff(rates, 2, axis=0), 2, axis=1)
    level = np.where(np.isnan(rough), 0, rates[:-2, 1:-1] + rates[1:-1, 1:-1] + rates[2:, 1:-1])
    level, squares = level.sum(axis=1) / 3, np.nansum(rough**2, axis=1)
    ratios = (squares[level > 0] / level[level > 0])[-_RECENT_YEARS:]
    typical = np.median(ratios) * ages * years if len(ratios) else 0
    return 36 / typical if typical * NOISY > 36 else ASSUMED_WOMEN


def commonest(counts: NDArray[np.intp]) -> int:
    """The usual width or length among some cells; 1 if there are none."""
    return int(np.bincount(counts, minlength=2)[1:].argmax()) + 1
