"""A sheet of cells, whatever it was stored in.

Each distinct text is held once and cells are integer codes, so that text is interpreted once per
spelling and everything else is array arithmetic.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fertjax.runtime.messages import InputError

MAX_ROWS = 20_000_000
MAX_CELLS = 400_000_000
MAX_SHEET_CELLS = 50_000_000
MAX_BYTES = 2_000_000_000

Codes = NDArray[Any]
PADDING = " \t\r\n\f\v\0\xa0\u2009\u202f\u200b\ufeff\x1a"


def check_size(name: str, *, rows: int = 0, cells: int = 0, size: int = 0) -> None:
    """Refuse input above the limits."""
    for amount, limit, unit in (
        (size, MAX_BYTES, "bytes, unpacked"),
        (rows, MAX_ROWS, "rows"),
        (cells, MAX_CELLS, "cells"),
    ):
        if amount > limit:
            raise InputError(f"{name}: is too large: the limit is {limit:,} {unit}; split it")


class Facet(NamedTuple):
    """Something known of every value cell, by its row or by its column."""

    name: str
    labels: list[str]
    codes: Codes
    """Indices of `labels`, of shape (rows, 1) or (1, columns), or flat with one per value."""

    def each(self, meaning: Callable[[str], Any], dtype: Any = bool) -> NDArray[Any]:
        """Apply `meaning` once per label and spread the answers like `codes`."""
        return np.array([meaning(label) for label in self.labels], dtype=dtype).take(self.codes)

    def renamed(self, rename: Callable[[str], str]) -> "Facet":
        """Rewrite the labels, merging those that become equal."""
        return facet(self.name, [rename(label) for label in self.labels], self.codes)

    def used(self, mask: NDArray[np.bool_] | None = None) -> list[str]:
        """The labels that occur, or that occur where `mask` holds."""
        codes = self.codes if mask is None else np.broadcast_to(self.codes, mask.shape)[mask]
        return [self.labels[code] for code in np.flatnonzero(np.bincount(codes.ravel()))]


class Cells:
    """The value cells that count, in reading order."""

    def __init__(self, kept: NDArray[np.bool_]) -> None:
        self.kept = kept
        self.row, self.column = np.nonzero(kept)

    def spread(self, array: NDArray[Any]) -> NDArray[Any]:
        """From one entry per row or column to one per cell."""
        whole = np.broadcast_to(array, self.kept.shape)
        return whole.ravel() if len(self.row) == whole.size else whole[self.kept]

    def flat(self, each: Facet) -> Facet:
        """A facet with one code per cell."""
        return each._replace(codes=self.spread(each.codes))


def renumber(codes: Codes, size: int) -> tuple[Codes, Codes]:
    """Codes below `size` as 0, 1, 2, ..., and the old code of each new one."""
    if codes.size < size / 4:
        distinct, local = np.unique(codes, return_inverse=True)
        return local, distinct
    used = np.zeros(size, dtype=bool)
    used[codes] = True
    return (np.cumsum(used, dtype=np.int32) - 1).take(codes), np.flatnonzero(used)


def filled_down(codes: Codes) -> Codes:
    """A column whose blank cells repeat the cell above them."""
    return codes[np.maximum.accumulate(np.where(codes > 0, np.arange(len(codes)), 0))]


def facet(name: str, texts: Sequence[str], codes: Codes) -> Facet:
    """A facet whose labels are the distinct `texts`, in order of appearance."""
    places: dict[str, int] = {}
    merged = np.array([places.setdefault(text, len(places)) for text in texts], dtype=np.int32)
    return Facet(name, list(places), merged.take(codes))


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Rows by columns of cells, titles and footnotes included, blank rows left out."""

    name: str
    """The file, as messages name it."""
    stem: str
    labels: pa.Array
    """Trimmed texts. Code 0, and no other, is the blank cell."""
    typed: NDArray[np.bool_]
    """For each label, whether it was stored as a number, so that its point is a decimal point."""
    codes: Codes
    lines: Codes
    fields: Codes | None = None
    """How many fields each line of a text file has."""
    delimiter: str | None = None
    title: Sequence[str] = ()
    """What a file says of the table outside its cells."""
    first_column: int = 0
    """How many columns of the sheet lie to the left."""
    name_rows: int = 0
    """How many of the first rows are a DataFrame's column names."""
    hides_errors: bool = False
    """Whether a spreadsheet's error cells come as blanks."""

    def texts(self, codes: Codes) -> list[str]:
        """The text of some cells."""
        return list(self.labels.take(np.ascontiguousarray(codes)).to_pylist())

    def column(self, name: str, codes: Codes) -> Facet:
        """One cell per row as a facet."""
        local, distinct = renumber(codes, len(self.labels))
        return facet(name, self.texts(distinct), local[:, None])

    def with_texts(self, texts: Sequence[str]) -> tuple["Grid", Codes]:
        """The grid with further labels, and the code of each text."""
        new = list(dict.fromkeys(filter(None, texts)))
        codes = {text: len(self.labels) + n for n, text in enumerate(new)}
        grid = replace(
            self,
            labels=pa.concat_arrays([self.labels, pa.array(new, pa.large_string())]),
            typed=np.append(self.typed, np.zeros(len(new), dtype=bool)),
        )
        return grid, np.array([codes.get(text, 0) for text in texts], dtype=np.int32)

    def where(self, line: int) -> str:
        """`line 12` in a text file, `row 12` elsewhere."""
        return "header" if line < 0 else f"{'line' if self.delimiter else 'row'} {line}"

    def fail(self, line: int, cause: str) -> NoReturn:
        """Raise the error for one line."""
        raise InputError(f"{self.name}, {self.where(line)}: {cause}")

    def rows(self, which: Any) -> "Grid":
        """Some of the rows."""
        fields = None if self.fields is None else self.fields[which]
        codes = self.codes[which] if isinstance(which, slice) else self.codes.T.compress(which, 1).T
        return replace(self, codes=codes, lines=self.lines[which], fields=fields)

    def columns(self, start: int, stop: int | None = None) -> "Grid":
        """A run of the columns."""
        codes = self.codes[:, start:stop]
        fields = None if self.fields is None else np.clip(self.fields - start, 0, codes.shape[1])
        return replace(self, codes=codes, fields=fields, first_column=self.first_column + start)


def column_index(letters: str) -> int:
    """0 for `A`, 26 for `AA`."""
    return sum((ord(c) - 64) * 26**power for power, c in enumerate(letters.upper()[::-1])) - 1


def column_letters(index: int) -> str:
    """Undo `column_index`."""
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(65 + index % 26)


def make_grid(labels: pa.Array, codes: Codes, typed: Any = False, **rest: Any) -> Grid:
    """Trim `labels`, give every blank the code 0 (-1 is blank too) and drop blank rows."""
    labels = pc.utf8_trim(labels.cast(pa.large_string()).fill_null(""), PADDING)
    filled = pc.binary_length(labels).to_numpy() > 0
    recode = np.append(np.where(filled, np.arange(1, len(labels) + 1), 0), 0).astype(np.int32)
    grid = Grid(
        labels=pa.concat_arrays([pa.array([""], pa.large_string()), labels]),
        typed=np.append(False, np.broadcast_to(typed, len(labels))),
        codes=recode.take(codes.T).T,  # Stored by column, as it is used.
        **rest,
    )
    has_text = grid.codes.any(axis=1)
    if not has_text.any():
        raise InputError(f"{grid.name}: is empty")
    return grid if has_text.all() else grid.rows(has_text)


def cell_text(value: Any) -> str:
    """A Python value as the text of a cell; floats keep every digit."""
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    return str(value)


def is_number(value: Any) -> bool:
    """Whether a Python value is stored as a number."""
    return isinstance(value, int | float | Decimal | np.number) and not isinstance(value, bool)


def frame_grid(
    frame: pd.DataFrame, name: str, stem: str, first_row: int = 0, title: Sequence[str] = ()
) -> Grid:
    """The column names and cells of a DataFrame, with its index where that says anything."""
    check_size(name, rows=len(frame), cells=frame.size)
    if not len(frame.columns):
        raise InputError(f"{name}: is empty")
    depth = frame.columns.nlevels
    columns: list[tuple[Any, Any]] = [
        ((*[None] * (depth - 1), level), frame.index.get_level_values(position))
        for position, level in enumerate(frame.index.names)
        if not frame.index.equals(pd.RangeIndex(len(frame)))
        and (level is None or level not in frame.columns)
    ]
    columns += [(title if depth > 1 else (title,), cells) for title, cells in frame.items()]
    codes = np.empty((depth + len(frame), len(columns)), dtype=np.int32)
    labels, typed, start = [pa.array([], pa.large_string())], [np.zeros(0, dtype=bool)], 0
    for position, (titles, cells) in enumerate(columns):
        heads = ["" if str(each).startswith("Unnamed: ") else cell_text(each) for each in titles]
        local, texts, numeric = _distinct(cells)
        codes[:depth, position] = start + np.arange(depth)
        codes[depth:, position] = np.where(local < 0, -1, local + start + depth)
        labels += [pa.array(heads, pa.large_string()), texts.cast(pa.large_string())]
        typed += [np.zeros(depth, dtype=bool), np.broadcast_to(numeric, len(texts))]
        start += depth + len(texts)
    lines = np.arange(-depth, len(frame)) + first_row
    joined = pa.concat_arrays(labels)
    grid = make_grid(joined, codes, np.concatenate(typed), name=name, stem=stem, lines=lines)
    return replace(grid, title=title, name_rows=int((grid.lines[:depth] < first_row).sum()))


def _distinct(cells: Any) -> tuple[Codes, pa.Array, Any]:
    try:
        codes, values = pd.factorize(cells)
    except TypeError:  # Lists or other unhashable objects.
        codes, values = pd.factorize(cells.map(str))
    if values.dtype.kind in "iuf":
        return codes, pa.array(np.asarray(values)).cast(pa.large_string()), True
    texts = pa.array([cell_text(value) for value in values], pa.large_string())
    return codes, texts, np.array([is_number(value) for value in values], dtype=bool)
