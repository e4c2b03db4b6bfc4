"""From a grid to records: one row per series and age label, with a column per measure."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading import facets, keys, words
from fertjax.data.reading.columns import Layout, find_layout
from fertjax.data.reading.dates import date_values
from fertjax.data.reading.grid import Codes, Facet, Grid, check_size
from fertjax.data.reading.header import Sheet, cut
from fertjax.data.reading.labels import OPEN_ABOVE, OPEN_BELOW, Age
from fertjax.data.reading.measures import MEASURES, find_measures, name_values, refuse
from fertjax.data.reading.numbers import parse_numbers, spellings
from fertjax.data.reading.request import Account, Request, counted
from fertjax.data.reading.rows import Rows, find_rows, is_total
from fertjax.data.series import KEYS
from fertjax.runtime.messages import listing

_CENTRAL_AGE = 27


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

    def with_table(self, table: pd.DataFrame) -> "Records":
        """The same source, one step further."""
        return replace(self, table=table.reset_index(drop=True))

    def describe(self, row: int) -> str:
        """`USA 1963, age 15-19`."""
        record = self.table.iloc[row]
        names = [str(record["population"])] if self.has_population else []
        names += [f"order {record['order']}"] if "order" in record else []
        names += [f"{key} {record[key]}" for key in ("year", "cohort") if record.get(key, 0) > 0]
        names += [f"age {age_label(record['low'], record['high'])}"] if record["high"] else []
        return ", ".join(names)

    def fail(self, row: int, cause: str) -> NoReturn:
        """Raise the error for one record."""
        self.sheet.body.fail(self.table["line"].iat[row], f"{self.describe(row)} {cause}")  # type: ignore[arg-type]


def age_label(low: int, high: int) -> str:
    """`25`, `15-19`, `under 20`, `50+`."""
    if low == OPEN_BELOW:
        return f"under {high}"
    return f"{low}+" if high == OPEN_ABOVE else f"{low}-{high - 1}" if high > low + 1 else f"{low}"


def read_records(grid: Grid, request: Request, account: Account) -> Records:
    """Understand one grid."""
    sheet = cut(grid, request)
    body, layout = sheet.body, find_layout(sheet, request, account)
    _check_layout(sheet, layout, request)
    _state_layout(sheet, layout, account)
    check_size(body.name, rows=len(body.codes) * len(layout.values) if layout.across else 0)
    cells = spellings(body, body.codes[:, [column.position for column in layout.values]])
    rows = find_rows(body, sheet.headings, layout, cells, account)
    found = facets.gather(sheet, layout, rows, account)
    measures = find_measures(sheet, layout, found.of_rows, rows.kept, request, account)
    kept = rows.kept & (measures.codes >= 0) & ~_total_columns(layout)
    if not kept.any():
        raise refuse(sheet, "has no rows with an age and a value")
    row, column = np.nonzero(kept)

    def spread(array: Any) -> NDArray[Any]:
        """One entry per value cell."""
        whole = np.broadcast_to(array, kept.shape)
        return whole.ravel() if len(row) == kept.size else whole[kept]

    def flat(each: Facet) -> Facet:
        return each._replace(codes=spread(each.codes))

    measure, spelled, values = spread(measures.codes), spread(cells.codes), np.empty(len(row))
    names = {code: MEASURES[code] for code in np.flatnonzero(np.bincount(measure)).tolist()}
    sure = True
    for code, name in names.items():
        (at,) = np.nonzero(measure == code)
        values[at] = parse_numbers(
            cells,
            spelled[at],
            lambda i, at=at: (body.lines[row[at[i]]], layout.values[column[at[i]]].name),
            name in ("births", "exposure") or request.companion == "exposure",
            request.decimal,
            body,
            account,
        )
        if name == "unnamed":
            names[code], sure = name_values(values[at], measures, sheet, request)
        values[at] *= _multiplier(
            names[code], measures.texts[name], measures.context, sheet, account
        )
    measure = np.array([MEASURES.index(names.get(c, "rate")) for c in range(len(MEASURES))])[
        measure
    ]
    low, high, bare = (spread(part) for part in _bounds(body, layout, rows))
    lexis = found.lexis and flat(found.lexis)
    times = {role: spread(years) for role, years in rows.times.items()}
    cell = date_values(
        sheet, layout, measures.context, times, lexis, (low, high), (row, column), request, account
    )
    cell |= {"order": flat(found.order)} if found.order else {}
    main = found.population and flat(found.population)
    if main:
        cell["population"] = main
    varying = [each for each in found.of_rows + found.of_columns if len(each.labels) > 1]
    varying = [flat(_without_measures(each, measures.texts)) for each in varying]
    series = keys.combine([measure, *(_codes(cell[key]) for key in KEYS if key in cell)])
    central = (cell["low"] <= _CENTRAL_AGE) & (cell["high"] > _CENTRAL_AGE)
    further = keys.splitting_keys(series, cell["low"] * 256 + cell["high"], central, varying)
    population = keys.name_populations(main, further, facets.default_population(sheet))
    if further:
        example = next((name for name in population.labels if main and name not in main.labels), "")
        by = listing(each.name for each in further)
        example = example or population.labels[population.codes[0]]
        tell = account.state if request.companion else account.assume
        tell("Columns", f"the series are split by {by}, as in {example!r}")
    cell |= {"population": population, "line": body.lines[row], "bare": bare}
    places = {c.name for c in layout.others if c.role == "population"}
    records = Records(
        pd.DataFrame({name: _column(each, len(row)) for name, each in cell.items()}, copy=False),
        sheet,
        layout,
        account,
        [*measures.texts["rate"], *measures.texts["unnamed"], *measures.context],
        keys.find_aliases(population, [each for each in varying if each.name in places]),
        has_population=bool(main or further),
        may_be_counts=not sure,
    )
    _state_unused(layout, further, account)
    return _pivot(records, measure, values, row, column)


def _check_layout(sheet: Sheet, layout: Layout, request: Request) -> None:
    has_age = "age" in layout.keys.keys() | layout.across
    has_both_dates = "cohort" in layout.keys and ("year" in layout.keys or "time" in layout.across)
    if request.companion == "tfr" and has_age:
        raise refuse(sheet, "has ages, so it is no table of total fertility rates")
    if not (has_age or has_both_dates or request.companion == "tfr"):
        raise refuse(sheet, "no ages found (name their column with --column age=NAME)")
    if not layout.values:
        wanted = request.companion or "rates or births"
        role = "exposure" if request.companion == "exposure" else "rate"
        raise refuse(sheet, f"no {wanted} found (name their column with --column {role}=NAME)")


def _state_layout(sheet: Sheet, layout: Layout, account: Account) -> None:
    across = " and ".join({"age": "ages", "time": "years"}[each] for each in sorted(layout.across))
    shape = f"wide, with {across} across" if across else "long"
    place = f"; header at {sheet.body.where(sheet.header_line)}" if sheet.header_line > 0 else ""
    account.state("Layout", shape + place)
    if sheet.title:
        account.state("Title", f"{sheet.title[0][:150]} ({counted(len(sheet.title), 'row')})")
    roles = [f"{role} = {column.name}" for role, column in layout.keys.items()]
    names = [column.name for column in layout.values]
    shown = listing(names) if len(names) < 7 else f"{names[0]} to {names[-1]}"
    account.state("Columns", "; ".join([*roles, f"values = {shown}"]))


def _state_unused(layout: Layout, further: list[Facet], account: Account) -> None:
    used = {each.name for each in further}
    if unused := [column.name for column in layout.others if column.name not in used]:
        account.state("Columns", f"neither keys nor values: {listing(unused)}")


def _total_columns(layout: Layout) -> NDArray[np.bool_]:
    ages = [
        (column.age if "age" in layout.across else None) or Age(0, 0) for column in layout.values
    ]
    return np.array([[is_total(age) or age.low >= 80 for age in ages]])


def _multiplier(
    measure: str, texts: list[str], context: list[str], sheet: Sheet, account: Account
) -> int:
    """Counts are sometimes given in thousands; the UN's CSV does so without saying."""
    if measure not in ("births", "exposure"):
        return 1
    headings = {words.plain(parts[-1]) for parts in sheet.headings}
    about = [text for text in context if words.measure_of(text) in (None, measure)]
    stated = any(words.THOUSANDS.search(words.plain(text)) for text in texts + about)
    if not (stated or {"loc id", "pasfr"} <= headings):
        return 1
    account.assume("Scale", f"the {measure} are read as thousands")
    return 1000


def _bounds(body: Grid, layout: Layout, rows: Rows) -> tuple[Codes, Codes, Codes]:
    """The ages of each row, widened by a column of widths or of last ages."""
    role = next((role for role in ("width", "last_age") if role in layout.keys), None)
    if role is None or not rows.bare.any():
        return rows.low, rows.high, rows.bare
    labels = body.column(role, body.codes[:, layout.keys[role].position])
    parsed = pd.to_numeric(pd.Series(labels.labels, dtype=object), errors="coerce")
    number = parsed.to_numpy(dtype=float)[labels.codes]
    width = number if role == "width" else number - rows.low + 1
    # The Human Fertility Collection marks open groups with -99 and 99, the UN with -1.
    below, above = number == -99, np.isin(number, (99, -1)) & (not layout.is_tidy)
    above |= labels.each(lambda label: not label) & (role == "last_age")
    proper = (width >= 1) & (width <= 60) & (width == np.round(width))
    if (bad := rows.kept & rows.bare & ~(proper | below | above)).any():
        first = int(np.argmax(bad))
        label = labels.labels[labels.codes[first, 0]]
        body.fail(body.lines[first], f"{label!r} in {layout.keys[role].name} gives no age group")
    high = np.where(above, OPEN_ABOVE, rows.low + np.where(proper, width, 1).astype(np.int32))
    low = np.where(rows.bare & below, OPEN_BELOW, rows.low)
    return low, np.where(rows.bare, high, rows.high), np.zeros_like(rows.bare)


def _without_measures(each: Facet, texts: dict[str, list[str]]) -> Facet:
    naming = {text for named in texts.values() for text in named}
    if naming.isdisjoint(each.labels):
        return each
    return each.renamed(words.without_measure)


def _codes(each: Facet | Codes) -> Codes:
    return each.codes if isinstance(each, Facet) else each


def _column(each: Facet | Codes, size: int) -> Any:
    return keys.categorical(each, size) if isinstance(each, Facet) else each


def _pivot(
    cells: Records, measure: Codes, values: NDArray[np.float64], row: Codes, column: Codes
) -> Records:
    """Sort the value cells and put the measures of one series and age side by side."""
    table = cells.table
    key = keys.series_of(
        table, ["population", "order", "lexis", *_sort_dates(table), "low", "high"]
    )
    if "cohort" in table and "year" in table:
        key = keys.combine([key, -table["cohort"].to_numpy()])
    full = key * len(MEASURES) + measure
    order = np.argsort(full, kind="stable")
    if len(twice := np.flatnonzero(~keys.starts(full[order]))):
        at = twice[np.argmin(order[twice])]
        _refuse_duplicate(cells, order[at - 1], order[at], len(twice), row, column)
    first = keys.starts(key[order])
    target = np.empty(len(order), dtype=np.intp)
    target[order] = np.cumsum(first) - 1
    table = table.take(order[first])
    for code in np.flatnonzero(np.bincount(measure)):
        spread = np.full(len(table), np.nan)
        spread[target[measure == code]] = values[measure == code]
        table[MEASURES[code]] = spread
    if "order" in table and "exposure" in table:  # All women are at risk of a birth of any order.
        women = keys.series_of(table, ["population", "lexis", "year", "cohort", "low", "high"])
        shared = table["exposure"].groupby(women).transform("first")
        table["exposure"] = table["exposure"].fillna(
            table["exposure"] if cells.layout.is_tidy else shared
        )
    return cells.with_table(table)


def _sort_dates(table: pd.DataFrame) -> list[str]:
    return ["year" if "year" in table else "cohort"]


def _refuse_duplicate(
    cells: Records, first: int, second: int, count: int, row: Codes, column: Codes
) -> NoReturn:
    body, layout = cells.sheet.body, cells.layout
    if row[first] == row[second]:
        names = [layout.values[column[each]].name for each in (first, second)]
        cells.fail(second, f"is a duplicate: columns {names[0]} and {names[1]} both give it")
    before, after = body.texts(body.codes[row[first]]), body.texts(body.codes[row[second]])
    differing = [c.name for c in layout.others if before[c.position] != after[c.position]]
    hint = f"; they differ in {listing(differing)}, which does not split the table into series"
    cells.fail(
        second,
        f"is a duplicate of {body.where(body.lines[row[first]])}"
        + (f" (one of {count:,})" if count > 1 else "")
        + (hint if differing else "; remove one, or add a column that tells them apart"),
    )
