"""Records: one row per series and age label, with a column per measure."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading.formats.grid import Codes
from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.layout.columns import Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.indicators import MEASURES
from fertjax.data.reading.request import Account, counted, option
from fertjax.data.reading.values.labels import age_label
from fertjax.data.series import KEYS, time_key
from fertjax.runtime.messages import listing

_BLOCK = 1 << 16


@dataclass
class Records:
    """A table on its way to being tidy.

    `table` is sorted. It has the keys (text as categories), `low` and `high` for the ages, `line`,
    `bare` and a column for each measure. `lexis` may still be `TR`, for triangles.
    """

    table: pd.DataFrame
    sheet: Sheet
    layout: Layout
    account: Account
    rate_texts: list[str]
    """Where the scale of the rates may be stated, the most specific first."""
    aliases: dict[str, str]
    has_population: bool
    may_be_counts: bool = False
    exposure_texts: Sequence[str] = ()
    """What the exposure is called."""
    summaries: pd.DataFrame | None = None
    """What the file says of whole series: their keys, `measure`, `kind`, `value` and `source`."""
    open_below: bool = False
    open_above: bool = False
    """Whether the last class was written as an open group."""

    def with_table(self, table: pd.DataFrame) -> "Records":
        """The same source, one step further."""
        return replace(self, table=table.reset_index(drop=True))

    def describe(self, row: int, with_age: bool = True) -> str:
        """`USA 1963, age 15-19`."""
        record = self.table.iloc[row]
        names = [str(record["population"])] if self.has_population else []
        names += [f"order {record['order']}"] if "order" in record else []
        names += [f"{key} {record[key]}" for key in ("year", "cohort") if record.get(key, 0) > 0]
        if with_age and record["high"]:
            names.append(f"age {age_label(record['low'], record['high'])}")
        return ", ".join(names) or "the table"

    def fail(self, row: int, cause: str) -> NoReturn:
        """Raise the error for one record."""
        self.sheet.body.fail(self.table["line"].iat[row], f"{self.describe(row)} {cause}")  # type: ignore[arg-type]


def age_bounds(low: Codes, high: Codes) -> list[tuple[int, int]]:
    """The distinct classes, in order."""
    codes: set[int] = set()
    for rows in (slice(at, at + _BLOCK) for at in range(0, len(low), _BLOCK)):
        codes.update(np.flatnonzero(np.bincount((low[rows] + 1) * 256 + high[rows])).tolist())
    return [(code // 256 - 1, code % 256) for code in sorted(codes)]


def pivot(
    cells: Records, measure: Codes, values: NDArray[np.float64], row: Codes, column: Codes
) -> Records:
    """Sort the value cells and put the measures of one series and age side by side."""
    table = cells.table
    key = series_keys.series_of(
        table, ["population", "order", "lexis", time_key(table), "low", "high"]
    )
    if "cohort" in table and "year" in table:
        key = series_keys.combine([key, -table["cohort"].to_numpy()])
    full = key * len(MEASURES) + measure
    order = np.argsort(full, kind="stable")
    if len(twice := np.flatnonzero(~series_keys.starts(full[order]))):
        at = twice[np.argmin(order[twice])]
        _refuse_duplicate(cells, order[at - 1], order[at], len(twice), row, column)
    first = series_keys.starts(key[order])
    target = np.empty(len(order), dtype=np.intp)
    target[order] = np.cumsum(first) - 1
    table = table.take(order[first])
    for code in np.flatnonzero(np.bincount(measure)):
        spread = np.full(len(table), np.nan)
        spread[target[measure == code]] = values[measure == code]
        table[MEASURES[code]] = spread
    if {"births", "exposure"} <= set(table) and not cells.layout.is_tidy:
        _absent_births_as_zeros(table, target[measure == MEASURES.index("births")], cells.account)
    # All women are at risk of a birth of any order.
    if "order" in table and "exposure" in table and not cells.layout.is_tidy:
        women = series_keys.series_of(
            table, ["population", "lexis", "year", "cohort", "low", "high"]
        )
        shared = table["exposure"].groupby(women).transform("first")
        table["exposure"] = table["exposure"].fillna(shared)
    return cells.with_table(table)


def _absent_births_as_zeros(table: pd.DataFrame, present: Codes, account: Account) -> None:
    """Where births and women have rows of their own, an age with only women had no births."""
    absent = np.ones(len(table), dtype=bool)
    absent[present] = False
    if not absent.any():
        return
    low, high = table["low"].to_numpy(), table["high"].to_numpy()
    series = pd.factorize(series_keys.series_of(table, KEYS))[0]
    usual = np.isin(low * 256 + high, (low * 256 + high)[present])
    usual |= (high - low == 1) & (high - low == 1)[present].all() & (low >= 15) & (low < 50)
    absent &= usual & np.isin(series, series[present]) & table["exposure"].notna().to_numpy()
    if absent.any():
        table["births"] = np.where(absent, 0, table["births"])
        ages = counted(int(absent.sum()), "age")
        account.assume("Ages", f"{ages} with women and no row of births are read as zero births")


def _refuse_duplicate(
    cells: Records, first: int, second: int, count: int, row: Codes, column: Codes
) -> NoReturn:
    body, layout = cells.sheet.body, cells.layout
    if row[first] == row[second]:
        one, other = (layout.values[column[each]] for each in (first, second))
        how = option("--drop", other.position + 1)
        cause = f"columns {one.name} and {other.name} both give it; {how} leaves the second out"
        cells.fail(second, f"is a duplicate: {cause}")
    before, after = body.texts(body.codes[row[first]]), body.texts(body.codes[row[second]])
    columns = [*layout.others, *layout.keys.values()]
    differing = [c for c in columns if before[c.position] != after[c.position]]
    line = body.lines[row[second]]
    hint = (
        f"; remove one, or add a column that tells them apart (--cells 1:{line - 1} reads the rows "
        "above it)"
    )
    if differing:
        key = min(differing, key=lambda each: len(set(each.sample)))
        hint = (
            f"; they differ in {listing(c.name for c in differing)}, which does not split the "
            f"table into series; {option('--where', f'{key.handle}!={after[key.position]}')} "
            "leaves the second out"
        )
    cells.fail(
        second,
        f"is a duplicate of {body.where(body.lines[row[first]])}"
        + (f" (one of {count:,})" if count > 1 else "")
        + hint,
    )
