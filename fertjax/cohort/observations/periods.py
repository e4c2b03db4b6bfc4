"""Split periods of several years into single years."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_STEPS = 40


def single_years(shape: tuple[int, ...], cell: Indices, period: Indices, means: Floats) -> Floats:
    """Rates (P, Y, A) that are smooth over the years and keep each period's mean; NaN elsewhere.

    The flat index `cell[i]` is a year of the period `period[i]`, whose mean rate is
    `means[period[i]]`. Each step averages neighbouring years and scales the periods back to their
    means, so a steady trend comes out as a straight line. Periods may overlap.
    """
    size = int(np.prod(shape))
    covers, years = np.bincount(cell, minlength=size), np.maximum(np.bincount(period), 1)

    def by_cell(values: Floats) -> Floats:
        total = np.bincount(cell, values[period], size)
        return (total / np.where(covers > 0, covers, np.nan)).reshape(shape)

    rates = by_cell(means)
    for _ in range(_STEPS):
        bend = rates[:, :-2] - 2 * rates[:, 1:-1] + rates[:, 2:]
        rates[:, 1:-1] += np.where(np.isnan(bend), 0, 0.4 * bend)
        found = np.bincount(period, rates.ravel()[cell]) / years
        rates *= by_cell(means[: len(found)] / np.where(found == 0, 1, found))
    return rates
