"""Rows that head a block of the table, at one level or several, and headers that recur."""

import numpy as np

from fertjax.data.reading.formats.grid import Facet, facet
from fertjax.data.reading.layout.columns import Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.rows.kept import Mask
from fertjax.data.reading.values.labels import parse_age, parse_year
from fertjax.data.reading.values.numbers import Spellings
from fertjax.data.reading.vocabulary import scale_of

INNERMOST = "section headings"
_DEEPEST = 4
_MOST_WITH_UNITS = 10_000


def heading_rows(sheet: Sheet, layout: Layout, values: Spellings, has_cell: Mask) -> Mask:
    """The rows with one cell: in the stub, or words or a year set over the values."""
    body = sheet.body
    heading = ~has_cell
    stub = body.codes[:, min(column.position for column in layout.keys.values() or layout.values)]
    rows = np.flatnonzero(heading | (stub == 0))
    heading[rows] = np.count_nonzero(body.codes[rows], axis=1) == 1
    dated, words = layout.has_dates, values.words
    for row in np.flatnonzero(heading & has_cell):
        text = body.texts(body.codes[row].max(keepdims=True))[0]
        heading[row] = words[values.codes[row]].any() or (not dated and bool(parse_year(text)))
    # A unit may stand beside the heading: `All races | Live births per 1,000 women`.
    worded = ~has_cell | (words.any() and words[values.codes].any(axis=1))
    rows = np.flatnonzero((stub > 0) & worded)
    for row in rows[np.count_nonzero(body.codes[rows], axis=1) == 2][:_MOST_WITH_UNITS]:
        name, unit = filter(None, body.texts(body.codes[row]))
        heading[row] = bool(scale_of(unit)) and not (parse_year(name) or parse_age(name))
    return heading


def sections(sheet: Sheet, heading: Mask, valued: Mask) -> list[Facet]:
    """The headings above each row, the outermost first.

    A run of n headings replaces the n innermost levels. Those of the first block may stand above
    the header.
    """
    rows = np.flatnonzero(heading)
    if not len(rows):
        return []
    cells = sheet.body.codes[rows]
    texts = sheet.body.texts(cells[np.arange(len(rows)), np.argmax(cells > 0, axis=1)])
    block = np.cumsum(valued)[rows]
    levels = np.searchsorted(block, block, side="right") - np.arange(len(rows)) - 1
    title = sheet.title[::-1]
    leading = int((block == 0).sum())
    found = []
    for level in range(min(int(levels.max()) + 1, _DEEPEST)):
        marks = np.zeros(len(heading), dtype=bool)
        marks[rows[levels == level]] = True
        above = title[level - leading :][:1] if level >= leading else []
        labels = [*(above or [""]), *(texts[at] for at in np.flatnonzero(levels == level))]
        name = "upper " * level + INNERMOST
        found.append(facet(name, labels, np.cumsum(marks)[:, None]))
    return found[::-1]


def repeated_headers(sheet: Sheet, layout: Layout, values: Spellings) -> Mask:
    """Tables pasted one below another repeat their header, which must not change."""
    body = sheet.body
    rows, headers = np.arange(len(body.codes)), None
    for column in [*layout.keys.values(), *layout.values]:
        cells = body.column("", body.codes[:, column.position].take(rows))
        rows = rows[cells.each({*column.parts, column.written}.__contains__)[:, 0]]
        if headers is None:  # Under a blank corner, only words make a header.
            has_words = values.words[values.codes[rows]]
            named = body.codes[rows, column.position] > 0
            headers = rows[named | (has_words.sum(axis=1) > 1)]
        if not len(rows):
            break
    changed = np.setdiff1d(rows if headers is None else headers, rows)
    for row in changed[~values.missing[values.codes[changed]].all(axis=1)][:1]:
        line = body.lines[row]
        body.fail(
            line,
            "starts a second table with other columns; read them apart, with "
            f"--cells 1:{line - 1} and --cells {line}:",
        )
    repeated = np.zeros(len(body.codes), dtype=bool)
    repeated[rows] = True
    return repeated
