"""The quick way through a large, long and clean text table.

Its first lines are read in the usual way, to learn the layout. Arrow then parses the rest straight
into numbers. At the first thing out of the ordinary, the whole file is left to the usual way.
"""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from fertjax.data.reading.formats.grid import PADDING, Codes, Facet, check_size, facet
from fertjax.data.reading.formats.text import LargeText, text_grid
from fertjax.data.reading.layout import headings, series_keys
from fertjax.data.reading.layout.header import cut
from fertjax.data.reading.layout.rows.kinds import is_total
from fertjax.data.reading.layout.unpivot import read_records
from fertjax.data.reading.request import Account, Request
from fertjax.data.reading.values.labels import parse_age, parse_order
from fertjax.data.reading.values.records import Records
from fertjax.data.series import KEYS
from fertjax.runtime.messages import InputError

_HEAD, _BLOCK = 1 << 16, 1 << 21
_AT_ONCE = 8
_MEASURES = ("rate", "births", "exposure")
_MANY = ("population", "region")
_ROLES = {*KEYS, "age", "width", "period_length"}


class _IrregularError(Exception):
    """The table needs the usual way of reading."""


def _require(condition: object) -> None:
    if not condition:
        raise _IrregularError


def read_bulk(text: LargeText, request: Request, opened: Account) -> Records | None:
    """The records that the usual way would give, or None if only that way can tell."""
    account = Account(text.name, [*opened.facts], [*opened.assumptions])
    narrowed = request.cells or request.where or request.drop or request.missing or request.age_rows
    if narrowed or request.values == "records" or request.decimal == ",":
        return None
    try:
        start = text.content[: text.content.rfind(b"\n", 0, _HEAD) + 1]
        grid = text_grid(start, text.name, text.stem, account)
        head = read_records(cut(grid, request), request, account)
        _require(grid.delimiter != " " or b'"' not in start)
        keys, measures = _columns(head)
        labels, values = _parse(text, head, keys, measures)
        return replace(head, table=_sorted(_fields(head, labels), values, head))
    except (_IrregularError, InputError, pa.ArrowException):
        return None


def _columns(head: Records) -> tuple[dict[str, int], dict[str, int]]:
    """The positions of the keys and of the measures, if every row was a record as it stood."""
    layout, body, table, account = head.layout, head.sheet.body, head.table, head.account
    keys = dict(layout.keys)
    _require(not (layout.across or layout.addends or account.doubts or head.may_be_counts))
    _require(len(table) == len(body.codes) and keys.keys() <= _ROLES and "age" in keys)
    _require(all(column.role == role for role, column in keys.items()))
    _require(not any(re.search("decimal|thousands|repeat|split", x) for _, x in account.facts))
    _require(layout.is_tidy or not {"year", "cohort"} <= keys.keys() | set(table))
    _require(("order" in table) == ("order" in keys))
    _require(layout.is_tidy or not {"order", "exposure"} <= set(table))
    if layout.others:
        _require(len(layout.others) == 1 and "region" in table and "population" in keys)
        keys["region"] = layout.others[0]
    measures = [name for name in _MEASURES if name in table]
    _require(len(measures) == len(layout.values) and "percent" not in table)
    named = measures if len(measures) == 1 else [str(column.measure) for column in layout.values]
    _require(sorted(named) == sorted(measures))
    positions = {name: column.position for name, column in zip(named, layout.values, strict=True)}
    return {role: column.position for role, column in keys.items()}, positions


def _parse(
    text: LargeText, head: Records, keys: dict[str, int], measures: dict[str, int]
) -> tuple[dict[str, Facet], dict[str, NDArray[np.float64]]]:
    """Block by block into arrays made once, since fresh memory costs more than parsing does."""
    import pyarrow.csv as arrow_csv

    body, content = head.sheet.body, text.content
    _require(body.first_column == 0 and body.fields is not None)
    names = {position: name for name, position in (keys | measures).items()}
    _require(np.all(body.fields == len(names)) and max(names) < len(names))
    spans, octets = _spans(content, body.lines[0]), np.frombuffer(content, dtype=np.uint8)
    count = 1 + sum(int(np.count_nonzero(octets[span] == ord("\n"))) for span in spans)
    check_size(text.name, rows=count)
    types = dict.fromkeys(keys, pa.dictionary(pa.int32(), pa.string()))
    options = (
        arrow_csv.ReadOptions(
            column_names=[names[n] for n in sorted(names)], use_threads=False, block_size=2 * _BLOCK
        ),
        arrow_csv.ParseOptions(delimiter=body.delimiter, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(
            column_types=types | dict.fromkeys(measures, pa.float64()),
            null_values=["", ".", "NA", ":"],
        ),
    )
    seen: dict[str, dict[str, int]] = {name: {} for name in keys}
    codes = {name: np.empty(count, np.int32 if name in _MANY else np.int16) for name in keys}
    values, row = {name: np.empty(count) for name in measures}, 0

    def parse(span: slice) -> pa.Table:
        block = memoryview(content)[span]
        cells = _squeezed(block) if body.delimiter == " " else block
        return arrow_csv.read_csv(pa.BufferReader(cells), *options)

    with ThreadPoolExecutor(min(pa.cpu_count(), _AT_ONCE)) as pool:
        for some in range(0, len(spans), _AT_ONCE):
            tables = pool.map(parse, spans[some : some + _AT_ONCE])
            for batch in (batch for table in tables for batch in table.to_batches()):
                rows = slice(row, row := row + len(batch))
                _require(row <= count)
                for name, known in seen.items():
                    cells = batch[name]
                    ours = [known.setdefault(x, len(known)) for x in cells.dictionary.to_pylist()]
                    _require(name in _MANY or len(known) < 5000)
                    recode = np.array(ours, codes[name].dtype)
                    recode.take(cells.indices.to_numpy(), out=codes[name][rows], mode="clip")
                for name, column in values.items():
                    column[rows] = batch[name].to_numpy(zero_copy_only=False)
    _require(row == count)
    labels = {name: [label.strip(PADDING) for label in known] for name, known in seen.items()}
    return {name: Facet(name, labels[name], codes[name]) for name in keys}, values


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


def _fields(head: Records, labels: dict[str, Facet]) -> dict[str, tuple[Any, Codes]]:
    """Each field of the records as its distinct values, and each row's index among them."""
    layout, table = head.layout, head.table
    fields: dict[str, tuple[Any, Codes]] = {}
    for name in ("population", "region", "order", "lexis"):
        if name not in labels:
            if name in table:
                fields[name] = table[name].array[:1], np.zeros(1, dtype=np.int8)
            continue
        texts = labels[name].labels
        each = facet(name, texts, np.arange(len(texts)))
        each = headings.cleaned(each, layout, head.sheet.body)
        _require(all(each.labels) and not any(re.search('["\r\n]', label) for label in texts))
        _require(name != "lexis" or {*each.labels} <= ({"RR", "VV"} if "year" in table else {"VH"}))
        _require(
            layout.is_tidy or len({*map(series_keys.loosely, each.labels)}) == len(each.labels)
        )
        each = each.renamed(parse_order) if name == "order" else each
        fields[name] = series_keys.categorical(each, len(texts)), labels[name].codes
    date = "year" if "year" in table else "cohort"
    source = labels.get("year") or labels.get("cohort")
    if source is None or (date == "year" and "year" not in labels):
        raise _IrregularError
    fields[date] = _whole_numbers(source, *((0, 9999) if layout.is_tidy else (1001, 2999)))
    if "period_length" in labels:
        fields["period_length"] = _whole_numbers(labels["period_length"], 1, 100)
    ages = [age for age in map(parse_age, labels["age"].labels) if age and not age.rest]
    _require(len(ages) == len(labels["age"].labels))
    _require(all(age.low < 80 and not is_total(age) for age in ages))
    codes = labels["age"].codes
    low, high = (np.array([age[end] for age in ages], dtype=np.int32) for end in (0, 1))
    bare = np.array([age.bare for age in ages])
    if "width" in labels:  # As many labels as there are pairs of an age and a width.
        widths, chosen = _whole_numbers(labels["width"], 1, 60)
        _require(bare.all() and len(low) * len(widths) < 2**15)
        codes = codes * np.int16(len(widths)) + chosen
        low, high = np.repeat(low, len(widths)), np.add.outer(low, widths).ravel()
        bare = np.zeros(len(low), dtype=bool)
    return fields | {"low": (low, codes), "high": (high, codes), "bare": (bare, codes)}


def _whole_numbers(each: Facet, least: int, most: int) -> tuple[Codes, Codes]:
    _require(all(re.fullmatch("[0-9]{1,4}", label) for label in each.labels))
    numbers = np.array(list(map(int, each.labels)), dtype=np.int32)
    _require(least <= numbers.min() and numbers.max() <= most)
    return numbers, each.codes


def _sorted(
    fields: dict[str, tuple[Any, Codes]], values: dict[str, NDArray[np.float64]], head: Records
) -> pd.DataFrame:
    """Most files keep each series together, so that sorting the series is enough."""
    low, ages = fields["low"]
    count = len(ages)
    keys = [fields[key] for key in KEYS if key in fields and len(fields[key][1]) == count]
    rank = np.unique(low * 256 + fields["high"][0], return_inverse=True)[1].astype(np.int16)[ages]
    first = np.ones(count, dtype=bool)
    np.less_equal(rank[1:], rank[:-1], out=first[1:])
    for _, codes in keys:
        first[1:] |= codes[1:] != codes[:-1]
    for starts in (np.flatnonzero(first), None):
        starts = np.arange(count) if starts is None else starts
        sizes = np.diff(starts, append=count)
        series = series_keys.combine(getattr(x, "codes", x)[codes[starts]] for x, codes in keys)
        order = np.argsort(series_keys.combine([series, rank[starts]]), kind="stable")
        starts, sizes, series = starts[order], sizes[order], series[order]
        if not (
            (series[1:] == series[:-1]) & (rank[starts[1:]] <= rank[starts + sizes - 1][:-1])
        ).any():
            break
    else:
        raise _IrregularError  # Duplicates, or another key.
    line = np.arange(count, dtype=np.int32)
    rows: Any = slice(None)
    if (np.diff(starts) < 0).any():
        line += np.repeat((starts - (np.cumsum(sizes) - sizes)).astype(np.int32), sizes)
        rows = line
    ages = ages[rows]
    table = {name: column[rows] for name, column in values.items()}
    for name, (distinct, codes) in fields.items():
        if name in ("low", "high", "bare"):
            table[name] = distinct[ages]
        elif name in KEYS:
            chosen = np.broadcast_to(codes, count)[starts]
            table[name] = distinct[chosen].repeat(sizes)
        else:
            table[name] = distinct[codes[rows]]
    line += head.sheet.body.lines[0]
    return pd.DataFrame(table | {"line": line}, copy=False)
