"""The records of a large table, if its labels are as plain as its first lines promise."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.bulk.ordering import Order, find_order
from fertjax.data.reading.bulk.parsing import IrregularError, Wanted, parse, require
from fertjax.data.reading.formats.grid import Codes, Facet, facet
from fertjax.data.reading.formats.text import LargeText, text_grid
from fertjax.data.reading.layout import headings, series_keys
from fertjax.data.reading.layout.columns import Column
from fertjax.data.reading.layout.header import cut
from fertjax.data.reading.layout.packed_keys import unpack_keys
from fertjax.data.reading.layout.rows.kinds import Kind, kind_of
from fertjax.data.reading.layout.unpivot import read_records
from fertjax.data.reading.request import Account, Request
from fertjax.data.reading.threads import at_once
from fertjax.data.reading.values.age_runs import respell_ages
from fertjax.data.reading.values.labels import parse_age, parse_order
from fertjax.data.reading.values.parts import part_number
from fertjax.data.reading.values.records import Records
from fertjax.data.series import KEYS
from fertjax.runtime.messages import InputError

_HEAD = 1 << 16
_NO_MARK = "_"
_MEASURES = ("rate", "births", "exposure")
_NUMBERED = {"year", "cohort", "age", "width", "period_length"}
_Fields = dict[str, tuple[Any, Codes]]
"""Each field's distinct values, and each row's index among them, or one index for all rows."""


def read_bulk(text: LargeText, request: Request, opened: Account) -> Records | None:
    """The records that the usual way would give, or None if only that way can tell."""
    account = Account(text.name, [*opened.facts], [*opened.assumptions])
    narrowed = request.cells or request.where or request.drop or request.missing or request.age_rows
    if narrowed or request.values == "records":
        return None
    try:
        start = text.content[: text.content.rfind(b"\n", 0, _HEAD) + 1]
        grid = text_grid(start, text.name, text.stem, account)
        head = read_records(unpack_keys(cut(grid, request)), request, account)
        require(grid.delimiter != " " or b'"' not in start)
        return _read_rest(text.content, head, request)
    except (IrregularError, InputError, pa.ArrowException):
        return None


def _read_rest(content: bytes, head: Records, request: Request) -> Records:
    keys, measures, others = _columns(head)
    decimal = request.decimal or _decimal_mark(head, list(measures.values()))
    numbers = {c.position for role, c in keys.items() if role in _NUMBERED and _is_digits(c)}
    positions = {column.position for column in [*keys.values(), *others]}
    wanted = Wanted(positions, numbers, set(measures.values()), decimal)
    try:
        labels, values = parse(content, head.sheet.body, wanted)
    except pa.ArrowInvalid:  # Such as an open group further down.
        require(numbers)
        labels, values = parse(content, head.sheet.body, wanted._replace(numbers=set()))
    fields = _fields(head, {role: labels[column.position] for role, column in keys.items()})
    remarks = {c.position: _remarks(head, labels[c.position]) for c in others}
    changing = [column for column in others if len(remarks[column.position].labels) > 1]
    # Any other column might tell a series of groups from one of single ages.
    spare = [column for column in head.layout.others if not headings.names_region(column)]
    require(not spare or _ages_are_apart(fields))
    count = len(next(iter(values.values())))
    if (order := _order(fields, count)) is None:
        require(len(changing) == 1 and not changing[0].role and "population" in keys)
        _split(fields, remarks[changing[0].position]._replace(name=changing[0].name), head)
        if (order := _order(fields, count)) is None or np.mean(order.sizes > 1) < 0.9:
            raise IrregularError  # Duplicates, or more keys.
    table = _table(fields, {name: values[n] for name, n in measures.items()}, order, head)
    names = [remarks[column.position] for column in others if column.role == "population"]
    return replace(head, table=table, aliases=_aliases(fields["population"], names, order))


def _decimal_mark(head: Records, positions: list[int]) -> str:
    """That of the first lines. If they have none, `1.234` further down is left to the usual way."""
    if ("Numbers", "decimal comma") in head.account.facts:
        return ","
    body = head.sheet.body
    cells = body.texts(np.unique(body.codes[:, positions]))
    return "." if any(re.search(r"\.\d", cell) for cell in cells) else _NO_MARK


def _is_digits(column: Column) -> bool:
    return all(re.fullmatch("[0-9]{1,4}", cell) for cell in column.sample)


def _columns(head: Records) -> tuple[dict[str, Column], dict[str, int], list[Column]]:
    """The keys, the measures and the other labels, if every row was a record as it stood."""
    layout, body, table, account = head.layout, head.sheet.body, head.table, head.account
    keys, others = dict(layout.keys), list(layout.others)
    require(body.first_column == 0 and body.fields is not None and np.ptp(body.fields) == 0)
    require(not (layout.across or layout.addends or account.doubts or head.may_be_counts))
    require(len(table) == len(body.codes) and head.summaries is None)
    require(keys.keys() <= {*KEYS, *_NUMBERED} and "age" in keys)
    require(all(column.role == role for role, column in keys.items()))
    said = "decimal mark|thousands|repeat|column headings|has blanks|unit that|added|only .* read"
    require(not any(re.search(said, text) for _, text in account.facts))
    require(layout.is_tidy or not {"year", "cohort"} <= keys.keys() | set(table))
    require(("order" in table) == ("order" in keys))
    require(layout.is_tidy or not {"order", "exposure"} <= set(table))
    if regions := list(filter(headings.names_region, others)):
        require(len(regions) == 1 and "region" in table and "population" in keys)
        keys["region"] = others.pop(others.index(regions[0]))
    measures = [name for name in _MEASURES if name in table]
    require(len(measures) == len(layout.values) and "percent" not in table)
    named = measures if len(measures) == 1 else [str(column.measure) for column in layout.values]
    require(sorted(named) == sorted(measures))
    positions = {name: column.position for name, column in zip(named, layout.values, strict=True)}
    require(not any(c.measure == "tfr" or c.words == "unit mult" for c in others))
    worded = [c for c in others if c.role == "population" or not (c.role or c.has_numbers)]
    return keys, positions, worded


def _remarks(head: Records, each: Facet) -> Facet:
    """The labels of a column that is no key. If they change, none may bear on the numbers."""
    require(len(each.labels) <= 100_000)
    telling = (vocabulary.THOUSANDS, vocabulary.REACHED, vocabulary.COMPLETED, vocabulary.PERSONS)
    for label in each.labels if len(each.labels) > 1 else []:
        words = vocabulary.plain(label)
        require(not vocabulary.measure_of(label) and not vocabulary.sex_of(label))
        require(not any(pattern.search(words) for pattern in telling))
    return headings.cleaned(each, head.layout, head.sheet.body) if all(each.labels) else each


def _aliases(population: tuple[Any, Codes], names: list[Facet], order: Order) -> dict[str, str]:
    distinct, codes = population
    own = Facet("", list(distinct), codes.take(order.starts, mode="clip"))
    theirs = [each._replace(codes=each.codes.take(order.starts, mode="clip")) for each in names]
    return series_keys.find_aliases(own, [each for each in theirs if len(each.labels) > 1])


def _fields(head: Records, labels: dict[str, Facet]) -> _Fields:
    layout, table = head.layout, head.table
    fields: _Fields = {}
    for name in ("population", "region", "order", "lexis"):
        if name not in labels:
            if name in table:
                fields[name] = table[name].array[:1], np.zeros(1, dtype=np.int8)
            continue
        texts = labels[name].labels
        each = facet(name, texts, np.arange(len(texts)))
        each = headings.cleaned(each, layout, head.sheet.body)
        require(all(each.labels) and not any(re.search('["\r\n]', label) for label in texts))
        require(name != "lexis" or {*each.labels} <= ({"RR", "VV"} if "year" in table else {"VH"}))
        require(layout.is_tidy or len({*map(series_keys.loosely, each.labels)}) == len(each.labels))
        each = each.renamed(parse_order) if name == "order" else each
        fields[name] = series_keys.categorical(each, len(texts)), labels[name].codes
    date = "year" if "year" in table else "cohort"
    source = labels.get("year") or labels.get("cohort")
    if source is None or (date == "year" and "year" not in labels):
        raise IrregularError
    years, codes = _whole_numbers(source, *((0, 9999) if layout.is_tidy else (1001, 2999)))
    fields[date] = years.astype(np.int64), codes
    if "period_length" in labels:
        fields["period_length"] = _whole_numbers(labels["period_length"], 1, 100)
    spelled = respell_ages(labels["age"].labels)
    texts = [spelled.get(label, label) for label in labels["age"].labels]
    ages = [age for age in map(parse_age, texts) if age and not age.rest]
    require(len(ages) == len(texts) and all(kind_of(x, layout.is_tidy) == Kind.AGE for x in texts))
    codes = labels["age"].codes
    low, high = (np.array([age[end] for age in ages], dtype=np.int32) for end in (0, 1))
    bare = np.array([age.bare for age in ages])
    if "width" in labels:  # As many labels as there are pairs of an age and a width.
        widths, chosen = _whole_numbers(labels["width"], 1, 60)
        require(bare.all() and len(low) * len(widths) < 2**15)
        codes = codes * np.int16(len(widths)) + chosen if len(widths) > 1 else codes
        low, high = np.repeat(low, len(widths)), np.add.outer(low, widths).ravel()
        bare = np.zeros(len(low), dtype=bool)
    return fields | {"low": (low, codes), "high": (high, codes), "bare": (bare, codes)}


def _whole_numbers(each: Facet, least: int, most: int) -> tuple[Codes, Codes]:
    require(all(re.fullmatch("[0-9]{1,4}", label) for label in each.labels))
    numbers = np.array(list(map(int, each.labels)), dtype=np.int32)
    require(least <= numbers.min() and numbers.max() <= most)
    return numbers, each.codes


def _order(fields: _Fields, count: int) -> Order | None:
    (low, ages), high = fields["low"], fields["high"][0]
    ranks = np.unique(low * 256 + high, return_inverse=True)[1].astype(np.int16)
    keys = [fields[key] for key in KEYS if key in fields and len(fields[key][1]) == count]
    require(len(ages) == count)
    ages = ages if (ranks == np.arange(len(ranks))).all() else ranks[ages]
    ranked = [(x.codes if isinstance(x, pd.Categorical) else x, codes) for x, codes in keys]
    return find_order(ranked, ages)


def _ages_are_apart(fields: _Fields) -> bool:
    (low, codes), high = fields["low"], fields["high"][0]
    used = np.flatnonzero(np.bincount(codes)) if len(set(high - low)) > 1 else slice(None)
    classes = sorted({*zip(low[used], high[used], strict=True)})
    return all(one[1] <= other[0] for one, other in pairwise(classes))


def _split(fields: _Fields, key: Facet, head: Records) -> None:
    """Join a further key, such as a variant, to the names of the populations."""
    require(all(key.labels) and "region" not in fields and not head.layout.is_tidy)
    timed = (vocabulary.MONTH, vocabulary.QUARTER, vocabulary.HALF_YEAR, vocabulary.SEX)
    require(not any(x.search(vocabulary.plain(key.name)) for x in timed))
    require(not all(map(part_number, key.labels)))
    names, codes = fields["population"]
    named = series_keys.name_populations(Facet("", list(names), codes), [key], "")
    each = named._replace(codes=np.arange(len(named.labels)))
    fields["population"] = series_keys.categorical(each, len(named.labels)), named.codes
    if not any("are split by" in text for text in head.account.assumptions):
        head.account.assume(
            "Columns", f"the series are split by {key.name}, as in {named.labels[0]!r}"
        )


def _table(
    fields: _Fields, values: dict[str, NDArray[np.float64]], order: Order, head: Records
) -> pd.DataFrame:
    def in_order(column: Any) -> Any:
        return column if order.rows is None else column[order.rows]

    count, ages = int(order.sizes.sum()), in_order(fields["low"][1])

    def spread(name: str) -> Any:
        if name in values:
            return in_order(values[name])
        if name == "line":
            rows = np.arange(count, dtype=np.int32) if order.rows is None else order.rows
            return np.add(rows, head.sheet.body.lines[0], dtype=np.int32, casting="unsafe")
        distinct, codes = fields[name]
        if name in ("low", "high", "bare"):
            return (
                distinct[ages] if (distinct != distinct[0]).any() else np.full(count, distinct[0])
            )
        if name in KEYS or len(codes) == 1:
            return distinct[codes.take(order.starts, mode="clip")].repeat(order.sizes)
        return distinct[in_order(codes)]

    names = [*values, *fields, "line"]
    return pd.DataFrame(dict(zip(names, at_once(spread, names, count), strict=True)), copy=False)
