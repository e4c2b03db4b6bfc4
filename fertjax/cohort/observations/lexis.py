"""Move rates between completed age and age reached, to suit a prior.

Women who reach age x during a year are half a year younger than those of completed age x. The
shape penalty takes such a shift for a change of level, so the data must count age as it does.
"""

import numpy as np
from numpy.typing import NDArray

from fertjax.cohort.arrays import Floats, Grid

_SMALL_RATE = 0.0003
_CARRIED = 0.7
"""The share of a year's change that best foretells the next, in the Human Fertility Database."""


def convert(grid: Grid, reached: bool, noisy: NDArray[np.bool_]) -> Grid:
    """Count every population's ages in one way. A population that already does is not touched.

    VV(x, t) = (RR(x − 1, t) + RR(x, t)) / 2 and RR(x, t) = (VV(x, t) + VV(x + 1, t)) / 2.
    VV(x, t) = (VH(x − 1, c) + VH(x, c)) / 2, where c = t − x. In the last year of the data,
    VH(x, c) has not ended; it is taken to repeat 0.7 of the change between the two cohorts before.
    VV is then corrected for the schedule's curvature, except in `noisy` populations.
    """
    moved = (grid.lexis == "VV") != reached
    if not moved.any():
        return grid
    rates, converted = grid.rates[moved], grid.rates.copy()
    if reached:
        younger = _younger(rates, grid.margins[moved, :, 0])
        cohorts = grid.lexis[moved] == "VH"
        rates[cohorts] = _next_year(rates[cohorts])
        plain = (younger + rates) / 2
        converted[moved] = np.where(noisy[moved, None, None], plain, _between(younger, rates))
    else:
        older = _younger(rates[..., ::-1], grid.margins[moved, :, 1])[..., ::-1]
        converted[moved] = (rates + older) / 2
    converted[grid.women <= 0] = np.nan
    return grid._replace(
        rates=converted, lexis=np.where(moved, "VV" if reached else "RR", grid.lexis)
    )


def _between(younger: Floats, older: Floats) -> Floats:
    """(f₀ + f₁) / 2 × tanh(k / 2) / (k / 2) × exp(−k′ / 12), with k = log(f₁ / f₀).

    The mean of two completed ages weights two years of life evenly; an age reached weights them
    as a triangle. The factors correct for that where log f is a parabola. The shape penalty is
    most sensitive to the steep start of the schedule, where they matter most.
    """
    younger, older = younger + _SMALL_RATE, older + _SMALL_RATE
    k = np.log(older / younger)
    bend = np.nan_to_num(np.gradient(k, axis=2)).clip(-1, 1)
    # The logarithmic mean is the first two factors.
    mean = np.where(np.abs(k) < 1e-9, older, (older - younger) / np.where(k == 0, 1, k))
    return np.maximum(mean * np.exp(-bend / 12) - _SMALL_RATE, 0)


def _younger(rates: Floats, before: Floats) -> Floats:
    """The rates one age earlier. Before a table's first age, they fall as they do after it."""
    first, second = rates[..., 0], rates[..., 1]
    guess = first * np.minimum(first / np.maximum(second, 1e-300), 1)
    before = np.where((before >= 0) & (before <= 1), before, guess)
    return np.concatenate([before[..., None], rates[..., :-1]], axis=2)


def _next_year(rates: Floats) -> Floats:
    padded = np.pad(rates, ((0, 0), (1, 1), (0, 0)), constant_values=np.nan)
    following, change = padded[:, 2:], np.nan_to_num(rates - padded[:, :-2])
    return np.where(np.isnan(following), np.maximum(rates + _CARRIED * change, 0), following)
