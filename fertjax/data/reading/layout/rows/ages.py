"""The ages of the rows, and the totals and other rows among them."""

import numpy as np

from fertjax.data.reading.formats.grid import Codes, Facet, facet
from fertjax.data.reading.layout.age_columns import date_for_age
from fertjax.data.reading.layout.rows.kept import KeptRows, Mask
from fertjax.data.reading.layout.rows.kinds import Kind, kind_of, say_total
from fertjax.data.reading.request import option
from fertjax.data.reading.values.age_runs import respell_ages
from fertjax.data.reading.values.labels import Age, parse_age


def read_ages(table: KeptRows, labels: Facet) -> tuple[Codes, Codes, Mask, Facet]:
    """The bounds of each row's ages, whether they are a bare number, and the other words."""
    spelled, is_tidy = respell_ages(labels.labels), table.layout.is_tidy
    texts = [spelled.get(label, label) for label in labels.labels]
    ages = [parse_age(text) or Age(0, 0) for text in texts]
    kinds = np.array([kind_of(text, is_tidy) for text in texts], dtype=np.int8)
    low, high = (np.array([age[n] for age in ages], np.int32)[labels.codes] for n in (0, 1))
    bare = np.array([age.bare for age in ages])[labels.codes]
    if kinds.any():
        _set_aside_other_rows(table, kinds[labels.codes[:, 0]], labels, low[:, 0])
    if any(age.rest or age.high < 10 for age in ages):
        # Notes mention ages too, but never beside a number.
        seen = np.bincount(labels.codes[table.valued, 0], minlength=len(ages)) > 0
        usual = {"", *(age.rest for age, valued in zip(ages, seen, strict=True) if valued)}
        prose = np.array([age.rest not in usual or age.high < 10 for age in ages]) & ~seen
        table.kept &= ~(prose[labels.codes[:, 0]] & (~table.in_table | (not is_tidy)))
    return low, high, bare, facet("age", [age.rest for age in ages], labels.codes)


def _set_aside_other_rows(table: KeptRows, kinds: Codes, labels: Facet, low: Codes) -> None:
    if (dates := (kinds == Kind.DATE) & table.kept & table.valued).any():
        first = labels.labels[labels.codes[np.argmax(dates), 0]]
        table.fail(
            dates,
            labels,
            f"{date_for_age(first)}, or give {option('--age-rows', first + '=10-14')}",
        )
    if (unread := np.isin(kinds, (Kind.BAD, Kind.BLANK)) & table.kept & table.valued).any():
        table.set_aside(
            say_total(table.body, unread), labels, "of totals without an age", announce=True
        )
    if (bad := (kinds == Kind.BAD) & table.kept & table.valued).any():
        forms = "write it as 25, 15-19, under 20 or 50+, or give --age-rows LABEL=AGES"
        table.fail(bad, labels, f"{{}} is not an age; {forms}")
    if (blank := (kinds == Kind.BLANK) & table.kept & table.valued).any():
        table.fail(blank, labels, "has a value but no age; write 'total' if it is one")
    if (text := (kinds == Kind.TEXT) & table.kept & table.valued).any():
        if (among := text & _between_rising(low, kinds == Kind.AGE, text)).any():
            table.fail(among, labels, "{} stands among the ages, but is not an age")
        table.account.unread += map(repr, labels.used(text[:, None]))
    for name, kind in (("total", Kind.TOTAL), ("tfr", Kind.TFR)):
        # A total of `20-44` need not be that of the whole table.
        table.summaries[name] = (kinds == kind) & table.kept & table.valued & (low <= 15)
    table.summaries["unknown"] = (kinds == Kind.UNKNOWN) & table.kept & table.valued
    totals = kinds == Kind.TOTAL
    table.set_aside(totals & (low > 15), labels, "of totals", announce=True)  # Or wide groups.
    table.set_aside(totals, labels, "of totals")
    table.set_aside(kinds == Kind.UNKNOWN, labels, "of unknown age", announce=True)
    table.set_aside(kinds == Kind.OLD, labels, "of ages from 80")
    table.set_aside(
        np.isin(kinds, (Kind.TFR, Kind.SUMMARY, Kind.INDICATOR)), labels, "of other indicators"
    )
    table.set_aside(kinds != Kind.AGE, labels, "without an age", announce=True)


def _between_rising(low: Codes, is_age: Mask, odd: Mask) -> Mask:
    """The rows of `odd` that fill a gap: the ages around them rise by more than they usually do."""
    ages, rows = np.flatnonzero(is_age), np.flatnonzero(odd)
    found, steps = np.zeros(len(low), dtype=bool), np.diff(low[ages])
    if (steps > 0).any():
        steps, usual = np.concatenate([[0], steps, [0]]), np.median(steps[steps > 0])
        after = np.searchsorted(ages, rows)
        found[rows] = (steps[after] > usual) & (low[ages[after - 1]] >= 0)
    return found
