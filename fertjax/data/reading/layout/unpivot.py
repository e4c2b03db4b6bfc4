"""From a grid to records: give every value cell its measure, age, date and series."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.checks.subject import check_repeated_keys, check_subject, check_titles
from fertjax.data.reading.checks.summaries import link_summaries, zeros_for_dashes
from fertjax.data.reading.formats.grid import Cells, Codes, Facet, Grid, check_size
from fertjax.data.reading.layout import headings, series_keys
from fertjax.data.reading.layout.column_roles import find_layout
from fertjax.data.reading.layout.columns import Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.indicators import (
    MEASURES,
    Measures,
    are_counts,
    find_measures,
    name_values,
    refuse,
)
from fertjax.data.reading.layout.rows.labels import Rows, find_rows
from fertjax.data.reading.request import Account, Request, counted, option
from fertjax.data.reading.scale.units import multiplier, to_one_unit
from fertjax.data.reading.values.dates import date_values
from fertjax.data.reading.values.labels import OPEN_ABOVE, OPEN_BELOW, Age, is_total
from fertjax.data.reading.values.numbers import NumberReader, spellings
from fertjax.data.reading.values.parts import add_parts, both_sexes_only, check_totals, find_parts
from fertjax.data.reading.values.records import Records, pivot
from fertjax.data.series import KEYS
from fertjax.runtime.messages import listing

_CENTRAL_AGE = 27


def read_records(sheet: Sheet, request: Request, account: Account) -> Records:
    """Understand one table."""
    body, layout = sheet.body, find_layout(sheet, request, account)
    _check_layout(sheet, layout, request)
    check_repeated_keys(sheet, layout)
    _state_layout(sheet, layout, account)
    check_titles(sheet, request, account)
    check_subject(sheet, layout, request, account)
    check_size(body.name, rows=len(body.codes) * len(layout.values) if layout.across else 0)
    positions = [column.position for column in layout.values]
    block = spellings(body, body.codes[:, positions], request.missing)
    rows = find_rows(sheet, layout, block, account)
    found = headings.gather(sheet, layout, rows, account)
    measures = find_measures(sheet, layout, found.of_rows, rows.kept, request, account)
    candidates = [each for each in found.of_rows + found.of_columns if len(each.labels) > 1]
    divided = _gives_rates(measures, sheet, layout, request)
    parts = find_parts(layout, rows, candidates, divided)
    named = {"population": found.population, "order": found.order}
    if parts is not None:
        check_totals(sheet, layout, rows, parts, [x for x in named.values() if x], account)
    kept = rows.kept & (measures.codes >= 0) & ~_total_columns(layout, account)
    if divided and request.has_exposure:
        kept = kept & both_sexes_only(rows, candidates, account)
    cells = Cells(kept if parts is None else kept & parts.kept)
    if not len(cells.row):
        raise refuse(sheet, "has no rows with an age and a value (--header ROWS says where it is)")
    numbers = NumberReader(block, request.decimal, body, account)
    measure, values, sure = _values(cells, numbers, measures, sheet, layout, candidates, request)
    are_rates = measure == MEASURES.index("rate")
    unit = [] if request.per else to_one_unit(values, are_rates, cells, layout, candidates, account)
    low, high, bare = map(cells.spread, _bounds(body, layout, rows))
    times = {role: cells.spread(years) for role, years in rows.times.items()}
    lexis, places = found.lexis and cells.flat(found.lexis), (cells.row, cells.column)
    fields = date_values(
        sheet, layout, measures.context, times, lexis, (low, high), places, request, account
    )
    fields |= {name: cells.flat(each) for name, each in named.items() if each}
    if "population" in fields and not layout.is_tidy:
        place = [_codes(fields[key]) for key in (*KEYS[1:], "low", "high") if key in fields]
        fields["population"] = series_keys.one_spelling(
            fields["population"], [measure, *place], account
        )
    candidates = [
        _without_measures(each, measures.texts)
        for each in candidates
        if parts is None or all(each is not source for source in parts.sources)
    ]
    apart = [measure, *([cells.spread(parts.codes)] if parts else [])]
    further, repeats = _further_keys(fields, apart, values, cells, candidates, found.of_sources)
    main = fields.get("population")
    default = headings.default_population(sheet)
    population = series_keys.name_populations(main, list(map(cells.flat, further)), default)
    _state_keys(layout, main, further, population, request, account)
    fields |= {"population": population, "line": cells.spread(body.lines[:, None]), "bare": bare}
    if region := headings.find_region(sheet, layout, rows, further, account):
        fields["region"] = cells.flat(region)
    other_names = {column.name for column in layout.others if column.role == "population"}
    aliases = [cells.flat(each) for each in candidates if each.name in other_names]
    table = {name: _column(each, len(values)) for name, each in fields.items()}
    records = Records(
        pd.DataFrame(table, copy=False),
        sheet,
        layout,
        account,
        rate_texts=[*unit, *measures.texts["rate"], *measures.texts["unnamed"], *measures.context],
        aliases=series_keys.find_aliases(population, aliases),
        has_population=bool(main or further),
        may_be_counts=not sure,
        exposure_texts=measures.texts["exposure"] or measures.context,
    )
    read = np.ones(len(values), dtype=bool) if repeats is None else ~repeats
    if repeats is not None:
        where = body.where(body.lines[cells.row[repeats][0]])
        account.assume("Set aside", f"set aside rows that repeat a schedule, from {where}")
    if parts is not None:
        values, read = add_parts(records, parts, cells.spread(parts.codes), measure, values, read)
    elif not request.companion:
        keys = [each for each in (*named.values(), found.lexis, *further) if each]
        records.summaries = link_summaries(records, rows, cells, keys, measures, measure, numbers)
        if not {*request.missing} & {*"-–—"}:
            zeros_for_dashes(records, measure, values, cells.spread(block.dashes()) & read)
    if read.all():
        return pivot(records, measure, values, cells.row, cells.column)
    records = records.with_table(records.table[read])
    return pivot(records, measure[read], values[read], cells.row[read], cells.column[read])


def _gives_rates(measures: Measures, sheet: Sheet, layout: Layout, request: Request) -> bool:
    """Whether the values are counts that will be divided by women, and so must be of both sexes."""
    names = [name for name, texts in measures.texts.items() if texts]
    said = [are_counts(name, measures, sheet, request) for name in names]
    whole = all(column.is_whole for column in layout.values)
    divided = not request.companion and (request.has_exposure or "exposure" in names)
    return divided and all(each or (each is None and whole) for each in said)


def _values(
    cells: Cells,
    numbers: NumberReader,
    measures: Measures,
    sheet: Sheet,
    layout: Layout,
    facets: list[Facet],
    request: Request,
) -> tuple[Codes, NDArray[np.float64], bool]:
    """The measure and the value of each cell, and whether the measures are more than a default."""
    stated, spelled = cells.spread(measures.codes), cells.spread(numbers.cells.codes)
    measure, values, sure = stated.copy(), np.empty(len(stated)), True
    for code in np.flatnonzero(np.bincount(stated)):
        at, name = np.flatnonzero(stated == code), MEASURES[code]

        def place(index: int, at: Codes = at) -> tuple[int, str]:
            cell = at[index]
            return sheet.body.lines[cells.row[cell]], layout.values[cells.column[cell]].name

        def per_value(codes: Codes, at: Codes = at) -> Codes:
            return cells.spread(codes)[at]

        counts = are_counts(name, measures, sheet, request)
        parsed, texts = numbers.parse(spelled[at], place, counts), measures.texts[name]
        if name == "unnamed":
            name, sure = name_values(parsed, measures, sheet, request)
            measure[at] = MEASURES.index(name)
        values[at] = parsed * multiplier(
            name, texts, measures.context, layout, facets, per_value, numbers.account
        )
    return measure, values, sure


def _further_keys(
    fields: dict[str, Any],
    apart: list[Codes],
    values: NDArray[np.float64],
    cells: Cells,
    candidates: list[Facet],
    sources: list[Facet],
) -> tuple[list[Facet], NDArray[np.bool_] | None]:
    """The facets that split the series, and the cells that only repeat others under a new label."""
    if not candidates and not sources:
        return [], None
    series = series_keys.combine([*apart, *(_codes(fields[key]) for key in KEYS if key in fields)])
    age = fields["low"] * 256 + fields["high"]
    central = (fields["low"] <= _CENTRAL_AGE) & (fields["high"] > _CENTRAL_AGE)

    def splitting(facets: list[Facet]) -> list[Facet]:
        flat = list(map(cells.flat, facets))
        chosen = series_keys.splitting_keys(series, age, central, flat)
        return [
            each for each, twin in zip(facets, flat, strict=True) if id(twin) in map(id, chosen)
        ]

    further = splitting(candidates)
    if not sources:
        return further, None
    key = series_keys.combine([series, age, *(cells.spread(each.codes) for each in further)])
    repeats = pd.Series(key).duplicated().to_numpy()
    if not repeats.any():
        return further, None
    labelled = series_keys.combine([key, *(cells.spread(each.codes) for each in sources)])
    equal = pd.DataFrame({"key": key, "value": values}).duplicated().to_numpy()
    if (equal == repeats).all() and not series_keys.repeats(labelled):
        return further, repeats
    return splitting([*candidates, *sources]), None


def _check_layout(sheet: Sheet, layout: Layout, request: Request) -> None:
    has_both_dates = "cohort" in layout.keys and ("year" in layout.keys or "time" in layout.across)
    if request.companion == "tfr" and layout.has_ages:
        raise refuse(sheet, "has ages, so it is no table of total fertility rates")
    if not (layout.has_ages or has_both_dates or request.companion == "tfr"):
        raise refuse(
            sheet,
            "no ages found (name their column with --column age=NAME, or their columns with "
            "--age-columns D:J=15-49 if they run across; --age-rows 15-49 gives them to rows "
            "in order)",
        )
    if not layout.values:
        wanted = request.companion or "rates or births"
        how = "exposure=NAME" if request.companion == "exposure" else "rate=NAME or births=NAME"
        raise refuse(sheet, f"no {wanted} found (name their column with --column {how})")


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


def _state_keys(
    layout: Layout,
    main: Facet | None,
    further: list[Facet],
    population: Facet,
    request: Request,
    account: Account,
) -> None:
    if further:
        unchanged = set(main.labels if main else [])
        example = next((name for name in population.used() if name not in unchanged), "")
        by = listing(each.name for each in further)
        tell = account.state if request.companion else account.assume
        tell("Columns", f"the series are split by {by}, as in {example!r}")
    used = {each.name for each in further}
    used |= {column.name for column in layout.others if headings.names_region(column)}
    if unused := [column.name for column in layout.others if column.name not in used]:
        account.state("Columns", f"neither keys nor values: {listing(unused)}")


def _total_columns(layout: Layout, account: Account) -> NDArray[np.bool_]:
    ages = [
        (column.age if "age" in layout.across else None) or Age(0, 0) for column in layout.values
    ]
    for column, age in zip(layout.values, ages, strict=True):
        if is_total(age) and age.low > 15:  # It could be a wide group instead.
            account.assume("Set aside", f"set aside {column.name} as a total")
    return np.array([[is_total(age) or age.low >= 80 for age in ages]])


def _bounds(body: Grid, layout: Layout, rows: Rows) -> tuple[Codes, Codes, Codes]:
    """The ages of each row, widened by a column of widths or of last ages."""
    role = next((role for role in ("width", "last_age") if role in layout.keys), None)
    if role is None or not rows.bare.any():
        return rows.low, rows.high, rows.bare
    labels = body.column(role, body.codes[:, layout.keys[role].position])
    parsed = pd.to_numeric(pd.Series(labels.labels, dtype=object), errors="coerce")
    number = parsed.to_numpy(dtype=float)[labels.codes]
    if role == "last_age":  # 19.999 ends the age 19.
        number = np.where(number % 1 > 0.89, np.floor(number), number)
    width = number if role == "width" else number - rows.low + 1
    # The Human Fertility Collection marks open groups with -99 and 99, the UN with -1.
    below, above = number == -99, np.isin(number, (99, -1)) & (not layout.is_tidy)
    above |= labels.each(lambda label: not label) & (role == "last_age")
    proper = (width >= 1) & (width <= 60) & (width == np.round(width))
    if (bad := rows.kept & rows.bare & ~(proper | below | above)).any():
        first = int(np.argmax(bad))
        label = labels.labels[labels.codes[first, 0]]
        advice = option("--where", f"{layout.keys[role].handle}!={label}")
        body.fail(
            body.lines[first],
            f"{label!r} in {layout.keys[role].name} gives no age group; {advice} leaves it out",
        )
    high = np.where(above, OPEN_ABOVE, rows.low + np.where(proper, width, 1).astype(np.int32))
    low = np.where(rows.bare & below, OPEN_BELOW, rows.low)
    return low, np.where(rows.bare, high, rows.high), np.zeros_like(rows.bare)


def _without_measures(each: Facet, texts: dict[str, list[str]]) -> Facet:
    naming = {text for name, named in texts.items() if name != "unnamed" for text in named}
    if naming.isdisjoint(each.labels):
        return each
    return each.renamed(vocabulary.without_measure)


def _codes(each: Facet | Codes) -> Codes:
    return each.codes if isinstance(each, Facet) else each


def _column(each: Facet | Codes, size: int) -> Any:
    return series_keys.categorical(each, size) if isinstance(each, Facet) else each
