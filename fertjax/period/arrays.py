"""From the tidy table to each population's recent years, by single ages."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fertjax.data.graduate import graduate
from fertjax.data.series import labels, population_keys, split
from fertjax.period.observations.gaps import bridge, empty_years
from fertjax.period.observations.sizes import ASSUMED_WOMEN, women_implied
from fertjax.runtime.messages import InputError, listing

Floats = NDArray[np.float64]

AGES = np.arange(15, 50)
"""The ages that the methods work on. Others follow their neighbours among these."""
WINDOW = 40
"""How many years a method may look back."""
FEWEST_YEARS = 5
TESTED_HORIZON = 15
MOST_STEPS = 64
"""The longest path, from a population's last data to the end of its projection."""
HIGHEST_TFR = 12
_CUT_OFF = 0.3
"""A schedule that stops at more than this share of its peak lacks ages that matter."""
_FEW_WOMEN = 20


class Status(IntEnum):
    """Whether a population has a projection, or why not."""

    ok = 0
    no_data = 1
    rate_out_of_range = 2
    too_few_years = 3
    no_births = 4
    too_few_ages = 5
    implausible_tfr = 6
    ends_too_early = 7


class Panel(NamedTuple):
    """Population × year × single age. A period of several years stands at its middle one."""

    keys: pd.DataFrame
    years: range
    ages: range
    rates: Floats
    """NaN where missing."""
    women: Floats
    """Of each age in each year; NaN where unknown."""
    classes: NDArray[np.int16]
    """The first age of the class that each rate came from."""
    widths: NDArray[np.int16]
    """How many ages that class has."""
    ends: NDArray[np.int64]
    """(P, Y): the last calendar year of each row."""

    def until(self, year: int) -> "Panel":
        """What was known at the end of `year`."""
        stop = max(year + 1 - self.years.start, 1)
        rates = np.where((self.ends <= year)[:, :stop, None], self.rates[:, :stop], np.nan)
        rest: Any = (self.women, self.classes, self.widths, self.ends)
        return Panel(self.keys, self.years[:stop], self.ages, rates, *(a[:, :stop] for a in rest))

    def main(self, values: Any) -> Any:
        """The part of an array, with age as its last axis, that is at `AGES`."""
        return values[..., AGES[0] - self.ages.start : AGES[-1] + 1 - self.ages.start]

    def are_parts(self) -> NDArray[np.bool_]:
        """(P,): whether each population is one birth order."""
        orders = self.keys.get("order", pd.Series("total", self.keys.index))
        return (orders != "total").to_numpy()

    def names(self, chosen: Any) -> str:
        """Some of the populations, for a message."""
        return listing(labels(self.keys[chosen]))


def end_years(table: pd.DataFrame) -> NDArray[np.int64]:
    """The calendar year in which each row ends."""
    if "period_length" in table:
        return table["year"].to_numpy() + table["period_length"].to_numpy() - 1
    if "year" in table:
        return table["year"].to_numpy()
    return table["cohort"].to_numpy() + table["age"].to_numpy() + table["width"].to_numpy()


def last_year(table: pd.DataFrame) -> int:
    """The last year that has a rate."""
    years = end_years(table)[~np.isnan(table["rate"].to_numpy())]
    if not len(years):
        raise InputError("the table has no rates; births need an exposure to go with them")
    return int(years.max())


def split_groups(table: pd.DataFrame, year: int) -> pd.DataFrame:
    """Single ages, with the `class_age` and `class_width` that each came from, if it has groups.

    Rates that end after `year`, and those of nobody, become missing and shape no others.
    """
    age, width = table["age"].to_numpy(), table["width"].to_numpy()
    if (width == 1).all():
        return table
    hidden = (end_years(table) > year) | np.asarray(table.get("exposure", 1) <= 0)
    masked = {name: table[name].mask(hidden) for name in ("rate", "births") if name in table}
    single = graduate(table.assign(**masked))
    return single.assign(class_age=np.repeat(age, width), class_width=np.repeat(width, width))


def to_panel(table: pd.DataFrame, year: int | None, years: int) -> Panel:
    """Each population's last `years` years, of those that end by `year`."""
    keys, of_row = split(table, population_keys(table))
    end, known = end_years(table), ~np.isnan(table["rate"].to_numpy())
    if year is None:
        year = last_year(table)
    elif year < (first := end[known].min(initial=last_year(table))):
        raise InputError(f"no rates up to {year}; the first end in {first}")
    known &= end <= year
    if "exposure" in table:
        known &= ~(table["exposure"].to_numpy() <= 0)
    starts = np.searchsorted(of_row, np.arange(len(keys)))
    last = np.maximum.reduceat(np.where(known, end, end.min()), starts)
    known &= end > last[of_row] - years
    single = split_groups(table if known.all() else table[known].reset_index(drop=True), year)
    of_row = np.repeat(of_row[known], table["width"].to_numpy()[known])

    end, age = end_years(single), single["age"].to_numpy()
    length = np.asarray(single.get("period_length", 1))
    middle = end - length // 2
    span = range(middle.min(initial=last.max()), last.max() + 1)
    ages = range(age.min(initial=AGES[0]), age.max(initial=AGES[-1]) + 1)
    place = (of_row, middle - span.start, age - ages.start)
    rates, women = np.full((2, len(keys), len(span), len(ages)), np.nan)
    classes, ends = np.full(rates.shape, -1, np.int16), np.tile(span, (len(keys), 1))
    rates[place], ends[place[:2]] = single["rate"].to_numpy(), end
    widths = np.ones_like(classes)
    classes[place], widths[place] = single.get("class_age", age), single.get("class_width", 1)
    if "exposure" in single:
        women[place] = single["exposure"].to_numpy() / length
    return Panel(keys, span, ages, rates, women, classes, widths, ends)


class History(NamedTuple):
    """A panel at `AGES`, with its gaps filled."""

    panel: Panel
    rates: Floats
    """(P, Y, A), NaN before a population's first year."""
    observed: NDArray[np.bool_]
    """(P, Y): the years in which nearly all of a population's ages are known."""
    seen: NDArray[np.bool_]
    """(P, A): the ages that it has."""
    origin: NDArray[np.intp]
    """(P,): the place of its last observed year."""
    implied_women: Floats
    """(P,): what stands in for an unknown number of women of each age."""
    emptied: NDArray[np.bool_]
    """(P,): whether a year of zeros was taken for missing."""
    status: NDArray[np.intp]

    def windows(self, population: Any, origin: Any) -> Floats:
        """(N, WINDOW, A): the years up to each origin, the latest first."""
        count, _, ages = self.rates.shape
        before = np.full((count, WINDOW - 1, ages), np.nan, self.rates.dtype)
        years = sliding_window_view(np.concatenate([self.rates[:, ::-1], before], 1), WINDOW, 1)
        return years.mT[population, -1 - origin]

    def last_rates(self) -> Floats:
        """(P, all ages): the panel's own rates at each origin, with their gaps."""
        return self.panel.rates[np.arange(len(self.origin)), self.origin]

    def origin_years(self) -> NDArray[np.intp]:
        """(P,): the year of each origin, which for a longer period is its middle."""
        return self.panel.years.start + self.origin

    def last_years(self) -> NDArray[np.int64]:
        """(P,): the calendar year in which each population's data end."""
        return self.panel.ends[np.arange(len(self.origin)), self.origin]


def fill(panel: Panel) -> History:
    """Bridge each age's gaps along the years, and say which populations cannot be projected."""
    rates = panel.main(panel.rates).copy()
    # A few women can have more births than there are of them.
    impossible = ((panel.rates < 0) | ((panel.rates > 1) & ~(panel.women < _FEW_WOMEN))).any(axis=2)
    rates[impossible] = np.nan
    women, implied = panel.main(panel.women), np.full(len(rates), float(ASSUMED_WOMEN))
    for each in np.flatnonzero((np.isnan(women) & ~np.isnan(rates)).any(axis=(1, 2))):
        implied[each] = women_implied(rates[each], panel.main(panel.widths)[each])
    empty = empty_years(rates, women, implied)
    rates[empty] = np.nan

    count = (~np.isnan(rates)).sum(axis=2)
    observed = (count > 0) & (count >= 0.7 * count.max(axis=1, keepdims=True))
    row, year = np.arange(len(rates)), np.arange(len(panel.years))
    origin = year[-1] - observed[:, ::-1].argmax(axis=1)
    inside = (year >= observed.argmax(axis=1)[:, None]) & (year <= origin[:, None])
    rates[~inside] = np.nan
    seen = ~np.isnan(rates).all(axis=1)
    if (gappy := (np.isnan(rates) & inside[..., None]).any(axis=(1, 2))).any():
        filled, distance, side = bridge(bridge(rates[gappy], axis=1).filled, axis=2)
        filled *= np.where(side == 0, 1, 0.6**distance)
        rates[gappy] = np.where(inside[gappy, :, None], filled, np.nan)

    recent = observed & (year > origin[:, None] - WINDOW)
    covered = (recent * (2 * (panel.ends - panel.years) + 1)).sum(axis=1)
    lately = recent & (year > origin[:, None] - 2 * FEWEST_YEARS)
    typical = (
        np.where(lately[..., None], rates, 0).sum(axis=1) / lately.sum(axis=1).clip(1)[:, None]
    )
    first, last = seen.argmax(axis=1), len(AGES) - 1 - seen[:, ::-1].argmax(axis=1)
    edge = np.maximum(typical[row, first] * (first > 0), typical[row, last] * (AGES[last] < 44))
    faults = {
        Status.rate_out_of_range: (impossible & (year > origin[:, None] - FEWEST_YEARS)).any(1),
        Status.no_data: ~observed.any(axis=1),
        Status.too_few_years: (inside.sum(axis=1) < FEWEST_YEARS)
        | ((recent.sum(axis=1) < FEWEST_YEARS) & (covered < 2 * FEWEST_YEARS)),
        Status.no_births: ~(typical > 0).any(axis=1),
        Status.too_few_ages: (2 * seen.sum(axis=1) < len(AGES))
        | (edge > _CUT_OFF * typical.max(axis=1)),
        Status.implausible_tfr: typical.sum(axis=1) > HIGHEST_TFR,
    }
    status = np.select(list(faults.values()), list(faults))
    return History(panel, rates, observed, seen, origin, implied, np.any(empty, axis=1), status)


class Classes(NamedTuple):
    """The age classes that are reported: (P, K), padded with classes of width 0."""

    age: NDArray[np.int64]
    width: NDArray[np.int64]
    weights: Floats
    """(P, K, A): each class's rate as a sum over the rates at `AGES`."""


def single_ages(history: History, years: np.ndarray) -> tuple[Floats, NDArray[np.bool_]]:
    """The weights (P, all ages, A) that give the rate at each of a panel's ages, and which exist.

    An age outside `AGES` keeps its ratio to its neighbours there, over each population's last
    `years` (P, all ages) years.
    """
    panel = history.panel
    ages, year = np.array(panel.ages), np.arange(len(panel.years))
    outer = ~np.isin(ages, AGES)
    near = np.exp(-np.abs(ages[outer, None] - AGES) / 2)
    ago = np.where(history.observed, history.origin[:, None] - year, np.inf)[..., None]
    own = np.where(ago < years[:, None, outer], panel.rates[..., outer], np.nan)
    beside = np.where(np.isnan(own), 0, history.rates @ near.T).sum(axis=1)
    ratio = np.nansum(own, axis=1) / np.where(beside > 0, beside, np.inf)
    weights = np.tile((ages[:, None] == AGES).astype(float), (len(own), 1, 1))
    weights[:, outer] = ratio[..., None] * near
    exists = np.zeros(weights.shape[:2], dtype=bool)
    exists[:, outer], exists[:, ~outer] = ~np.isnan(own).all(axis=1), history.seen
    return weights, exists


def classes_of(history: History, years: np.ndarray, by_single_ages: bool) -> Classes:
    """The classes of each population's last year, or their single ages."""
    weights, exists = single_ages(history, years)
    ages, row = np.array(history.panel.ages), np.arange(len(exists))
    first = history.panel.classes[row, history.origin]
    starts = exists & (by_single_ages | (first < 0) | (first == ages))
    number = np.where(exists, starts.cumsum(axis=1) - 1, -1)
    member = number[:, None] == np.arange(max(number.max() + 1, 1))[:, None]
    width = member.sum(axis=2)
    return Classes(ages[member.argmax(axis=2)], width, member @ weights / width.clip(1)[..., None])
