"""The options that say where the table is: its cells, its rows and its columns."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import Codes, Grid, column_index, filled_down
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.request import Account, Condition, Request, counted
from fertjax.data.reading.values.labels import parse_year
from fertjax.data.reading.values.numbers import is_numeral
from fertjax.runtime.messages import InputError, listing

_CORNER = r"\$?([A-Z]{0,3})\$?(\d{0,9})"


def crop(grid: Grid, cells: str | None) -> Grid:
    """A range as a spreadsheet writes it: `B4:K40`, or `4:40`, `B:K` and `B4:` with open sides."""
    if cells is None:
        return grid
    found = re.fullmatch(f"{_CORNER}:{_CORNER}", str(cells).upper().replace(" ", ""))
    if not found:
        raise InputError(f"cells must be a range such as B4:K40, 4:40 or B:K; got {cells!r}")
    left, top, right, bottom = found.groups()
    grid = grid.columns(column_index(left or "A"), column_index(right) + 1 if right else None)
    inside = (grid.lines >= int(top or -1)) & (grid.lines <= int(bottom or 2**40))
    inside[: grid.name_rows] = True
    inside &= grid.codes.any(axis=1)
    if not inside.any():
        raise InputError(f"{grid.name}: has nothing in the cells {cells}")
    return grid.rows(inside)


def matching_columns(sheet: Sheet, name: str) -> list[int]:
    """The columns that a heading, a number from 1 or a spreadsheet's letters could mean."""
    names, loose = sheet.written, vocabulary.plain(name)
    found = [n for n, each in enumerate(names) if each == name]
    found = found or [n for n, each in enumerate(names) if each and vocabulary.plain(each) == loose]
    found = found or [n for n, parts in enumerate(sheet.headings) if name and name in parts]
    if not found and name.isdecimal():
        found = [int(name) - 1]
    if not found and re.fullmatch("[A-Z]{1,3}", name):
        found = [column_index(name) - sheet.body.first_column]
    return [n for n in found if 0 <= n < len(names)]


def find_column(sheet: Sheet, name: str) -> int:
    """The position of the one column that the user means."""
    found = matching_columns(sheet, name)
    if len(found) != 1:
        known = [repr(each) if each else f"column {n}" for n, each in enumerate(sheet.written, 1)]
        many = "several columns" if found else "no column"
        sheet.body.fail(
            sheet.header_line,
            f"has {many} {name!r}; its columns are {listing(known, 20)} (a column's number or "
            "letter will do, and --header ROWS says where the header is)",
        )
    return found[0]


def drop_columns(sheet: Sheet, names: tuple[str, ...]) -> Sheet:
    """Leave columns blank, so that the others keep their numbers and letters."""
    if not names:
        return sheet
    codes, headings, written = sheet.body.codes.copy(order="F"), [*sheet.headings], [*sheet.written]
    for position in [each for name in names for each in run_of_columns(sheet, name)]:
        codes[:, position], written[position] = 0, ""
        headings[position] = [""] * len(headings[position])
    if not codes.any():
        raise InputError(f"{sheet.body.name}: --drop leaves no column")
    body = replace(sheet.body, codes=codes).rows(codes.any(axis=1))
    return sheet._replace(headings=headings, written=written, body=body)


def run_of_columns(sheet: Sheet, names: str) -> range:
    """One column, or those from one to another, as in `D:J`."""
    ends = [names] if matching_columns(sheet, names) else names.split(":", 1)
    positions = [find_column(sheet, each.strip()) for each in ends]
    if re.fullmatch("[A-Z]:[A-Z]", names) and not set(ends) <= set(sheet.written):
        # `C:I` does not start at a column that happens to be headed `c`.
        places = [column_index(each) - sheet.body.first_column for each in ends]
        positions = places if 0 <= min(places) <= max(places) < len(sheet.written) else positions
    return range(min(positions), max(positions) + 1)


def keep_rows(sheet: Sheet, request: Request, account: Account) -> Sheet:
    """The rows that meet the user's conditions. Headings and notes among them stay."""
    if not request.where:
        return sheet
    body = sheet.body
    # Where each row is a birth, a blank is a blank and one cell is a whole row.
    are_records = request.values == "records"
    figures = np.count_nonzero(body.codes, axis=1) > (0 if are_records else 1)
    positions = range(body.codes.shape[1])
    heads = [not are_records and _heads_blocks(sheet, each, figures) for each in positions]
    keep, own = figures.copy(), not request.companion or "where" in request.own_options
    for condition in request.where:
        if own or _binds_companion(sheet, condition):
            position = find_column(sheet, condition.column)
            cells = body.codes[:, position]
            if heads[position] and "" not in condition.labels:
                cells = filled_down(cells)
                text = f"blank cells of {sheet.written[position]!r} repeat the cell above them"
                account.assume("Rows", text)
            keep &= _meets(body, cells, condition, figures, strict=own)
    if not keep.any():
        raise InputError(f"{body.name}: no row meets all the conditions of --where")
    account.state("Rows", f"--where keeps {counted(int(keep.sum()), 'row')}")
    # Labels that head a block of rows go on naming it when its first row is left out.
    codes = body.codes.copy(order="F")
    for position in positions:
        if heads[position] and _is_text(body, position):
            codes[figures, position] = filled_down(codes[:, position])[figures]
    return sheet._replace(body=replace(body, codes=codes).rows(keep | ~figures))


def _binds_companion(sheet: Sheet, condition: Condition) -> bool:
    """Only a column of the same name does. The sex of a child is not that of the exposed."""
    name = vocabulary.plain(condition.column)
    return name in map(vocabulary.plain, sheet.written) and not vocabulary.SEX.search(name)


def _heads_blocks(sheet: Sheet, position: int, figures: NDArray[np.bool_]) -> bool:
    """Whether a column names each block of rows only once. Flags are as sparse, but do not."""
    codes = sheet.body.codes[figures, position]
    is_note = vocabulary.role_of(sheet.written[position]) == "note"
    return bool(len(codes) and codes[0] and (codes == 0).mean() >= 0.5 and not is_note)


def _is_text(body: Grid, position: int) -> bool:
    """Whether a column holds labels or years, as opposed to values with gaps."""
    first = body.texts(body.codes[:200, position])
    return not any(is_numeral(cell) and not parse_year(cell) for cell in first)


def _meets(
    body: Grid, codes: Codes, condition: Condition, figures: NDArray[np.bool_], strict: bool
) -> NDArray[np.bool_]:
    column = body.column(condition.column, codes)
    chosen = set()
    for wanted in condition.labels:
        found = [label for label in column.labels if label == wanted]
        found = found or [
            label for label in column.labels if loose_label(label) == loose_label(wanted)
        ]
        if not found and strict:
            raise InputError(
                f"{body.name}: has no {wanted!r} in column {condition.column!r}; "
                f"it has {listing(map(repr, column.used(figures[:, None])), 20)}"
            )
        chosen.update(found)
    if not chosen:
        return figures
    return np.asarray(column.each(chosen.__contains__)[:, 0] == condition.wanted)


def loose_label(label: str) -> str:
    """A label without its case, accents or a trailing `.0`."""
    return re.sub(r"(?<=\d)\.0+$", "", vocabulary.fold(label))
