"""Tables that were folded to fit a page. These readings are tried when the plain one fails."""

from dataclasses import replace

import numpy as np

from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.values.labels import parse_age, parse_year

_MOST_ROWS = 5000


def stacked_panels(sheet: Sheet) -> Sheet | None:
    """Panels that go on below with the same rows, under further years or ages, set side by side."""
    body = sheet.body
    if len(sheet.headings[0]) > 1 or len(body.codes) > _MOST_ROWS:
        return None
    parse = parse_year if any(map(parse_year, sheet.written)) else parse_age
    stub = next((n for n, name in enumerate(sheet.written) if parse(name)), 0)
    stubs = [body.texts(row[:stub]) for row in body.codes]
    headers = [
        row
        for row, cells in enumerate(stubs)
        if cells == sheet.written[:stub] and parse(body.texts(body.codes[row])[stub])
    ]
    if not stub or not headers:
        return None
    figures = np.flatnonzero(body.codes[:, stub:].any(axis=1))
    first, *panels = np.split(figures, np.searchsorted(figures, headers))
    titles = np.setdiff1d(np.arange(figures[-1]), figures)
    same = all([stubs[row] for row in rows[1:]] == [stubs[row] for row in first] for rows in panels)
    if len(titles) or not same:  # Under a title of its own, a panel may hold anything.
        return None
    names = [
        *sheet.written,
        *(x for rows in panels for x in body.texts(body.codes[rows[0], stub:])),
    ]
    codes = np.hstack([body.codes[first], *(body.codes[rows[1:], stub:] for rows in panels)])
    title = [*sheet.title, *body.texts(body.codes[figures[-1] + 1 :, 0])]
    body = replace(body, codes=codes, lines=body.lines[first], fields=None)
    return Sheet(title, [[name] for name in names], sheet.header_line, body, names)


def folded_columns(sheet: Sheet) -> Sheet | None:
    """A table that goes on to the right under the same headings (`age, rate, age, rate`)."""
    body = sheet.body
    used = [n for n, name in enumerate(sheet.written) if name or body.codes[:, n].any()]
    names = [sheet.written[n] for n in used]
    width = len(set(names))
    if not 1 < width < len(names) or names != names[:width] * (len(names) // width):
        return None
    codes = np.vstack([body.codes[:, used[n : n + width]] for n in range(0, len(used), width)])
    body = replace(body, codes=codes, lines=np.tile(body.lines, len(used) // width), fields=None)
    headings = [sheet.headings[n] for n in used[:width]]
    return sheet._replace(
        headings=headings, body=body.rows(codes.any(axis=1)), written=names[:width]
    )
