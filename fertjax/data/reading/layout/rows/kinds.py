"""What a label in the column of ages is, if it is no age."""

import re
from enum import IntEnum

import numpy as np

from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import Grid
from fertjax.data.reading.layout.rows.kept import Mask
from fertjax.data.reading.values.labels import (
    is_total,
    looks_like_date,
    mentions_age,
    parse_age,
)
from fertjax.data.reading.values.numbers import is_missing, is_numeral


class Kind(IntEnum):
    """`OLD` is an age from 80, `SUMMARY` such as a mean age, and `BAD` a damaged age."""

    AGE, TOTAL, UNKNOWN, OLD, TFR, SUMMARY, INDICATOR, TEXT, BLANK, DATE, BAD = range(11)


def kind_of(label: str, is_tidy: bool) -> Kind:
    """In a tidy table, every age counts."""
    age, text = parse_age(label), vocabulary.plain(label)
    if not label:
        return Kind.BLANK
    if vocabulary.UNKNOWN.search(text) and (age is None or age.bare):
        return Kind.UNKNOWN
    if vocabulary.measure_of(age.rest if age else label) in ("other", "foreign"):
        return Kind.SUMMARY
    if age is None:
        if looks_like_date(label):
            return Kind.DATE
        if measure := vocabulary.measure_of(label):
            return Kind.TFR if measure == "tfr" else Kind.INDICATOR
        if vocabulary.TOTAL.search(text) or text == "t":
            return Kind.TOTAL
        has_age = re.search(r"\d", label) and mentions_age(label)
        return Kind.TEXT if is_prose(label) and not has_age else Kind.BAD
    if age.low > 130:
        return Kind.BAD
    if is_tidy:
        return Kind.AGE
    return Kind.TOTAL if is_total(age) else Kind.OLD if age.low >= 80 else Kind.AGE


def is_prose(label: str) -> bool:
    """Whether a label is words, rather than a damaged or missing number."""
    damaged = label.startswith("#") or is_missing(label) or is_numeral(label)
    return bool(re.search(r"[^\W\d_]{3}|[\u3040-\ud7af]", label)) and not damaged


def say_total(body: Grid, rows: Mask) -> Mask:
    """Which of `rows` are called a total, or a summary measure, in some column."""
    cells = body.codes[rows]
    labels = body.column("", cells.ravel())
    kinds = labels.each(lambda label: kind_of(label, False), np.int8).reshape(cells.shape)
    found = rows.copy()
    found[rows] = np.isin(kinds, (Kind.TOTAL, Kind.TFR, Kind.SUMMARY)).any(axis=1)
    return found
