"""Sheets of an xlsx, xlsb, xls or ods workbook as grids."""

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fertjax.data.reading.formats import grid as limits
from fertjax.data.reading.formats.grid import Grid, cell_text, column_index, is_number, make_grid
from fertjax.data.reading.vocabulary import plain
from fertjax.runtime.messages import InputError, listing

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')
_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c [^>]*?\bt=)"e"')
_ODS_ERROR = re.compile(rb'(?: office:string-value="")? calcext:value-type="error"')


def sheet_grids(content: bytes, name: str, stem: str, sheet: str | int | None) -> list[Grid]:
    """The named sheet, or every sheet that holds anything."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(_checked(content, name)))
        worksheet = calamine.SheetTypeEnum.WorkSheet
        titles = [each.name for each in book.sheets_metadata if each.typ == worksheet]
        grids = [
            _grid(book.get_sheet_by_name(title), f"{name}, sheet {title}", stem)
            for title in (titles if sheet is None else [pick(titles, sheet, name, "sheet")])
        ]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine's Rust code is no Exception.
        raise InputError(
            f"{name}: is no workbook, or is damaged or password-protected ({error})"
        ) from error
    if not any(grids):
        raise InputError(f"{name}: {'the workbook' if sheet is None else 'that sheet'} is empty")
    binary = not content.startswith(b"PK") or b"xl/workbook.bin" in content
    return [replace(grid, hides_errors=binary) for grid in grids if grid]


def pick(titles: Sequence[str], wanted: str | int, name: str, kind: str) -> str:
    """The sheet or object that the user named, or numbered from 1."""
    found = [each for each in titles if each == str(wanted)]
    found = found or [each for each in titles if plain(each) == plain(str(wanted))]
    if found:
        return found[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise InputError(f"{name}: has no {kind} {wanted!r}; its {kind}s are {listing(titles, 30)}")


def _checked(content: bytes, name: str) -> bytes:
    """The file, if an xlsx sheet fits in memory, with errors of xlsx and ods marked as text.

    Calamine fills the whole rectangle around a sheet's cells, and reads errors as blanks.
    """
    if not content.startswith(b"PK"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        changed = {}
        for member in archive.namelist():
            if member == "content.xml" and _ODS_ERROR.search(xml := archive.read(member)):
                changed[member] = _ODS_ERROR.sub(b"", xml)
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                continue
            xml = archive.read(member)
            columns, rows = zip(*(_FILLED_CELL.findall(xml) or [(b"A", b"1")]), strict=True)
            width = 1 + max(column_index(each.decode()) for each in set(columns))
            _check_extent(name, width * max(map(int, set(rows))))
            if b't="e"' in xml:
                changed[member] = _ERROR_CELL.sub(rb'\1"str"', xml)
        if not changed:
            return content
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as target:
            for member in archive.namelist():
                target.writestr(member, changed.get(member) or archive.read(member))
    return copy.getvalue()


def _check_extent(name: str, cells: int) -> None:
    if cells > limits.MAX_SHEET_CELLS:
        raise InputError(
            f"{name}: is too large: the limit is {limits.MAX_SHEET_CELLS:,} cells, from A1 to a "
            "sheet's last cell; delete stray cells far from the table, or save it as CSV"
        )


def _grid(sheet: Any, name: str, stem: str) -> Grid | None:
    if sheet.end is None:
        return None
    _check_extent(name, (sheet.end[0] + 1) * (sheet.end[1] + 1))
    places: dict[tuple[Any, type], int] = {}
    codes = np.array(
        [
            [places.setdefault((value, type(value)), len(places)) for value in row]
            for row in sheet.to_python(skip_empty_area=False)
        ],
        dtype=np.int32,
    )
    texts = [cell_text(value) for value, _ in places]
    if not any(text.strip() for text in texts):
        return None
    typed = [is_number(value) for value, _ in places]
    lines = np.arange(1, len(codes) + 1)
    return make_grid(pa.array(texts), codes, typed, name=name, stem=stem, lines=lines)
