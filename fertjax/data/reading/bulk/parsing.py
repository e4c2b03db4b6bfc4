"""Parse the lines of a long table into codes of its labels and arrays of its values."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fertjax.data.reading.formats.grid import PADDING, Codes, Facet, Grid, check_size
from fertjax.data.reading.threads import at_once

_BLOCK = 1 << 21
_MISSING = ["", ".", "..", "...", ":", "NA", "N/A", "NULL", "null"]


class IrregularError(Exception):
    """The table needs the usual way of reading."""


def require(condition: object) -> None:
    """Leave the table to the usual way, unless the condition holds."""
    if not condition:
        raise IrregularError


class Wanted(NamedTuple):
    """The positions of the columns to parse. The others are passed over."""

    labels: set[int]
    numbers: set[int]
    """Those of the labels that seem to be small whole numbers, which parse faster."""
    values: set[int]
    decimal: str


def parse(
    content: bytes, head: Grid, wanted: Wanted
) -> tuple[dict[int, Facet], dict[int, NDArray[np.float64]]]:
    """Block by block into arrays made once, since fresh memory costs as much as parsing does."""
    spans, octets = _spans(content, head.lines[0]), np.frombuffer(content, dtype=np.uint8)
    sizes = at_once(lambda span: np.count_nonzero(octets[span] == ord("\n")), spans, len(content))
    ends = np.cumsum([0, *sizes[:-1], sizes[-1] + 1])
    check_size(head.name, rows=(count := int(ends[-1])))
    numbers = {n: np.empty(count, np.int16) for n in wanted.numbers}
    values = {n: np.empty(count) for n in wanted.values}
    texts, read = wanted.labels - wanted.numbers, _reader(head, wanted)

    def block(index: int) -> dict[int, _Coded]:
        table, rows = read(memoryview(content)[spans[index]]), slice(*ends[index : index + 2])
        require(len(table) == rows.stop - rows.start)
        require(not any(table[str(n)].null_count for n in numbers))
        for n, array in (numbers | values).items():
            array[rows] = table[str(n)].to_numpy()
        return {n: _coded(table[str(n)].chunk(0)) for n in texts}

    blocks = at_once(block, range(len(spans)), count)
    labels = {n: _joined([each[n] for each in blocks], count) for n in texts}
    return labels | {n: _numbered(array) for n, array in numbers.items()}, values


class _Coded(NamedTuple):
    """One block of a column of labels."""

    labels: pa.Array
    codes: Codes
    repeats: Codes | None
    """How many rows each code stands for, where labels come in runs."""


def _reader(head: Grid, wanted: Wanted) -> Callable[[memoryview], pa.Table]:
    import pyarrow.csv as arrow_csv

    types = dict.fromkeys(wanted.labels, pa.binary()) | dict.fromkeys(wanted.numbers, pa.int16())
    types |= dict.fromkeys(wanted.values, pa.float64())
    names = [str(n) for n in range(head.codes.shape[1] if head.fields is None else head.fields[0])]
    options = (
        arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2 * _BLOCK),
        arrow_csv.ParseOptions(delimiter=head.delimiter, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(
            column_types={str(n): each for n, each in types.items()},
            include_columns=list(map(str, types)),
            null_values=_MISSING,
            decimal_point=wanted.decimal,
        ),
    )

    def read(lines: memoryview) -> pa.Table:
        cells = _squeezed(lines) if head.delimiter == " " else lines
        return arrow_csv.read_csv(pa.BufferReader(cells), *options).combine_chunks()

    return read


def _coded(cells: pa.Array) -> _Coded:
    """Comparing a cell with the one above is several times faster than looking it up."""
    repeats = None
    if len(cells) > 1 and len(pc.run_end_encode(cells[:256]).values) < 32:
        changes = pc.indices_nonzero(pc.not_equal(cells[1:], cells[:-1])).to_numpy()
        starts = np.append(0, changes.astype(np.int64) + 1)
        cells, repeats = cells.take(starts), np.diff(starts, append=len(cells))
    coded = cells.dictionary_encode()
    return _Coded(coded.dictionary, coded.indices.to_numpy(), repeats)


def _joined(blocks: list[_Coded], count: int) -> Facet:
    whole = pa.concat_arrays([block.labels for block in blocks]).dictionary_encode()
    labels = [label.strip(PADDING) for label in whole.dictionary.cast(pa.string()).to_pylist()]
    if len(labels) == 1:
        return Facet("", labels, np.zeros(1, dtype=np.int16))
    recode = whole.indices.to_numpy().astype(np.int16 if len(labels) < 2**15 else np.int32)
    codes, row = np.empty(count, recode.dtype), 0
    for block in blocks:
        part = recode.take(block.codes)
        part = part if block.repeats is None else part.repeat(block.repeats)
        codes[row : (row := row + len(part))] = part
        recode = recode[len(block.labels) :]
    return Facet("", labels, codes)


def _numbered(numbers: Codes) -> Facet:
    least, most = int(numbers.min()), int(numbers.max())
    require(least >= 0)
    numbers -= least
    return Facet(
        "", list(map(str, range(least, most + 1))), numbers[: 1 if least == most else None]
    )


def _spans(content: bytes, first_line: int) -> list[slice]:
    """Blocks of whole lines, down to the last that holds anything."""
    start, end, spans = 0, len(content), []
    for _ in range(first_line - 1):
        start = content.index(b"\n", start) + 1
    while content[end - 1 : end].isspace():
        end -= 1
    while start < end:
        spans.append(slice(start, start := content.find(b"\n", start + _BLOCK, end) + 1 or end))
    return spans


def _squeezed(block: memoryview) -> bytes:
    """With one space between cells, where several align them."""
    octets = np.frombuffer(block, dtype=np.uint8)
    filled = octets > ord(" ")
    keep = filled | (octets == ord("\n"))
    keep[:-1] |= filled[1:]
    return octets.compress(keep).tobytes().replace(b"\n ", b"\n").lstrip(b" ")
