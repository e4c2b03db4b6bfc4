"""How far the truth may have drifted in the years with no data."""

import numpy as np

from fertjax.cohort.arrays import Floats, Grid
from fertjax.period.observations.gaps import bridge

DRIFT = 0.03
"""The relative change of fertility in a year that nobody saw: one standard deviation."""
_FADING_YEARS = 20


def drift(grid: Grid, cohorts: range, ahead: Floats) -> tuple[Floats, Floats]:
    """d = 0.03 h / (1 + h / 20) × (f + f̄) / 2, for the cells h years from the nearest data.

    f is the nearest rate at that age and f̄ its mean over the ages. A year after the grid's last
    counts as `ahead` (P,) of a year. The result is (P, 3, C, A): the years before, within and after
    the data drift independently. Also returns the share (P, C) of f that lies before the data.
    """
    known, years = np.isfinite(grid.rates).sum(axis=2) > 0, np.arange(len(grid.years))
    first, last = known.argmax(axis=1), years[-1] - known[:, ::-1].argmax(axis=1)
    filled = np.nan_to_num(bridge(grid.rates).filled)
    distance = bridge(np.where(known, 0.0, np.nan)[..., None]).distance

    year = grid.cell_years(cohorts) - grid.years.start
    rows, first, last = year.clip(0, years[-1]), first[:, None, None], last[:, None, None]
    rate, mean, within = (
        np.take_along_axis(each, rows, axis=1)
        for each in (filled, filled.mean(axis=2, keepdims=True), distance)
    )
    before = np.maximum(first - year, 0)
    after = np.maximum(rows - last, 0) + ahead[:, None, None] * (year - rows).clip(0)
    unseen = np.stack([before, within * ((first < year) & (year < last)), after], axis=1)
    size = DRIFT * unseen / (1 + unseen / _FADING_YEARS) * (rate + mean)[:, None] / 2
    return size, (rate * (before > 0)).sum(axis=2) / np.maximum(rate.sum(axis=2), 1e-300)
