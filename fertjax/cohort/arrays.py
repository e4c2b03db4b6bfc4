"""From the tidy table to arrays of population × calendar year × age."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.cohort.observations.periods import single_years
from fertjax.data.series import population_keys, split
from fertjax.period.arrays import end_years, split_groups
from fertjax.runtime.messages import listing, notice

Floats = NDArray[np.float64]

_FEW_BIRTHS = 10


class Grid(NamedTuple):
    """Single ages by the calendar year in which each cell ends."""

    keys: pd.DataFrame
    ages: range
    years: range
    rates: Floats
    """NaN where missing."""
    women: Floats
    """NaN where unknown."""
    margins: Floats
    """(P, Y, 2): the rates at the age before the first and the age after the last."""
    lexis: NDArray[np.str_]
    """(P,): the shape of the cells, which is that of `keys` until they are converted."""
    widths: NDArray[np.intp]
    """(P, Y, A): how many ages the rate was given for, before it was split."""
    lengths: NDArray[np.intp]
    """(P, Y, A): how many years it was given for."""

    def lags(self) -> NDArray[np.intp]:
        """year − cohort − age: a cohort spends each completed age in two calendar years."""
        return (self.lexis == "VH").astype(np.intp)

    def cell_years(self, cohorts: range) -> NDArray[np.intp]:
        """(P, C, A): the year of each cell of these cohorts."""
        return np.add.outer(self.lags(), np.add.outer(cohorts, self.ages))

    def by_cohort(self, values: NDArray[Any], cohorts: range) -> Floats:
        """(P, C, A) from values laid out like `rates`; NaN beyond the grid's years."""
        rows = self.cell_years(cohorts) - self.years.start
        found = np.take_along_axis(values, rows.clip(0, len(self.years) - 1), axis=1)
        return np.where((rows >= 0) & (rows < len(self.years)), found, np.nan)

    def usable(self) -> Floats:
        """The rates, without those of nobody: where exposure is zero."""
        return np.where(self.women <= 0, np.nan, self.rates)

    def impossible(self) -> NDArray[np.bool_]:
        """The cells whose rate cannot be true."""
        return _impossible(self.usable(), self.women)

    def names(self, chosen: Any) -> str:
        """Some of the populations, for a message."""
        names = self.keys["population"].to_numpy()[chosen]
        if "order" in self.keys:
            names = names + " order " + self.keys["order"].to_numpy()[chosen]
        return listing(names)


def _impossible(rates: Floats, women: Floats) -> NDArray[np.bool_]:
    """Below zero, or above one unless so few women can have had that many births by chance."""
    return (rates < 0) | ((rates > 1) & ~(rates * women <= _FEW_BIRTHS))


def _grouped(table: pd.DataFrame, ages: range) -> NDArray[np.bool_]:
    """The rows that hold some of these ages as part of a group."""
    age, width = table["age"].to_numpy(), table["width"].to_numpy()
    return (width > 1) & (age < ages.stop) & (age + width > ages.start)


def announce_groups(table: pd.DataFrame, ages: range) -> None:
    """Say that `to_grid` will split this table's age groups or periods, if it will."""
    if (rows := _grouped(table, ages)).any():
        notice(
            "Age groups are split into single ages, as `graduate` does: "
            f"{listing(table['population'][rows].unique())}."
        )
    if "period_length" in table:
        notice(
            "Periods of several years are split into single years that keep their means: "
            f"{listing(table['population'][table['period_length'] > 1].unique())}."
        )


def in_single_ages(table: pd.DataFrame, ages: range, year: int) -> pd.DataFrame:
    """The table as of `year` with its groups split, if any of these ages is in one."""
    return split_groups(table, year) if _grouped(table, ages).any() else table


def to_grid(table: pd.DataFrame, ages: range, years: range) -> Grid:
    """The cells of these ages and years. Nothing later than the last of them has any effect."""
    table = in_single_ages(table, ages, years[-1])
    width = table.get("class_width", table["width"]).to_numpy()
    series = split(table, population_keys(table))
    shape = (len(series.keys), len(years), len(ages) + 2)
    last, column = end_years(table) - years.start, table["age"].to_numpy() - ages.start + 1
    inside = (last >= 0) & (last < shape[1]) & (column >= 0) & (column < shape[2])
    rows = np.flatnonzero(inside & (table["width"].to_numpy() == 1))
    cells = (series.of_row[rows] * shape[1] + last[rows]) * shape[2] + column[rows]
    rate, length = table["rate"].to_numpy(), np.ones(len(rows), np.intp)
    if "period_length" in table:
        given = table["period_length"].to_numpy()
        held = np.minimum(given[rows], last[rows] + 1)
        back = np.arange(held.sum()) - np.repeat(np.cumsum(held) - held, held)
        rows, cells = np.repeat(rows, held), np.repeat(cells, held) - back * shape[2]
        length = given[rows]

    def laid_out(values: np.ndarray, blank: float) -> np.ndarray:
        found = np.full(shape, blank)
        found.ravel()[cells] = values
        return found

    rates, lengths = laid_out(rate[rows], np.nan), laid_out(length, 1)
    exposure = table["exposure"].to_numpy()[rows] if "exposure" in table else np.nan
    women = laid_out(exposure / length, np.nan)
    if (several := lengths.max(axis=(1, 2)) > 1).any():
        # Impossible rates and whole schedules of zeros stay as they are, to be judged later.
        stay = _impossible(rates, women) | (women <= 0) | ~(rates > 0).any(axis=2, keepdims=True)
        sound = several[series.of_row[rows]] & ~np.isnan(rate[rows]) & ~stay.ravel()[cells]
        smooth = single_years(shape, cells[sound], rows[sound], rate)
        rates = np.where(np.isnan(smooth), rates, smooth)
    own = np.s_[..., 1:-1]
    return Grid(
        series.keys,
        ages,
        years,
        rates[own],
        women[own],
        margins=rates[..., [0, -1]],
        lexis=series.keys["lexis"].to_numpy(str),
        widths=laid_out(width[rows], 1)[own],
        lengths=lengths[own],
    )
