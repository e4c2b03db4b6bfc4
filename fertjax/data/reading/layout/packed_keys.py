"""Columns that hold several keys in each cell."""

import re
from dataclasses import replace

import numpy as np

from fertjax.data.reading.layout.header import Sheet


def unpack_keys(sheet: Sheet) -> Sheet:
    r"""Spread Eurostat's first column, `freq,unit,age,geo\TIME_PERIOD`, over one column a key."""
    body, pattern = sheet.body, re.compile(r"\w+(, ?\w+)+\\[\w ]+")
    at = next((n for n, parts in enumerate(sheet.headings) if pattern.fullmatch(parts[-1])), None)
    if at is None:
        return sheet
    heading, rest = sheet.headings[at][-1], np.delete(body.codes, at, axis=1)
    names = heading.split("\\")[0].split(",")
    packed = body.column(heading, body.codes[:, at])
    parts = [[part.strip() for part in label.split(",")] for label in packed.labels]
    whole = np.array([len(each) == len(names) for each in parts])
    if (broken := ~whole[packed.codes[:, 0]] & rest.any(axis=1)).any():
        body.fail(body.lines[broken][0], f"does not have the keys {heading}")
    texts = [part for each in parts for part in (each + [""] * len(names))[: len(names)]]
    body, keys = body.with_texts(texts)
    body = replace(
        body,
        codes=np.hstack([keys.reshape(-1, len(names))[packed.codes[:, 0]], rest]),
        fields=None if body.fields is None else body.fields + len(names) - 1,
    )
    blanks = [""] * (len(sheet.headings[0]) - 1)
    headings = [[*blanks, name.strip()] for name in names]
    headings += sheet.headings[:at] + sheet.headings[at + 1 :]
    written = [*map(str.strip, names), *sheet.written[:at], *sheet.written[at + 1 :]]
    return sheet._replace(headings=headings, body=body, written=written)
