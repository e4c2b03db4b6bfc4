"""The demographic measures of `fit`, for many draws of a schedule at once.

Rates are (cell, draw), on cells of age that have one width. This is NumPy: the work is a matrix
product and a few comparisons, and needs no compiling.
"""

import numpy as np

from fertjax.bayes.arrays import Floats
from fertjax.curves.measures.demographic import LEAST_MODE

MOMENTS = ("tfr", "mean_age", "variance", "skewness")
QUARTILES = {"lower_quartile": 0.25, "median_age": 0.5, "upper_quartile": 0.75}
SMOOTH = (*MOMENTS, "sd_age", *QUARTILES, "share_before_20", "share_from_35")
HUMPS = ("modes", "two_humps", "mode_1_age", "mode_1_height", "mode_2_age", "mode_2_height")


def share_before(age: float, ages: Floats, rates: Floats) -> Floats:
    """The share of the TFR before an exact age; `ages` are the middles of the cells."""
    before = np.clip((age - ages) / (ages[1] - ages[0]) + 0.5, 0, 1)
    with np.errstate(invalid="ignore"):
        return np.divide(*np.stack([before, np.ones_like(ages)]) @ rates)


def moments(ages: Floats, rates: Floats) -> dict[str, Floats]:
    """The `MOMENTS`."""
    total, *sums = (ages - 30) ** np.arange(4)[:, None] @ rates
    with np.errstate(divide="ignore", invalid="ignore"):
        first, second, third = sums / total
        variance = np.maximum(second - first**2, 0)
        skewness = (third - 3 * first * second + 2 * first**3) / variance**1.5
    values = (total * (ages[1] - ages[0]), first + 30, variance, skewness)
    return dict(zip(MOMENTS, values, strict=True))


def smooth_measures(ages: Floats, rates: Floats) -> dict[str, Floats]:
    """All of `SMOOTH`. Within a cell, births are spread evenly."""
    found, running, draw = moments(ages, rates), rates.cumsum(0), np.arange(rates.shape[1])
    found["sd_age"] = np.sqrt(found["variance"])
    for name, share in QUARTILES.items():
        wanted = share * running[-1]
        cell = (running < wanted).sum(0, dtype=np.int32)
        with np.errstate(invalid="ignore"):
            beyond = (running[cell, draw] - wanted) / rates[cell, draw]
        found[name] = ages[cell] + (0.5 - beyond) * (ages[1] - ages[0])
    found["share_before_20"] = share_before(20, ages, rates)
    found["share_from_35"] = 1 - share_before(35, ages, rates)
    return found


def humps(ages: Floats, rates: Floats) -> dict[str, Floats]:
    """The `HUMPS`: how many modes there are, and the two highest, the earlier first, or NaN."""
    rising, count = rates[1:] > rates[:-1], rates.shape[1]
    cell, draw = np.divmod(np.flatnonzero(rising[:-1] & ~rising[1:]), count)
    left, top, right = (rates[cell + step, draw] for step in range(3))
    # The vertex of the parabola through a top cell and its neighbours.
    shift = (right - left) / (2 * ((top - left) + (top - right)))
    tops = np.stack(
        [ages[cell + 1] + shift * (ages[1] - ages[0]), top + shift * (right - left) / 4]
    )

    real = np.flatnonzero(top > LEAST_MODE * rates[1:-1].max(0)[draw])
    real = real[np.lexsort((-top[real], draw[real]))]
    modes = np.bincount(draw[real], minlength=count)
    rank = np.arange(len(real)) - (modes.cumsum() - modes)[draw[real]]
    highest = np.full((2, 2, count), np.nan)
    highest[rank[rank < 2], :, draw[real[rank < 2]]] = tops[:, real[rank < 2]].T
    highest = np.where(highest[1, 0] < highest[0, 0], highest[::-1], highest)
    values = (modes.astype(float), (modes > 1).astype(float), *highest.reshape(4, -1))
    return dict(zip(HUMPS, values, strict=True))
