"""Read the labels of the rows: their ages, their years and the headings above them."""

import re
from typing import NamedTuple

import numpy as np

from fertjax.data.reading.formats.grid import Codes, Facet, Grid, filled_down
from fertjax.data.reading.layout.columns import Column, Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.rows.ages import read_ages
from fertjax.data.reading.layout.rows.fields import check_fields
from fertjax.data.reading.layout.rows.kept import KeptRows, Mask
from fertjax.data.reading.layout.rows.sections import heading_rows, repeated_headers, sections
from fertjax.data.reading.layout.rows.years import read_lengths, read_years
from fertjax.data.reading.request import Account, counted
from fertjax.data.reading.values.labels import Age, parse_year
from fertjax.data.reading.values.numbers import Spellings

_PERIOD = re.compile(r"\d{4}(?: ?[-–/] ?\d{2,4})?")


class Rows(NamedTuple):
    """Arrays of shape (rows, 1) or (1, value columns)."""

    kept: Mask
    low: Codes
    high: Codes
    bare: Mask
    times: dict[str, Codes]
    """`year`, `cohort` and `period_length`, where the rows have them."""
    facets: list[Facet]
    """Section headings, and the words around the ages."""
    dates: Facet | None
    """The labels of the years, if they name months or quarters."""
    summaries: dict[str, Mask]
    """The rows that give a `total`, a `tfr` or the births of `unknown` age."""


def key_facet(body: Grid, column: Column, live: Mask, account: Account) -> Facet:
    """A key column; one that names each block of rows only once is filled downwards."""
    codes = body.codes[:, column.position]
    blank = np.zeros(0, dtype=bool) if codes.all() else codes[live] == 0
    if blank.any() and blank.mean() >= 0.5 and (filled := filled_down(codes))[live].all():
        codes = filled
        account.assume("Rows", f"blank cells of {column.name} repeat the cell above them")
    return body.column(column.name, codes)


def find_rows(sheet: Sheet, layout: Layout, cells: Spellings, account: Account) -> Rows:
    """Parse ages and years, setting aside totals, other indicators, headings and footnotes."""
    body = sheet.body
    positions = [column.position for column in layout.values]
    has_cell = np.asarray(body.codes[:, positions].any(axis=1))
    repeated = repeated_headers(sheet, layout, cells)
    heading = heading_rows(sheet, layout, cells, has_cell) & ~repeated
    live = has_cell & ~repeated & ~heading
    table = KeptRows(body, cells.numeric().any(axis=1) & live, ~repeated, layout, account)
    facets: list[Facet] = []
    times: dict[str, Codes] = {}
    low = high = np.zeros((1, 1), dtype=np.int32)
    bare = np.zeros((1, 1), dtype=bool)
    if "age" in layout.across:
        ages = [column.age or Age(0, 0) for column in layout.values]
        low, high, bare = (np.array([[age[part] for age in ages]]) for part in range(3))
    elif "age" in layout.keys:
        column = layout.keys["age"]
        labels = body.column(column.name, body.codes[:, column.position])
        if layout.across:  # Ages may head blocks of rows when years are across.
            labels = key_facet(body, column, live, account)
            table.kept &= ~(heading & (body.codes[:, column.position] == 0))
        low, high, bare, words = read_ages(table, labels)
        facets.append(words)
    heading &= ~table.kept | ("age" not in layout.keys)
    table.kept &= ~heading
    for role in ("year", "cohort"):
        if role in layout.keys:
            labels = key_facet(body, layout.keys[role], live & table.kept, account)
            optional = role == "cohort" and ("year" in layout.keys or "time" in layout.across)
            times[role] = read_years(table, labels, role, optional)
            if role == "year" and layout.years_in_words:
                facets.append(labels.renamed(_beside_year))
    for section in sections(sheet, heading & table.in_table, table.valued):
        dated = all(map(parse_year, section.used(table.valued[:, None])))
        if dated and not times and "time" not in layout.across:
            times["year"] = read_years(table, section.renamed(_year_alone), "year", optional=False)
            section = section.renamed(_beside_year)
        facets.append(section)
    read_lengths(table, times.get("year"))
    if table.lengths is not None and table.lengths[table.kept].max(initial=1) > 1:
        times["period_length"] = table.lengths
    if not layout.keys.keys() & {"age", "year", "cohort"}:
        table.kept &= table.in_table
    if notes := int(np.count_nonzero(~table.kept & ~table.in_table)):
        account.state("Set aside", f"set aside {counted(notes, 'row')} below the table")
    check_fields(table)
    return Rows(table.kept[:, None], low, high, bare, times, facets, table.dates, table.summaries)


def _year_alone(label: str) -> str:
    """`1950-1955` of `Norland, 1950-1955`."""
    found = _PERIOD.search(label)
    return found[0] if found and _beside_year(label) else label


def _beside_year(label: str) -> str:
    year = parse_year(label)
    words = _PERIOD.sub("", label).strip(" ,:-()")
    return words if year and year[2] else ""
