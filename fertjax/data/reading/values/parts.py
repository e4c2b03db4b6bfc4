"""Add up the parts of a year's births: its months or quarters, or its boys and girls."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import Cells, Codes, Facet
from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.layout.columns import Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.indicators import MEASURES
from fertjax.data.reading.layout.rows.labels import Rows
from fertjax.data.reading.request import Account, counted
from fertjax.data.reading.values.numbers import is_missing
from fertjax.data.reading.values.records import Records
from fertjax.data.reading.values.years import parse_month, parts_of_years
from fertjax.data.series import KEYS

_BIRTHS, _EXPOSURE, _RATE = map(MEASURES.index, ("births", "exposure", "rate"))
_UNKNOWN, _WHOLE = 13, 14
_SEXES = 16
_MOST_BY_CHANCE = 20
"""Where more births than this are expected, none is no chance."""
_UNITS = {12: "month", 4: "quarter", 2: "half-year"}


class Parts(NamedTuple):
    """Which part each value cell is, broadcast like a facet's codes."""

    codes: Codes
    """The month or quarter, plus 16 for girls."""
    in_year: int
    """12, 4, 2, or 1 if the year is not divided."""
    sources: list[Facet]
    rows_by_sex: bool
    kept: NDArray[np.bool_]
    """Beside a total for the year, only that is read."""


def find_parts(layout: Layout, rows: Rows, facets: list[Facet], both_sexes: bool) -> Parts | None:
    """The months, quarters or sexes that a column, the dates or the headings name."""
    dates = rows.dates
    if "time" in layout.across:
        across = np.arange(len(layout.values))[None, :]
        dates = Facet("dates", [column.date for column in layout.values], across)
    codes, in_year, sources = np.zeros((1, 1), dtype=np.int32), 1, []
    if dates and (found := parts_of_years(dates.labels)):
        codes, in_year = np.array(found[0])[dates.codes], found[1]
    else:
        for each in facets:
            if count := _divides_year(each, rows):
                codes, in_year, sources = each.each(part_number, np.int32), count, [each]
                break
    girls = np.array(
        [[c in layout.addends and vocabulary.sex_of(c.words) == "female" for c in layout.values]]
    )
    if by_sex := next((each for each in facets if both_sexes and _girls(each, rows)), None):
        girls, sources = by_sex.each(_girls(by_sex, rows).__eq__), [*sources, by_sex]
    if in_year == 1 and not girls.any():
        return None
    kept = np.ones((1, 1), dtype=bool)
    if ((codes == _WHOLE) & rows.kept).any():
        kept, in_year = (codes == _WHOLE) | (codes == 0), 1
    return Parts(codes + _SEXES * girls, in_year, sources, by_sex is not None, kept)


def check_totals(
    sheet: Sheet, layout: Layout, rows: Rows, parts: Parts, keys: list[Facet], account: Account
) -> None:
    """Where totals are read in place of months, a year without a total is lost."""
    if parts.kept.all():
        return
    cells = Cells(np.broadcast_to(rows.kept, (len(rows.kept), len(layout.values))))
    years = [c.year[0] if c.year and "time" in layout.across else 0 for c in layout.values]
    labels = [np.array([years]), *rows.times.values(), *(each.codes for each in keys)]
    series = series_keys.combine(map(cells.spread, labels))
    if (lost := ~np.isin(series, series[cells.spread(parts.kept)])).any():
        at = int(np.argmax(lost))
        where = sheet.body.where(sheet.body.lines[cells.row[at]])
        account.doubt(
            f"only the totals of each year are read, and {layout.values[cells.column[at]].name} at "
            f"{where} has none, so its year is left out; without the totals (--where or --drop), "
            "the parts of every year are added up"
        )


def _girls(each: Facet, rows: Rows, count: int = 2) -> str:
    """The label of the girls, in rows of boys and girls that have `count` labels in all."""
    name = vocabulary.plain(each.name)
    if each.codes.shape[0] == 1 or len(each.labels) > 200 or vocabulary.PARENT.search(name):
        return ""
    labels = each.used(rows.kept)
    return vocabulary.girls_among(name, labels) if len(labels) == count else ""


def both_sexes_only(rows: Rows, facets: list[Facet], account: Account) -> NDArray[np.bool_]:
    """Where births are given for boys, girls and both, the rows for both."""
    for each in facets:
        if _girls(each, rows, 3):
            used = each.used(rows.kept)
            both = next(x for x in used if vocabulary.girls_among(each.name, [*{*used} - {x}]))
            account.assume("Rows", f"of the births by {each.name}, only {both!r} is read")
            return each.each(both.__eq__)
    return np.ones((1, 1), dtype=bool)


def _divides_year(each: Facet, rows: Rows) -> int:
    if len(each.labels) > 40:
        return 0
    name = vocabulary.plain(each.name)
    labels = each.used(rows.kept) if each.codes.shape[0] > 1 else each.labels
    parts = [part_number(label) for label in labels if label]
    if not all(parts) or sum(part < _UNKNOWN for part in parts) < 2:
        return 0
    if vocabulary.HALF_YEAR.search(name) and {part for part in parts if part < _UNKNOWN} == {1, 2}:
        return 2
    if vocabulary.QUARTER.search(name) or all(re.fullmatch(r"Q[1-4]|\D*", x) for x in labels):
        named = sum(bool(parse_month(label)) for label in labels)
        return 12 if named > 2 else 0 if named else 4
    return 12 if vocabulary.MONTH.search(name) else 0


def part_number(label: str) -> int:
    """A month's or quarter's number; above 12 if unknown or the total, and 0 if none of these."""
    words = vocabulary.plain(label.removesuffix(".0"))
    if vocabulary.TOTAL.search(words):
        return _WHOLE
    if vocabulary.UNKNOWN.search(words) or words == "99" or (label and is_missing(label)):
        return _UNKNOWN
    number = re.fullmatch(r"\D*(\d\d?)\D*", words)
    return parse_month(words) or (int(number[1]) if number and int(number[1]) <= 12 else 0)


def add_parts(
    records: Records,
    parts: Parts,
    part: Codes,
    measure: Codes,
    values: NDArray[np.float64],
    read: NDArray[np.bool_],
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Put each year's sum in its first cell: the new values, and the cells that still count."""
    table, account = records.table, records.account
    key = series_keys.combine([series_keys.series_of(table, [*KEYS, "low", "high"]), measure])
    if series_keys.repeats(series_keys.combine([key, part])[read]):
        return values, read  # Duplicates, which are refused in the next step.
    if parts.rows_by_sex:
        males = part < _SEXES
        # Men are not exposed, and have no births where the sex is the parent's.
        read = read & ~(
            males & ((measure == _EXPOSURE) | ~np.any(values[males & (measure == _BIRTHS)] > 0))
        )
        text = "the births of the two sexes are added (--column population=NAME keeps them apart)"
        account.assume("Rows", text)
    group = pd.factorize(key)[0]
    sums = np.bincount(group, np.where(read, values, 0)).astype(float)[group]
    means = sums / np.maximum(np.bincount(group, read), 1)[group]
    births = np.where(read & (measure == _BIRTHS), values, np.nan)
    read = read & ~pd.Series(np.where(read, group, -1)).duplicated().to_numpy()
    month = part % _SEXES
    if parts.in_year == 1:
        return sums, read
    unit = _UNITS[parts.in_year]
    years = table["year" if "year" in table else "cohort"].to_numpy()
    dated = pd.Series(month).where((month > 0) & (month < _UNKNOWN))
    covered = _parts_covered(table, years, dated, births) / parts.in_year
    has_births, women = (measure == _BIRTHS).any(), measure == _EXPOSURE
    values = np.where(measure == _BIRTHS, sums, means)
    text = f"the births of {unit}s are added up to years" if has_births else f"{unit}s are averaged"
    if has_births and women.any():
        read &= measure != _RATE
        if _are_woman_years(records, parts.in_year, sums, measure):
            values[women] = sums[women]
            text += ", and so are their woman-years"
        else:
            values[women] *= covered[women]
            text += ", over the mean number of women times the part of the year covered"
    elif (measure == _RATE).any():
        account.doubt(
            f"the rates of {unit}s are averaged over each year, which is right only if they are "
            "annual rates; if they are not, give births and women"
        )
    elif has_births and (short := np.unique(years[covered < 1])).size:
        account.doubt(
            f"the births of {counted(len(short), 'year')} are those of only some {unit}s, first in "
            f"{short[0]}; --years can leave such years out"
        )
    account.assume("Years", text)
    return values, read


def _parts_covered(
    table: pd.DataFrame, years: Codes, dated: pd.Series, births: NDArray[np.float64]
) -> Codes:
    """How many parts of its year each cell's births cover.

    A month without rows had no births if they are rare, and is not covered if they are many.
    """
    covered = dated.groupby(years).transform("nunique").to_numpy()
    counted_in = dated.where(~np.isnan(births))
    for names in (KEYS, [*KEYS, "low", "high"]):
        key = series_keys.series_of(table, names)
        own = counted_in.groupby(key).transform("nunique").to_numpy()
        total = pd.Series(births).groupby(key).transform("sum").to_numpy()
        lacking = (own > 0) & (total * (covered - own) > _MOST_BY_CHANCE * own)
        covered = np.where(lacking, own, covered)
    return np.asarray(covered)


def _are_woman_years(
    records: Records, in_year: int, sums: NDArray[np.float64], measure: Codes
) -> bool:
    """As opposed to the number of women, counted anew each time."""
    if in_year < 12:
        return any(
            vocabulary.WOMAN_YEARS.search(vocabulary.plain(x)) for x in records.exposure_texts
        )
    # No population has 0.02 births per woman in a month, and hardly any so few in a year.
    return bool(np.nansum(sums[measure == _BIRTHS]) > 0.02 * np.nansum(sums[measure == _EXPOSURE]))
