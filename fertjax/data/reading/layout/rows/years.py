"""The years of the rows, and the lengths of their periods."""

import re

import numpy as np

from fertjax.data.reading.formats.grid import Codes, Facet
from fertjax.data.reading.layout.rows.kept import KeptRows
from fertjax.data.reading.layout.rows.kinds import is_prose, say_total
from fertjax.data.reading.values.labels import parse_year
from fertjax.data.reading.values.years import (
    announce_periods,
    parts_of_years,
    period_lengths,
    respell_dates,
    with_centuries,
    without_footnotes,
)

NO_YEAR = -1


def read_years(table: KeptRows, labels: Facet, role: str, optional: bool) -> Codes:
    """The first year of each row's label."""
    if spelled := respell_dates(labels.labels):
        labels = labels.renamed(lambda label: spelled.get(label, label))
    in_words = role == "year" and table.layout.years_in_words
    numbers = np.array([_year_number(label, in_words) for label in labels.labels], dtype=np.int32)
    if not table.layout.is_tidy:
        numbers = without_footnotes(numbers, labels.labels, table.account)
        numbers = with_centuries(labels.labels, numbers, role, table.account)
    years = numbers[labels.codes]
    if numbers.min() <= 1000 or numbers.max() >= 3000:
        _set_aside_undated(table, years, labels, role, optional)
    used = labels.labels if table.kept.all() else labels.used(table.kept[:, None])
    if role == "year" and parts_of_years(used):
        table.dates = labels
        return years
    announce_periods(used, table.account)
    if role == "year":
        length = dict(zip(used, period_lengths(used), strict=True))
        if max(length.values(), default=1) > 1:
            table.lengths = labels.each(lambda label: length.get(label, 1), np.int32)
    return years


def _set_aside_undated(
    table: KeptRows, years: Codes, labels: Facet, role: str, optional: bool
) -> None:
    unread = years[:, 0] == NO_YEAR
    if np.median(years[:1000]) > 1500:  # Among calendar years, 200 is a slip and 4001 a sum.
        unread |= (years[:, 0] > 0) & (np.abs(years[:, 0] - 2000) > 1000)
    if optional:  # The HFD gives its open ages no cohort.
        unread &= ~labels.each(lambda label: label in ("", "."))[:, 0]
    wordy = labels.each(is_prose)[:, 0]
    if (odd := unread & ~wordy & table.kept & table.valued).any():
        # Only at the foot: elsewhere, `Total` is a label beside a damaged year.
        last_dated = np.flatnonzero(~unread).max(initial=0)
        totals = say_total(table.body, odd & (np.arange(len(odd)) > last_dated))
        table.set_aside(totals, labels, f"of totals without a {role}", announce=True)
    if (bad := unread & ~wordy & table.kept & table.valued).any():
        table.fail(
            bad,
            labels,
            f"{{}} is not a {role}; write it as 1950, 1950-1955, 1950-01 or 1950Q1"
            + f", or name another column with --column {role}=NAME" * bool(unread.all()),
        )
    table.set_aside(unread, labels, f"without a {role}", announce=True)


def read_lengths(table: KeptRows, years: Codes | None) -> None:
    """Periods whose length, or whose last year, has a column of its own."""
    role = next((r for r in ("period_length", "last_year") if r in table.layout.keys), None)
    if role is None or years is None:
        return
    column = table.layout.keys[role]
    labels = table.body.column(column.name, table.body.codes[:, column.position])
    numbers = labels.each(_year_number, np.int32)
    if role == "last_year":
        if (early := ((numbers > 99) & (numbers < years))[:, 0] & table.kept).any():
            table.fail(early, labels, f"{{}} in {labels.name} is before the period's first year")
        pairs, codes = np.unique(years * 10_000 + np.maximum(numbers, 0), return_inverse=True)
        spans = period_lengths([f"{pair // 10_000}-{pair % 10_000}" for pair in pairs])
        numbers = np.array(spans, dtype=np.int32)[codes.reshape(years.shape)]
    if (bad := ((numbers < 1) | (numbers > 100))[:, 0] & table.kept).any():
        table.fail(bad, labels, f"{{}} in {labels.name} is no number of years from 1 to 100")
    table.lengths = numbers


def _year_number(label: str, in_words: bool = False) -> int:
    if number := re.fullmatch(r"(\d{1,4})(?:\.0{1,2})?[-+]?", label):
        return int(number[1])
    if number := re.fullmatch(r"(\d{4})\.\d+", label):  # The middle of a year or of a survey.
        return int(number[1])
    year = parse_year(label)
    return year[0] if year and (in_words or not (year[2] and year[1])) else NO_YEAR
