"""Find a table's header among title rows, and cut the grid into title, headings and body."""

import re
from typing import NamedTuple

import numpy as np

from fertjax.data.reading.formats.grid import Grid
from fertjax.data.reading.layout.wrapped_headings import rejoin
from fertjax.data.reading.request import NoSchedulesError, Request
from fertjax.data.reading.values.age_runs import respell_ages
from fertjax.data.reading.values.labels import parse_age, parse_year
from fertjax.data.reading.values.numbers import is_missing, is_numeral
from fertjax.data.reading.values.years import respell_dates
from fertjax.data.reading.vocabulary import measure_of, plain, role_of
from fertjax.runtime.messages import InputError

_DEEPEST_HEADER = 200
_TALLEST_HEADER = 20


class Sheet(NamedTuple):
    """A table cut into its parts."""

    title: list[str]
    headings: list[list[str]]
    """For each column, its text in each header row."""
    header_line: int
    body: Grid
    written: list[str]
    """Each column's heading on one line, as the file spells it."""


class _Row(NamedTuple):
    cells: list[str]
    named: set[str]
    """`age` and `time`, if a cell names such a column."""
    across: set[str]
    """`age` and `time`, if the cells are themselves ages or years."""
    has_numbers: bool
    has_key: bool
    """Whether a cell is an age or a year, as in a row of data."""
    written: list[str]
    """The cells before any ages among them were respelled."""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def last(self) -> int:
        return max(position for position, cell in enumerate(self.cells) if cell)


def cut(grid: Grid, request: Request) -> Sheet:
    """Split a grid at its header."""
    while not grid.codes[:, 0].any():  # A blank margin.
        grid = grid.columns(1)
    if request.header == "none":
        body, width = grid.rows(slice(grid.name_rows, None)), grid.codes.shape[1]
        return Sheet([*grid.title], [[""]] * width, int(grid.lines[0]), body, [""] * width)
    given = {plain(str(name)): role for role, name in request.columns.items()}
    if request.header is None:
        grid, rows, anchor = _find_header(grid, given)
        first = last = anchor
        while first > 0 and _is_upper_header(rows[first - 1], rows[first], rows[-1]):
            first -= 1
        while last + 1 < len(rows) and _is_lower_header(rows[last + 1], rows[anchor]):
            last += 1
    else:
        grid, rows, first = _given_header(grid, request.header, given)
        anchor = last = len(rows) - 1
    body = grid.rows(slice(last + 1, None))
    if len(body.codes) and _numbers_columns(body.texts(body.codes[0])):
        body = body.rows(slice(1, None))
    if not len(body.codes):
        raise NoSchedulesError(f"{grid.name}: has a header but no rows of data")
    headings = _by_column([row.cells for row in rows[first : last + 1]])
    written = _by_column([row.written for row in rows[first : last + 1]])
    if _lacks_corner(grid, anchor, rows[anchor], body):
        corner = [""] * len(headings[0])
        headings, written = [corner, *headings[:-1]], [corner, *written[:-1]]
    separator = ", " if grid.delimiter == "," else " "
    title = [
        separator.join(filter(None, row.written)).replace(", 000", ",000") for row in rows[:first]
    ]
    names = [" ".join(" ".join(parts).split()) for parts in written]
    return Sheet([*grid.title, *title], headings, int(grid.lines[anchor]), body, names)


def _numbers_columns(cells: list[str]) -> bool:
    """Whether a row is `(1), (2), (3)` or `A, 1, 2, 3, 4`, as yearbooks put under a header."""
    filled = [cell for cell in cells if cell]
    if filled == [f"({n + 1})" for n in range(len(filled))]:
        return True
    numbers = filled[1:] if filled[0] in ("A", "a") else filled
    return len(numbers) > 3 and numbers == [str(n + 1) for n in range(len(numbers))]


def _by_column(rows: list[list[str]]) -> list[list[str]]:
    block = [list(cells) for cells in rows]
    for depth, cells in enumerate(block[:-1]):  # Merged cells hold their text only once.
        cells[0] = "" if cells[0] == block[depth + 1][0] else cells[0]
        for position in range(2, len(cells)):
            if not cells[position] and any(lower[position] for lower in block[depth + 1 :]):
                cells[position] = cells[position - 1]
    return [list(parts) for parts in zip(*block, strict=True)]


def _given_header(
    grid: Grid, header: object, given: dict[str, str]
) -> tuple[Grid, list[_Row], int]:
    """The rows down to the last of the header that the user gave, and the index of its first."""
    text = ":".join(map(str, header)) if isinstance(header, tuple | list) else str(header)
    if not (found := re.fullmatch(r"\s*(\d+)(?:\s*[:-]\s*(\d+))?\s*", text)):
        raise InputError(f"header must be a row, rows such as 3:4, or none; got {header!r}")
    inside = np.flatnonzero(
        (grid.lines >= int(found[1])) & (grid.lines <= int(found[2] or found[1]))
    )
    if not 0 < len(inside) <= _TALLEST_HEADER:
        raise InputError(
            f"{grid.name}: --header {text} must name 1 to {_TALLEST_HEADER} rows that hold text, "
            f"from {grid.where(max(grid.lines[0], 0))} on; --header none reads a table without one"
        )
    start = max(inside[0] - _DEEPEST_HEADER, 0)
    grid = grid.rows(slice(start, None))
    first, last = inside[0] - start, inside[-1] - start
    for index in range(last - 1, first - 1, -1):
        if joined := rejoin(grid, index):
            grid, last = joined, last - 1
    return grid, [_describe(grid.texts(codes), given) for codes in grid.codes[: last + 1]], first


def _find_header(grid: Grid, given: dict[str, str]) -> tuple[Grid, list[_Row], int]:
    """The grid, its top rows, and the index of the header: the last likely row above the figures.

    Titles can look like a header and be followed by a number, so the search goes on until the
    figures fit the header or there are several rows of them.
    """
    rows: list[_Row] = []
    latest = found = None
    figures = 0
    while (index := len(rows)) < min(len(grid.codes), _DEEPEST_HEADER):
        if not figures:
            grid = rejoin(grid, index) or rejoin(grid, index, 3) or grid
        row = _describe(grid.texts(grid.codes[index]), given)
        rows.append(row)
        above = None if latest is None else rows[latest]
        if row.has_numbers and not _is_axis(row, above):
            if row.filled < 2:
                continue
            if latest is None and (unknown := _unknown_header(rows, found is None)) is not None:
                found, figures = unknown, 0
            found, figures = found if latest is None else latest, figures + 1
            fits = above and row.has_key and row.filled >= 0.75 * above.filled
            if found is not None and (fits or figures > 3):
                break
        elif _is_likely_header(row, above):
            latest, figures = index, 0
    found = latest if found is None else found
    if found is not None:
        return grid, rows, found
    raise NoSchedulesError(
        f"{grid.name}: no header found: expected a row that names the columns (such as year, "
        f"age, rate) or lists ages or years; it starts with {' '.join(rows[0].cells)[:60]!r}; "
        "give its rows with --header ROWS, or give --header none"
    )


def _unknown_header(rows: list[_Row], look_far: bool) -> int | None:
    """A header whose names are all unknown: words in about as many cells as the figures below."""
    figures = rows[-1]
    for index in range(len(rows) - 2, max(len(rows) - (10 if look_far else 3), -1), -1):
        row = rows[index]
        if row.filled == 1 and figures.filled == 2 and not (row.cells[0] or row.has_numbers):
            return index  # One column of values, beside labels that have no heading.
        if row.filled > 1:
            enough = figures.filled / 2 if look_far and figures.filled > 3 else figures.filled - 1
            return index if row.filled >= enough and not row.has_numbers else None
    return None


def _is_likely_header(row: _Row, above: _Row | None) -> bool:
    if above and (
        row.cells == above.cells or not (row.across or row.cells[0] or "age" in row.named)
    ):
        return False
    return bool(row.across or (row.named and row.filled > 1 and not row.has_key))


def _describe(written: list[str], given: dict[str, str]) -> _Row:
    dates = respell_dates(written)
    spelled = dates if len(dates) > 2 else respell_ages(written)
    cells = [spelled.get(cell, cell) for cell in written]
    filled = [cell for cell in cells if cell]
    numerals = [cell for cell in filled if is_numeral(cell)]
    words = [cell for cell in filled if not is_numeral(cell)]
    names = [part for cell in words for part in (cell.split(",") if "\\" in cell else [cell])]
    ages = {cell: age for cell in filled if (age := parse_age(cell))}
    ages = {cell: age for cell, age in ages.items() if age.high > 11 or not is_missing(cell)}
    # In a row of rates, 1.950 is no year.
    undated = [cell for cell in numerals if re.match(r"\d\W", cell) and "e" not in cell.lower()]
    years = {cell: year for cell in filled if cell not in undated and (year := parse_year(cell))}
    roles = {given.get(plain(name)) or role_of(name) for name in names if name not in ages}
    named = {"age" if role == "age" else "time" for role in roles & {"age", "year", "cohort"}}
    counting = len(numerals) > 1 and numerals == [str(n + 1) for n in range(len(numerals))]
    quantiles = bool(numerals) and all(cell.endswith("%") for cell in numerals)
    if "age" in named and (counting or quantiles) and all(x.low < 10 for x in ages.values()):
        return _Row(cells, named, set(), False, False, written)  # Birth orders, or bounds.
    lows = sorted({age.low for age in ages.values()})
    labelled = len({age[:2] for age in ages.values() if not age.bare}) > 1
    stepped = len(lows) > 2 and lows[-1] > 14 and np.isin(np.diff(lows), (1, 5)).mean() > 0.6
    across = set()
    if (labelled or stepped) and sum(cell not in ages for cell in numerals) <= len(ages) // 6:
        across.add("age")
    lone_age = any(not age.rest for age in ages.values())
    short_years = {year for year in years.values() if not year[2] or measure_of(year[2])}
    if np.diff(sorted(year[0] for year in short_years)).max(initial=0) > 50:
        short_years.clear()  # A year beside a count of births.
    right_of_stub = any(cell in years for cell in cells[1:]) or len(years) > 1
    if short_years and right_of_stub and not lone_age and all(cell in years for cell in numerals):
        across.add("time")
    has_key = lone_age or any(not year[2] for year in years.values())
    return _Row(cells, named, across, bool(numerals), has_key, written)


def _is_axis(row: _Row, above: _Row | None) -> bool:
    """Whether a row with numbers in it lists ages or years, rather than values."""
    if not row.across or above is None or row.named or _same_corner(row, above):
        return bool(row.across)
    if "time" in row.across and row.last > above.last:  # Above is a title: `Births, 1950-2020`.
        return True
    if parse_year(row.cells[0]) or _has_a_year_each(row, above):
        return False
    if row.across & above.across:
        return "age" not in above.named and above.filled < row.filled and not row.cells[0]
    complete = above.named | above.across == {"age", "time"}
    distinct = {cell for cell in row.cells if is_numeral(cell)}
    return len(distinct) > 1 and (not complete or not row.cells[0])


def _same_corner(row: _Row, other: _Row) -> bool:
    """Some exports write the heading of the stub in every row of the header."""
    return row.cells[0] == other.cells[0] != "" and not parse_year(row.cells[0])


def _has_a_year_each(row: _Row, above: _Row) -> bool:
    """Small whole values look like ages, but a row of ages has several under each year."""
    years = {top for top, cell in zip(above.cells, row.cells, strict=True) if cell and top}
    return "time" in above.across and len(years) > 0.6 * row.filled


def _is_upper_header(row: _Row, below: _Row, figures: _Row) -> bool:
    if not any(row.cells[1:]) or (row.has_numbers and not row.across):
        return False
    lower = [cell for cell in below.cells if cell]
    if len(set(lower)) < len(lower) or _same_corner(row, below):
        return True
    if below.across:
        return not row.cells[0] or (not below.cells[0] and role_of(row.cells[0]) is not None)
    heads_figures = figures.has_numbers and bool(figures.cells[row.last]) and row.filled > 1
    return (bool(row.across) or heads_figures) and not below.cells[row.last]


def _is_lower_header(row: _Row, anchor: _Row) -> bool:
    """Names or units under the header, with no figures and no key of a row."""
    if row.has_numbers or row.has_key:
        return False
    texts = [cell for cell in row.cells[1:] if not is_missing(cell)]
    corner = row.cells[0]
    if not texts:
        return bool(row.named and anchor.across) and role_of(corner) is not None
    # Under ages or years, one cell alone speaks of all the columns, as a section's heading does.
    names_one = bool(measure_of(texts[0])) and not anchor.across
    return (not corner or bool(row.named)) and (row.filled > 1 or names_one)


def _lacks_corner(grid: Grid, anchor: int, header: _Row, body: Grid) -> bool:
    """R writes row names without a heading above them."""
    if grid.fields is None or body.fields is None:
        return False
    if np.median(body.fields[:50]) != grid.fields[anchor] + 1:
        return False
    stub = body.texts(body.codes[:3, 0])
    corner = header.cells[0]
    is_axis = bool(header.across and (parse_age(corner) or parse_year(corner)))
    return is_axis or stub == ["1", "2", "3"][: len(stub)]
