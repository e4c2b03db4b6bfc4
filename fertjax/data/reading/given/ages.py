"""The ages that the user gives to columns, to codes in a column, or to rows without a label."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fertjax.data.reading import vocabulary
from fertjax.data.reading.given.narrowing import (
    find_column,
    loose_label,
    matching_columns,
    run_of_columns,
)
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.request import Account, Request, counted
from fertjax.data.reading.values.labels import OPEN_ABOVE, OPEN_BELOW, Age, age_label, parse_age
from fertjax.data.reading.values.numbers import is_numeral
from fertjax.runtime.messages import InputError, listing

_ADDED = "given age"


def given_ages(sheet: Sheet, specs: tuple[str, ...]) -> dict[int, Age | None]:
    """The columns of ages that the user named, with their ages if those were given too.

    `D:J` is a run of columns, and `D:J=15-49` divides those ages equally among them.
    """
    ages: dict[int, Age | None] = {}
    for spec in specs:
        names, equals, label = spec.rpartition("=")
        if not equals or matching_columns(sheet, spec):
            names, label = spec, ""
        run = run_of_columns(sheet, names)
        ages |= dict(
            zip(
                run,
                _divide(label, len(run), "--age-columns D:J") if label else [None] * len(run),
                strict=True,
            )
        )
    return ages


def _divide(label: str, parts: int, run: str) -> Sequence[Age]:
    age = parse_age(label)
    if age and parts == 1:
        return [Age(age.low, age.high)]
    if not age or age.low == OPEN_BELOW or age.high == OPEN_ABOVE or (age.high - age.low) % parts:
        raise InputError(
            f"{label!r} does not divide into {counted(parts, 'equal group')} of ages; write the "
            f"ages of the whole run, as in {run}=15-49, or repeat the option"
        )
    width = (age.high - age.low) // parts
    return [Age(low, low + width) for low in range(age.low, age.high, width)]


def label_rows(sheet: Sheet, request: Request, account: Account) -> tuple[Sheet, Request]:
    """Write the ages of `--age-rows` into the table, and name their column in the request."""
    if not request.age_rows:
        return sheet, request
    if len(request.age_rows) == 1 and "=" not in request.age_rows[0]:
        sheet, name = _in_order(sheet, request.age_rows[0]), _ADDED
    else:
        position = _age_column(sheet, request)
        sheet = _decoded(sheet, position, request.age_rows)
        name = str(request.columns.get("age", sheet.written[position]))
    account.state("Ages", f"as given: {listing(request.age_rows)}")
    return sheet, replace(request, columns={**request.columns, "age": name})


def _age_column(sheet: Sheet, request: Request) -> int:
    if "age" in request.columns:
        return find_column(sheet, str(request.columns["age"]))
    named = [n for n, name in enumerate(sheet.written) if vocabulary.role_of(name) == "age"]
    if len(named) != 1:
        sheet.body.fail(sheet.header_line, "name the column of --age-rows with --column age=NAME")
    return named[0]


def _decoded(sheet: Sheet, position: int, specs: tuple[str, ...]) -> Sheet:
    """`young=15-19` replaces one label, and `1:7=15-49` a run of numbers."""
    body = sheet.body
    distinct, cells = np.unique(body.codes[:, position], return_inverse=True)
    texts = body.texts(distinct)
    places = [loose_label(text) for text in texts]
    for spec in specs:
        label, equals, ages = spec.rpartition("=")
        if not equals:
            raise InputError(
                f"age_rows takes LABEL=AGES, 1:7=15-49, or one run of ages; got {spec!r}"
            )
        labels, keys = [loose_label(label)], places
        run = re.fullmatch(r"(\d{1,3}):(\d{1,3})", labels[0])
        if run and labels[0] not in places:
            labels = [str(code) for code in range(int(run[1]), int(run[2]) + 1)] or labels
            keys = [re.sub(r"^0+(?=\d)", "", place) for place in places]
        if set(labels).isdisjoint(keys):
            known = listing(map(repr, filter(None, body.texts(distinct))), 20)
            body.fail(sheet.header_line, f"has no age {label!r}; its ages are {known}")
        given = dict(zip(labels, _divide(ages, len(labels), "--age-rows 1:7"), strict=True))
        texts = [_spell(given[k]) if k in given else x for k, x in zip(keys, texts, strict=True)]
    body, codes = body.with_texts(texts)
    table = body.codes.copy(order="F")
    table[:, position] = codes[cells]
    return sheet._replace(body=replace(body, codes=table))


def _in_order(sheet: Sheet, spec: str) -> Sheet:
    """`15-49` gives the rows of numbers those single ages in turn, and `15-49/5` those groups."""
    found = re.fullmatch(r"(\d\d?)-(\d\d?)(?:/([1-9]\d?))?", spec.replace(" ", ""))
    low, last, width = (int(each) for each in found.groups("1")) if found else (0, -1, 1)
    if last < low or (last + 1 - low) % width:
        raise InputError(f"age_rows takes 15-49, 15-49/5 for groups, or LABEL=AGES; got {spec!r}")
    ages = [_spell(Age(age, age + width)) for age in range(low, last + 1, width)]
    body = sheet.body
    numbers = body.column("", body.codes.ravel()).each(is_numeral).reshape(body.codes.shape)
    rows = numbers.any(axis=1)
    if rows.sum() % len(ages):
        raise InputError(
            f"{body.name}: has {counted(int(rows.sum()), 'row')} of numbers, which is no multiple "
            f"of the {len(ages)} ages of --age-rows {spec}; 15-49/5 gives groups, and --cells or "
            "--where leaves other rows out"
        )
    body, codes = body.with_texts(ages)
    column = np.where(rows, codes[(np.cumsum(rows) - 1) % len(ages)], 0).astype(body.codes.dtype)
    body = replace(body, codes=np.column_stack([body.codes, column]), fields=None)
    heading = [*[""] * (len(sheet.headings[0]) - 1), _ADDED]
    return sheet._replace(
        body=body, headings=[*sheet.headings, heading], written=[*sheet.written, _ADDED]
    )


def _spell(age: Age) -> str:
    """As a label. A single age gets its unit, so that it is not taken for the start of a group."""
    return f"{age.low} years" if age.high == age.low + 1 else age_label(age.low, age.high)
