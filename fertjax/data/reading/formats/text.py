"""Text files as grids: their encoding, delimiter and cells."""

import codecs
import csv
import io
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fertjax.data.reading.formats import grid as limits
from fertjax.data.reading.formats.grid import Codes, Grid, check_size, make_grid
from fertjax.data.reading.request import Account
from fertjax.data.reading.values.numbers import is_missing, is_numeral
from fertjax.runtime.messages import InputError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# In order of preference: a file split by semicolons is often full of decimal commas.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# The first comma of a line is a decimal mark if another delimiter comes before its number.
_DECIMAL_COMMA = re.compile(r'[^",]*(?:\d[-+]?\s+\d{1,2},|[;\t|] *\d+,\d)')
_ROW_OF_FIGURES = r"(?m)\d[^ \n]*[,;\t|][\d.,]*\d[,;\t|]*$"
_Cells = tuple[pa.Array, Codes, Codes, Codes]  # Labels, codes, fields per row, line numbers.


class LargeText(NamedTuple):
    """UTF-8 text that may have a quicker way of being read than as a grid."""

    content: bytes
    name: str
    stem: str


def text_grid(content: bytes, name: str, stem: str, account: Account) -> Grid:
    """Find the delimiter of UTF-8 text, and split it."""
    if b"\r" in content:
        content = re.sub(rb"\r\r?\n?", b"\n", content.replace(b"\r\n", b"\n"))
    if len(content) > limits.MAX_ROWS:
        check_size(name, rows=content.count(b"\n") - 1)
    sample = content[: 1 << 18].decode(errors="ignore")
    _refuse_other_text(sample, name)
    lines = [line[:20_000] for line in sample.lstrip("\n").split("\n", 150)[:150] if line.strip()]
    if not lines and not content.strip():
        raise InputError(f"{name}: is empty")
    delimiter, width = _dialect(lines)
    account.state("Format", f"text, separated by {_DELIMITERS[delimiter]}")
    if delimiter == " " and (aligned := _aligned_width(lines)):
        content = re.sub(rb"[ \t]{2,}", b"\t", re.sub(rb"(?m)^ +| +$", b"", content))
        labels, codes, fields, numbers = _split(content, name, "\t", aligned)
    elif delimiter == " " and not _quotes_cells(lines):
        labels, codes, fields, numbers = _split_on_spaces(content, name)
    elif delimiter == " ":
        content, width = _single_spaced(content), len(_fields(lines[-1].strip(), " "))
        labels, codes, fields, numbers = _split(content, name, " ", width)
    else:
        labels, codes, fields, numbers = _split(content, name, delimiter, width)
    return make_grid(
        labels, codes, name=name, stem=stem, lines=numbers, fields=fields, delimiter=delimiter
    )


def as_utf8(content: bytes, name: str, encoding: str | None, account: Account) -> bytes:
    """Text in any encoding as UTF-8 without a byte-order mark."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if not (marked or encoding) and head.count(0) > len(head) / 3:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    codec = marked or encoding
    if not codec and content.isascii():
        return content
    try:
        text = content.decode(codec or "utf-8")
        return text.encode() if codec else content
    except UnicodeError as error:
        start = getattr(error, "start", 0)
    line = content.count(b"\n", 0, start) + 1
    if codec:
        raise InputError(f"{name}, line {line}: is not {codec} text; give the right --encoding")
    # Western words have an accent here and there; other scripts, and UTF-8, give runs of them.
    if re.search(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]|(?:[\x81-\x9f][@-~]){3}", content):
        raise InputError(
            f"{name}, line {line}: is neither UTF-8 nor Western European text; "
            "give --encoding (such as cp1251, gbk or cp932), or save the file as UTF-8"
        )
    # Latin-1 agrees with Windows-1252 on every letter of it, and has no unassigned bytes.
    unassigned = re.search(rb"[\x81\x8d\x8f\x90\x9d]", content)
    guess = "latin-1" if unassigned else "cp1252"
    account.assume(
        "Encoding", f"line {line} is not UTF-8, so the text is read as {guess} (--encoding sets it)"
    )
    return content.decode(guess).encode()


def _refuse_other_text(sample: str, name: str) -> None:
    start = sample.lstrip()[:2000].lower()
    if start.startswith("<") and re.search(r"<(!doctype html|html|head|body|form|table)\b", start):
        if re.search(r"log ?-?in|sign ?-?in|password", sample, re.IGNORECASE):
            raise InputError(
                f"{name}: is a saved login page (HTML), not a table; "
                "log in on the publisher's site and download the file again"
            )
        raise InputError(
            f"{name}: is a web page (HTML), not a table; download the data file, "
            "or open this one in a spreadsheet and save it as xlsx"
        )
    if re.search(r'(?m)^(?:stub|heading)(?:\[\w+\])?="', sample.lower()):
        raise InputError(f"{name}: is a PC-Axis file; download the table as CSV, JSON-stat or xlsx")
    if start.startswith("<?xml"):
        raise InputError(f"{name}: is XML, not a table; download it as CSV, JSON-stat or xlsx")
    if re.search(r"[\x00-\x08]", start):
        raise InputError(f"{name}: is not text, a workbook, Parquet, or a file of R or Stata")


def _dialect(lines: list[str]) -> tuple[str, int]:
    """The delimiter that gives most lines of figures one number of fields, and that number."""
    figures = [line for line in lines if re.search(r"\d", line)] or lines
    votes = {}
    for delimiter in _DELIMITERS:
        if delimiter == " ":
            rows = [line.split() for line in figures if not re.search(r"[\t;|]", line.strip())]
            rows = [row for row in rows if is_numeral(row[-1]) or is_missing(row[-1])]
            rows = [row for row in rows if 2 * sum(map(_is_word, row)) <= len(row)]
        else:
            split = [line for line in figures if delimiter != "," or not _DECIMAL_COMMA.match(line)]
            rows = [_fields(line, delimiter) for line in split if delimiter in line]
        rows = [row for row in rows if len(row) > 1]
        numeric = [row for row in rows if any(is_numeral(cell.strip()) for cell in row)]
        widths = Counter(map(len, numeric or rows))
        count = len(numeric) or 0.5 * bool(rows)
        votes[delimiter] = (count, max(widths, key=widths.__getitem__, default=1))
    most = max(count for count, _ in votes.values())
    return next((each, width) for each, (count, width) in votes.items() if count >= 0.6 * most)


def _aligned_width(lines: list[str]) -> int:
    """The number of columns, if only runs of spaces part them: `New Zealand   15 - 19   2 161`."""
    if any('"' in line for line in lines):
        return 0
    shapes = [(len(re.split(r" {2,}", line.strip())), len(line.split())) for line in lines]
    widths = Counter(columns for columns, _ in shapes if columns > 1)
    if max(widths.values(), default=0) < 3:
        return 0
    width = widths.most_common(1)[0][0]
    words = {words for columns, words in shapes if columns == width}
    first = next(n for n, (columns, _) in enumerate(shapes) if columns == width)
    # From the header down, the runs must cut every line alike, and single spaces must not.
    last = max(n for n, (columns, _) in enumerate(shapes) if columns == width)
    unbroken = all(
        columns == width or (columns == 1 and not (count > 1 and is_numeral(line.split()[-1])))
        for line, (columns, count) in zip(lines[first:last], shapes[first:last], strict=True)
    )
    above = first > 0 and shapes[first - 1][1] in words and shapes[first - 1][0] > 1
    return width if len(words) > 1 and unbroken and not above else 0


def _quotes_cells(lines: list[str]) -> bool:
    """Whether cells between spaces are quoted, as R writes its labels."""
    quoted = sum(bool(re.search(r'(?<!\S)"[^"]*"(?!\S)', line)) for line in lines)
    return quoted > len(lines) / 2 or any(line.lstrip().startswith('"') for line in lines[-3:])


def _single_spaced(content: bytes) -> bytes:
    """Without the spaces that only align the cells."""
    if not any(padding in content for padding in (b"  ", b"\n ", b" \n")):
        return content
    content = re.sub(rb"(?m)^ +| +$", b"", content)
    return re.sub(rb'("[^"\n]*")|( ) +', rb"\1\2", content)


def _is_word(cell: str) -> bool:
    return cell.isalpha() and not is_missing(cell)


def _fields(line: str, delimiter: str) -> list[str]:
    return next(csv.reader(io.StringIO(line), delimiter=delimiter, skipinitialspace=True), [])


def _split_on_spaces(content: bytes, name: str) -> _Cells:
    """Cells are slices of the file itself, each with its trailing space, so nothing is copied."""
    octets = np.frombuffer(content, dtype=np.uint8)
    begins = np.ones(len(octets) + 1, dtype=bool)
    np.greater(octets, ord(" "), out=begins[:-1])
    begins[1:-1] &= octets[:-1] <= ord(" ")
    offsets = np.flatnonzero(begins)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content)]
    words = pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
    cells = words.dictionary_encode()
    # A word ends its line if the space after it has line ends, whose number then counts lines.
    indices = cells.indices.to_numpy()
    breaks = pc.count_substring(cells.dictionary, "\n").to_numpy()
    ends = (breaks > 0)[indices]
    ends[-1:] = True
    last = np.flatnonzero(ends)
    fields, after = np.diff(last, prepend=-1), breaks[indices[last]]
    first = last - fields + 1
    lines = 1 + content.count(b"\n", 0, offsets[0]) + np.cumsum(after) - after
    # Titles have more words than the table has columns: each is kept whole, as one cell.
    long = fields > 2 * int(np.median(fields[:1000])) + 2
    width = int(fields.max(initial=1, where=~long))
    check_size(name, cells=len(fields) * width)
    codes = np.empty((len(fields), width), dtype=np.int32, order="F")
    for position in range(width):
        codes[:, position] = indices.take(first + position, mode="clip")
        codes[long | (fields <= position), position] = -1
    codes[long, 0] = len(cells.dictionary) + np.arange(long.sum())
    spans = zip(offsets[first[long]], offsets[last[long] + 1], strict=True)
    titles = pa.array([content[start:end].decode() for start, end in spans], pa.large_string())
    return pa.concat_arrays([cells.dictionary, titles]), codes, fields, lines


def _split(content: bytes, name: str, delimiter: str, width: int) -> _Cells:
    import pyarrow.csv as arrow_csv

    if delimiter != " " and b' "' in content:  # Padding before a quote would make it literal.
        mark = re.escape(delimiter.encode())
        content = re.sub(
            rb"(?m)(^|" + mark + rb') +"(?=[^"\n]+" *(?:$|' + mark + b"))", rb'\1"', content
        )
    ragged: dict[int, list[str]] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = _fields(row.text[:100_000], delimiter)
        return "skip"

    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(content + b"\n"),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowException as error:
        raise InputError(f"{name}: cannot be split into cells; is a quote left open?") from error
    count = len(table) + len(ragged)
    fields = np.full(count, width)
    fields[list(ragged)] = [len(row) for row in ragged.values()]
    check_size(name, cells=count * int(fields.max()))
    codes = np.full((count, max(width, fields.max())), -1, dtype=np.int32, order="F")
    regular = np.ones(count, dtype=bool)
    regular[list(ragged)] = False
    loose = pa.array([cell for row in ragged.values() for cell in row], pa.large_string())
    parts, start = [loose], len(loose)
    codes[~regular[:, None] & (np.arange(codes.shape[1]) < fields[:, None])] = np.arange(start)
    for position, column in enumerate(table.columns):
        cells = column.combine_chunks().dictionary_encode()
        codes[regular, position] = cells.indices.to_numpy() + start
        parts.append(cells.dictionary)
        start += len(cells.dictionary)
    labels = pa.concat_arrays(parts)
    return labels, codes, fields, _line_numbers(labels, codes, content, name)


def _line_numbers(labels: pa.Array, codes: Codes, content: bytes, name: str) -> Codes:
    """Where each row starts, given that a quoted cell may span lines."""
    lines = np.arange(1, len(codes) + 1)
    if b'"' not in content:
        return lines
    breaks = np.append(pc.count_substring(labels, "\n").to_numpy(), 0)
    inside = breaks[codes].sum(axis=1)
    lines += np.cumsum(inside) - inside
    spanning = np.flatnonzero(breaks)
    swallowed = pc.match_substring_regex(labels.take(spanning), _ROW_OF_FIGURES)
    for code in spanning[swallowed.to_numpy(zero_copy_only=False)][:1]:
        line = lines[(codes == code).any(axis=1)][0]
        raise InputError(f"{name}, line {line}: a quote is opened and not closed")
    return lines
