"""Sheets of an xlsx workbook as grids."""

import io
import warnings
from typing import Any

import numpy as np
import pyarrow as pa

from fertjax.data.reading.formats.grid import Grid, cell_text, check_size, is_number, make_grid
from fertjax.data.reading.vocabulary import plain
from fertjax.runtime.messages import InputError, listing


def sheet_grids(content: bytes, name: str, stem: str, sheet: str | int | None) -> list[Grid]:
    """The named sheet, or every sheet that holds anything."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops, which values do not need.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = book.worksheets if sheet is None else [_pick(book.worksheets, sheet, name)]
            grids = [_grid(each, f"{name}, sheet {each.title}", stem) for each in sheets]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of every layer beneath it through.
        raise InputError(f"{name}: is no xlsx workbook, or is damaged ({error})") from error
    if not any(grids):
        raise InputError(f"{name}: {'the workbook' if sheet is None else 'that sheet'} is empty")
    return [grid for grid in grids if grid]


def _pick(sheets: list[Any], wanted: str | int, name: str) -> Any:
    found = [each for each in sheets if each.title == str(wanted)]
    found = found or [each for each in sheets if plain(each.title) == plain(str(wanted))]
    if found:
        return found[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    titles = listing((each.title for each in sheets), 30)
    raise InputError(f"{name}: has no sheet {wanted!r}; its sheets are {titles}")


def _grid(sheet: Any, name: str, stem: str) -> Grid | None:
    sheet.reset_dimensions()  # Some programs record a wrong extent.
    places: dict[tuple[str, bool], int] = {}
    rows, lines, width = [], [], 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [(cell_text(value), is_number(value)) for value in values]
        while cells and not cells[-1][0].strip():
            cells.pop()
        if cells:
            rows.append([places.setdefault(cell, len(places)) for cell in cells])
            lines.append(line)
            width = max(width, len(cells))
            check_size(name, cells=len(rows) * width)
    if not rows:
        return None
    codes = np.full((len(rows), width), -1, dtype=np.int32)
    for target, row in zip(codes, rows, strict=True):
        target[: len(row)] = row
    texts, typed = zip(*places, strict=True)
    return make_grid(pa.array(texts), codes, typed, name=name, stem=stem, lines=np.array(lines))
