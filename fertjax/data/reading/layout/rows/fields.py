"""Lines of text with too many fields or too few."""

import numpy as np

from fertjax.data.reading.layout.rows.kept import KeptRows
from fertjax.data.reading.request import counted


def check_fields(table: KeptRows) -> None:
    """Check that the remaining lines have the fields that the header has."""
    body, layout = table.body, table.layout
    if body.fields is None:
        return
    columns = [*layout.keys.values(), *layout.values, *layout.others]
    named = [column for column in columns if column.written]
    width = max(column.position for column in named or columns) + 1
    if body.codes.shape[1] == width and (body.fields == width).all():
        return
    usual = max(width, int(np.median(body.fields[table.kept])) if table.kept.any() else 0)
    spaced = body.delimiter == " "
    needed = width if spaced else 0 if layout.across else layout.values[-1].position + 1
    long = np.asarray(body.codes[:, usual:].any(axis=1) | (spaced & (body.fields > usual)))
    if usual > width and body.delimiter in (",", " ") and body.codes[table.kept, width:].any():
        long = np.asarray(body.codes[:, width:].any(axis=1))
    if (odd := table.kept & (long | (body.fields < needed))).any():
        first = int(np.argmax(odd))
        hint = "quote any cell that holds the delimiter" if long[first] else "is it cut short?"
        fields = counted(body.fields[first], "field")
        line = body.lines[first]
        body.fail(
            line,
            f"has {fields} where the header has {width}; {hint} "
            f"(--cells 1:{line - 1} reads the lines above it)",
        )
    if (short := table.kept & table.valued & (body.fields <= layout.values[-1].position)).any():
        lines = f"{counted(int(short.sum()), 'short line')}, from line {body.lines[short][0]}"
        table.account.assume("Rows", f"the last values are taken as missing in {lines}")
