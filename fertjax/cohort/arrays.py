"""From the tidy table to arrays of population × calendar year × age."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.graduate import graduate
from fertjax.data.series import population_keys, split
from fertjax.runtime.messages import InputError, listing, notice

Floats = NDArray[np.float64]


class Grid(NamedTuple):
    """Single ages by the calendar year in which each cell ends."""

    keys: pd.DataFrame
    ages: range
    years: range
    rates: Floats
    """NaN where missing."""
    women: Floats
    """NaN where unknown."""

    def lags(self) -> NDArray[np.intp]:
        """year − cohort − age: a cohort spends each completed age in two calendar years."""
        return (self.keys["lexis"] == "VH").to_numpy().astype(np.intp)

    def cell_years(self, cohorts: range) -> NDArray[np.intp]:
        """(P, C, A): the year of each cell of these cohorts."""
        return np.add.outer(self.lags(), np.add.outer(cohorts, self.ages))

    def by_cohort(self, values: Floats, cohorts: range) -> Floats:
        """(P, C, A) from values laid out like `rates`; NaN beyond the grid's years."""
        rows = self.cell_years(cohorts) - self.years.start
        found = np.take_along_axis(values, rows.clip(0, len(self.years) - 1), axis=1)
        return np.where((rows >= 0) & (rows < len(self.years)), found, np.nan)

    def usable(self) -> Floats:
        """The rates, without those of nobody: where exposure is zero."""
        return np.where(self.women <= 0, np.nan, self.rates)

    def names(self, chosen: Any) -> str:
        """Some of the populations, for a message."""
        keys = self.keys[chosen]
        if "order" in keys:
            return listing(keys["population"] + " order " + keys["order"])
        return listing(keys["population"])


def end_years(table: pd.DataFrame) -> NDArray[np.int64]:
    """The calendar year in which each row ends."""
    if "year" in table:
        return table["year"].to_numpy()
    return table["cohort"].to_numpy() + table["age"].to_numpy() + table["width"].to_numpy()


def last_year(table: pd.DataFrame) -> int:
    """The last year that has a rate."""
    years = end_years(table)[~np.isnan(table["rate"].to_numpy())]
    if not len(years):
        raise InputError("the table has no rates; births need an exposure to go with them")
    return int(years.max())


def _grouped(table: pd.DataFrame, ages: range) -> NDArray[np.bool_]:
    """The rows that hold some of these ages as part of a group."""
    age, width = table["age"].to_numpy(), table["width"].to_numpy()
    return (width > 1) & (age < ages.stop) & (age + width > ages.start)


def announce_groups(table: pd.DataFrame, ages: range) -> None:
    """Say that `to_grid` will graduate this table, if it will."""
    if (rows := _grouped(table, ages)).any():
        notice(
            "Age groups are split into single ages, as `graduate` does, and taken as observed: "
            f"{listing(table['population'][rows].unique())}."
        )


def to_grid(table: pd.DataFrame, ages: range, years: range) -> Grid:
    """The cells of these ages and years. Nothing later than the last of them has any effect."""
    if _grouped(table, ages).any():
        later = end_years(table) >= years.stop
        hidden = {name: table[name].mask(later) for name in ("rate", "births") if name in table}
        table = graduate(table.assign(**hidden))
    series = split(table, population_keys(table))
    row, column = end_years(table) - years.start, table["age"].to_numpy() - ages.start
    inside = (row >= 0) & (row < len(years)) & (column >= 0) & (column < len(ages))
    place = ((series.of_row * len(years) + row) * len(ages) + column)[inside]
    rates, women = np.full((2, len(series.keys), len(years), len(ages)), np.nan)
    rates.ravel()[place] = table["rate"].to_numpy()[inside]
    if "exposure" in table:
        women.ravel()[place] = table["exposure"].to_numpy()[inside]
    return Grid(series.keys, ages, years, rates, women)
