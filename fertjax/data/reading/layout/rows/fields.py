"""Lines of text with too many fields or too few."""

import numpy as np

from fertjax.data.reading.formats.grid import Grid
from fertjax.data.reading.layout.columns import Column
from fertjax.data.reading.layout.rows.kept import KeptRows, Mask
from fertjax.data.reading.request import counted


def check_fields(table: KeptRows) -> None:
    """Check that the remaining lines have the fields that the header has."""
    body, layout = table.body, table.layout
    if body.fields is None:
        return
    columns, last = [*layout.keys.values(), *layout.values, *layout.others], layout.values[-1]
    refuse_ragged(body, columns, table.kept, 0 if layout.across else last.position + 1)
    if (short := table.kept & table.valued & (body.fields <= last.position)).any():
        lines = f"{counted(int(short.sum()), 'short line')}, from line {body.lines[short][0]}"
        table.account.assume("Rows", f"the last values are taken as missing in {lines}")


def refuse_ragged(body: Grid, columns: list[Column], rows: Mask, least: int) -> None:
    """Refuse any of `rows` whose cells may have slipped, or that has fewer fields than `least`."""
    if body.fields is None:
        return
    named = [column for column in columns if column.written]
    width = max(column.position for column in named or columns) + 1
    if body.codes.shape[1] == width and (body.fields == width).all():
        return
    usual = max(width, int(np.median(body.fields[rows])) if rows.any() else 0)
    spaced = body.delimiter == " "
    needed = width if spaced else least
    long = np.asarray(body.codes[:, usual:].any(axis=1) | (spaced & (body.fields > usual)))
    if usual > width and body.delimiter in (",", " ") and body.codes[rows, width:].any():
        long = np.asarray(body.codes[:, width:].any(axis=1))
    if (odd := rows & (long | (body.fields < needed))).any():
        first = int(np.argmax(odd))
        hint = "quote any cell that holds the delimiter" if long[first] else "is it cut short?"
        fields = counted(body.fields[first], "field")
        line = body.lines[first]
        body.fail(
            line,
            f"has {fields} where the header has {width}; {hint} "
            f"(--cells 1:{line - 1} reads the lines above it)",
        )
