"""Split age groups into single ages."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.read import as_table
from fertjax.data.selection import Names, Years
from fertjax.data.series import schedule_keys, split
from fertjax.data.tidy import Data, with_cohort

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# Chosen on the Human Fertility Database; docs/input.md gives the error on other data too.
_ONSET_AGE, _ONSET_YEARS = 17.9, 1.0
_END_AGE, _END_YEARS = 46.0, 2.0
_SMOOTH_YEARS = 30.0
_NOISE_OF_GROUPS, _NOISE_OF_SINGLE_AGES = 1e-7, 1e-4
_STEPS = 8
_BATCH = 512


def graduate(data: Data, *, population: Names = None, years: Years = None) -> pd.DataFrame:
    """Single-age rates f(x) = window(x) · u(x)³, with the smoothest u that keeps each group's mean.

    The window rises around age 18 and falls around 46, as fertility does everywhere.
    No rate becomes negative, single ages stay as they are, and the ages of a missing, negative
    or infinite group all take its value. A group's exposure is shared equally among its ages and
    its births in proportion to the new rates, so both keep their sums. A series of births alone
    is graduated in the same way as rates.
    """
    table = as_table(data, population=population, years=years)
    age, width = table["age"].to_numpy(), table["width"].to_numpy()
    if (width == 1).all():
        return table
    series = split(table, schedule_keys(table))
    mean = table["rate"].to_numpy()
    if "births" in table:
        has_rates = np.bincount(series.of_row, ~np.isnan(mean)) > 0
        mean = np.where(has_rates[series.of_row], mean, table["births"].to_numpy() / width)
    # By age reached, a label is half a year above the same ages in completed years.
    shift = np.where(series.keys["lexis"] == "VV", 0.0, 0.5)
    factor = _factors(series.of_row, shift, age, width, mean)
    single = table.take(np.repeat(np.arange(len(table)), width)).reset_index(drop=True)
    single["age"] += _within(width)
    single["rate"] *= factor
    if "births" in single:
        single["births"] *= factor / single["width"]
    if "exposure" in single:
        single["exposure"] /= single["width"]
    return with_cohort(single.assign(width=np.int64(1)))


def _within(width: Integers) -> Integers:
    """0, 1, ..., w − 1 for each width w in turn."""
    return np.arange(width.sum()) - np.repeat(np.cumsum(width) - width, width)


def _factors(
    series: NDArray[np.intp], shift: Floats, age: Integers, width: Integers, mean: Floats
) -> Floats:
    """Each single age's rate over its group's. Series with the same classes are done together."""
    bounds = np.searchsorted(series, np.arange(len(shift) + 1))
    classes = age * 256 + width
    alike: dict[tuple[float, bytes], list[int]] = {}
    for each in np.flatnonzero(np.bincount(series, width > 1)):
        start, end = bounds[each : each + 2]
        alike.setdefault((shift[each], classes[start:end].tobytes()), []).append(start)
    factor, first_single = np.ones(width.sum()), np.cumsum(width) - width
    for (offset, pattern), starts in alike.items():
        for batch in np.array_split(np.array(starts), -(-len(starts) // _BATCH)):
            rows = batch[:, None] + np.arange(len(pattern) // classes.itemsize)
            widths = width[rows[0]]
            midpoints = np.repeat(age[rows[0]], widths) + _within(widths) + offset
            singles = first_single[batch][:, None] + np.arange(len(midpoints))
            factor[singles] = _shape(midpoints, widths, mean[rows])
    return factor


def _shape(x: Floats, widths: Integers, means: Floats) -> Floats:
    """Series by single ages: factors that average 1 over each class.

    u is the mean of a Gaussian process given the cube roots of the class means. These are nearly
    linear in u, so a few Gauss–Newton steps settle it; the last division makes them exact.
    """
    of_age = np.repeat(np.arange(len(widths)), widths)
    member = (of_age == np.arange(len(widths))[:, None]).astype(float)
    average = member / widths[:, None]
    known = np.isfinite(means) & (means >= 0)
    means = np.where(known, means, 0)
    peak = means.max(axis=1, keepdims=True)
    goal = np.cbrt(means / np.where(peak > 0, peak, 1)).T
    onset, end = (_ONSET_AGE - x) / _ONSET_YEARS, (x - _END_AGE) / _END_YEARS
    window = 1 / (1 + np.exp(onset) + np.exp(np.minimum(end, 20)))[:, None]
    distance = np.abs(x[:, None] - x) / _SMOOTH_YEARS
    matern = (1 + distance + distance**2 / 3) * np.exp(-distance)
    covariance = matern + 1 + np.outer(x - 30, x - 30) / 100
    noise = np.diag(np.where(widths > 1, _NOISE_OF_GROUPS, _NOISE_OF_SINGLE_AGES))
    classes = [
        slice(stop - width, stop) for stop, width in zip(widths.cumsum(), widths, strict=True)
    ]
    u, system = np.ones((len(x), len(means))), np.empty((len(widths), *goal.shape))
    for _ in range(_STEPS):
        steepness = window * u * u
        root = np.cbrt(average @ (steepness * u))
        # The root is homogeneous of degree 1 in u, so root ≈ Σ slope · u over a class's ages.
        slope = steepness * (known.T / (widths[:, None] * root * root))[of_age]
        for row, ages in zip(system, classes, strict=True):
            row[:] = member @ (slope * (covariance[:, ages] @ slope[ages]))
        weights = _solve(system + noise[..., None], goal)
        u = _positive(covariance @ (slope * weights[of_age]))
    rates = window * u * u * u
    return np.where((means > 0)[:, of_age], (rates / (average @ rates)[of_age]).T, 1.0)


def _solve(matrices: Floats, values: Floats) -> Floats:
    """Positive definite systems along the last axis, all at once; LAPACK takes them in turn."""
    rows = np.concatenate([matrices, values[:, None]], axis=1)
    for k in range(len(rows)):
        rows[k, k:] /= rows[k, k]
        rows[k + 1 :, k + 1 :] -= rows[k + 1 :, k, None] * rows[k, k + 1 :]
    for k in range(len(rows) - 1, 0, -1):
        rows[:k, -1] -= rows[:k, k] * rows[k, -1]
    return rows[:, -1]


def _positive(u: Floats) -> Floats:
    """max(u, 0) with the corner rounded, so that tails fade out instead of stopping."""
    return (u + np.sqrt(u**2 + 1e-3)) / 2
