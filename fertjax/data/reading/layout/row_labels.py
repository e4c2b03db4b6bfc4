"""The age and the date of every value, and the rows that hold no schedule."""

import re
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import Codes, Facet, Grid, facet
from fertjax.data.reading.layout.column_roles import Column, Layout, date_for_age
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.request import Account, counted
from fertjax.data.reading.values.labels import (
    OPEN_ABOVE,
    OPEN_BELOW,
    Age,
    looks_like_date,
    parse_age,
    parse_year,
    period_lengths,
)
from fertjax.data.reading.values.numbers import Spellings, is_missing, is_numeral
from fertjax.runtime.messages import listing

NO_YEAR = -1
Mask = NDArray[np.bool_]


class Rows(NamedTuple):
    """Arrays of shape (rows, 1) or (1, value columns)."""

    kept: Mask
    low: Codes
    high: Codes
    bare: Mask
    times: dict[str, Codes]
    """`year`, `cohort` and `period_length`, where the rows have them."""
    facets: list[Facet]
    """Section headings, and the words around the ages."""


def key_facet(body: Grid, column: Column, live: Mask, account: Account) -> Facet:
    """A key column; one that names each block of rows only once is filled downwards."""
    codes = body.codes[:, column.position]
    blank = codes[live] == 0
    if blank.any() and blank.mean() >= 0.5:
        source = np.maximum.accumulate(np.where(codes > 0, np.arange(len(codes)), 0))
        if codes[source][live].all():
            codes = codes[source]
            account.assume("Rows", f"blank cells of {column.name} repeat the cell above them")
    return body.column(column.name, codes)


def find_rows(sheet: Sheet, layout: Layout, cells: Spellings, account: Account) -> Rows:
    """Parse ages and years, setting aside totals, other indicators, headings and footnotes."""
    body = sheet.body
    positions = [column.position for column in layout.values]
    has_number = cells.numeric().any(axis=1)
    has_cell = body.codes[:, positions].any(axis=1)
    repeated = _repeats_header(sheet, layout, cells)
    live = has_cell & ~repeated
    heading = np.asarray(~has_cell)
    heading[~has_cell] = np.count_nonzero(body.codes[~has_cell], axis=1) == 1
    row = _Sorter(body, has_number & ~repeated, ~repeated, account)
    facets: list[Facet] = []
    times: dict[str, Codes] = {}
    low = high = np.zeros((1, 1), dtype=np.int32)
    bare = np.zeros((1, 1), dtype=bool)
    if "age" in layout.across:
        ages = [column.age or Age(0, 0) for column in layout.values]
        low, high, bare = (np.array([[age[part] for age in ages]]) for part in range(3))
    elif "age" in layout.keys:
        labels = body.column("age", body.codes[:, layout.keys["age"].position])
        if layout.across:  # Ages may head blocks of rows when years are across.
            labels = key_facet(body, layout.keys["age"], live, account)
        low, high, bare = row.ages(labels, layout)
        facets.append(labels.renamed(lambda text: (parse_age(text) or Age(0, 0)).rest))
    heading &= ~row.kept | ("age" not in layout.keys)
    section = _sections(sheet, heading & row.in_table)
    for role in ("year", "cohort"):
        if role in layout.keys:
            labels = key_facet(body, layout.keys[role], live & row.kept, account)
            optional = role == "cohort" and ("year" in layout.keys or "time" in layout.across)
            times[role] = row.years(labels, role, optional)
    dated = section is not None and all(map(parse_year, section.used(row.valued[:, None])))
    if section is not None and dated and not times and "time" not in layout.across:
        times["year"] = row.years(section, "year", optional=False)
    elif section is not None:
        facets.append(section)
    row.kept &= ~heading
    if "period_length" in layout.keys:
        column = layout.keys["period_length"]
        row.lengths = row.whole_years(body.column(column.name, body.codes[:, column.position]))
    if row.lengths is not None and row.lengths[row.kept].max(initial=1) > 1:
        times["period_length"] = row.lengths
    row.finish(layout, heading)
    return Rows(row.kept[:, None], low, high, bare, times, facets)


def _repeats_header(sheet: Sheet, layout: Layout, values: Spellings) -> Mask:
    """Tables pasted one below another repeat their header, which must not change."""
    body = sheet.body
    rows, headers = np.arange(len(body.codes)), None
    for column in [*layout.keys.values(), *layout.values]:
        cells = body.column("", body.codes[:, column.position].take(rows))
        rows = rows[cells.each(column.parts.__contains__)[:, 0]]
        if headers is None:  # Under a blank corner, only words make a header.
            has_words = ~(values.missing | values.with_point | values.with_comma)[
                values.codes[rows]
            ]
            headers = rows if all(column.parts) else rows[has_words.sum(axis=1) > 1]
        if not len(rows):
            break
    changed = np.setdiff1d(rows if headers is None else headers, rows)
    for row in changed[~values.missing[values.codes[changed]].all(axis=1)][:1]:
        body.fail(body.lines[row], "starts a second table with other columns; read them apart")
    repeated = np.zeros(len(body.codes), dtype=bool)
    repeated[rows] = True
    return repeated


def _sections(sheet: Sheet, heading: Mask) -> Facet | None:
    """The heading above each row; that of the first block may stand above the header."""
    if not heading.any():
        return None
    texts = [*(sheet.title[-1:] or [""]), *sheet.body.texts(sheet.body.codes[heading].max(axis=1))]
    return facet("section headings", texts, np.cumsum(heading)[:, None])


class _Sorter:
    """Keeps track of the rows that remain, and of why the others went."""

    def __init__(self, body: Grid, valued: Mask, kept: Mask, account: Account) -> None:
        self.body, self.valued, self.kept, self.account = body, valued, kept, account
        self.lengths: Codes | None = None
        self.in_table = np.arange(len(valued)) <= np.flatnonzero(valued).max(initial=-1)

    def fail(self, rows: Mask, labels: Facet, cause: str) -> NoReturn:
        first = int(np.argmax(rows))
        label = labels.labels[labels.codes[first, 0]]
        self.body.fail(self.body.lines[first], cause.replace("{}", repr(label)))

    def set_aside(self, rows: Mask, labels: Facet, why: str, announce: bool = False) -> None:
        if (shown := rows & self.kept & self.valued).any():
            names = listing((repr(label[:50]) for label in labels.used(shown[:, None])), 5)
            first = self.body.where(self.body.lines[np.argmax(shown)])
            tell = self.account.assume if announce else self.account.state
            tell(
                "Set aside",
                f"set aside {counted(int(shown.sum()), 'row')} {why}, from {first}: {names}",
            )
        self.kept &= ~rows

    def say_total(self, rows: Mask) -> Mask:
        """Which of `rows` are called a total, or a summary measure, in some column."""
        cells = self.body.codes[rows]
        labels = self.body.column("", cells.ravel())
        kinds = labels.each(lambda label: _age_kind(label, False), np.int8).reshape(cells.shape)
        found = rows.copy()
        found[rows] = np.isin(kinds, (_TOTAL, _SUMMARY)).any(axis=1)
        return found

    def ages(self, labels: Facet, layout: Layout) -> tuple[Codes, Codes, Mask]:
        kinds = labels.each(lambda label: _age_kind(label, layout.is_tidy), np.int8)[:, 0]
        ages = [parse_age(label) or Age(0, 0) for label in labels.labels]
        low, high, bare = np.array([age[:3] for age in ages], np.int32).T.take(labels.codes, axis=1)
        if (dates := (kinds == _DATE) & self.kept & self.valued).any():
            first = labels.labels[labels.codes[np.argmax(dates), 0]]
            self.fail(dates, labels, date_for_age(first))
        if (unread := np.isin(kinds, (_BAD, _BLANK)) & self.kept & self.valued).any():
            self.set_aside(
                self.say_total(unread), labels, "of totals without an age", announce=True
            )
        if (bad := (kinds == _BAD) & self.kept & self.valued).any():
            self.fail(bad, labels, "{} is not an age; write it as 25, 15-19, under 20 or 50+")
        if (blank := (kinds == _BLANK) & self.kept & self.valued).any():
            self.fail(blank, labels, "has a value but no age; write 'total' if it is one")
        self.set_aside(kinds == _TOTAL, labels, "of totals")
        self.set_aside(kinds == _UNKNOWN, labels, "of unknown age", announce=True)
        self.set_aside(kinds == _OLD, labels, "of ages from 80")
        self.set_aside((kinds == _SUMMARY) | (kinds == _INDICATOR), labels, "of other indicators")
        self.set_aside(kinds != _AGE, labels, "without an age", announce=True)
        # Notes mention ages too, but never beside a number.
        seen = np.bincount(labels.codes[self.valued, 0], minlength=len(ages)) > 0
        usual = {"", *(age.rest for age, valued in zip(ages, seen, strict=True) if valued)}
        prose = np.array([age.rest not in usual or age.high < 10 for age in ages]) & ~seen
        self.kept &= ~(prose[labels.codes[:, 0]] & (~self.in_table | (not layout.is_tidy)))
        return low, high, bare.astype(bool)

    def years(self, labels: Facet, role: str, optional: bool) -> Codes:
        years = labels.each(_year_number, np.int32)
        unread = years[:, 0] == NO_YEAR
        if np.median(years[:1000]) > 1500:  # Among calendar years, 200 is a slip and 4001 a sum.
            unread |= (years[:, 0] > 0) & (np.abs(years[:, 0] - 2000) > 1000)
        if optional:  # The HFD gives its open ages no cohort.
            unread &= ~labels.each(lambda label: label in ("", "."))[:, 0]
        wordy = labels.each(_is_prose)[:, 0]
        if (odd := unread & ~wordy & self.kept & self.valued).any():
            # Only at the foot: elsewhere, `Total` is a label beside a damaged year.
            last_dated = np.flatnonzero(~unread).max(initial=0)
            totals = self.say_total(odd & (np.arange(len(odd)) > last_dated))
            self.set_aside(totals, labels, f"of totals without a {role}", announce=True)
        if (bad := unread & ~wordy & self.kept & self.valued).any():
            self.fail(bad, labels, f"{{}} is not a {role}; write it as 1950 or 1950-1955")
        self.set_aside(unread, labels, f"without a {role}", announce=True)
        used = labels.used(self.kept[:, None])
        announce_periods(used, self.account)
        if role == "year":
            length = dict(zip(used, period_lengths(used), strict=True))
            if max(length.values(), default=1) > 1:
                self.lengths = labels.each(lambda label: length.get(label, 1), np.int32)
        return years

    def whole_years(self, labels: Facet) -> Codes:
        lengths = labels.each(_year_number, np.int32)
        if (bad := ((lengths < 1) | (lengths > 100))[:, 0] & self.kept).any():
            self.fail(bad, labels, f"{{}} in {labels.name} is no number of years from 1 to 100")
        return lengths

    def finish(self, layout: Layout, heading: Mask) -> None:
        """Check that the remaining lines have the fields that the header has."""
        body = self.body
        if not layout.keys.keys() & {"age", "year", "cohort"}:
            self.kept &= self.in_table
        if notes := int(np.count_nonzero(~self.kept & ~self.in_table)):
            self.account.state("Set aside", f"set aside {counted(notes, 'row')} below the table")
        if body.fields is None:
            return
        columns = [*layout.keys.values(), *layout.values, *layout.others]
        width = max(column.position for column in columns if column.heading) + 1
        usual = max(width, int(np.median(body.fields[self.kept])) if self.kept.any() else 0)
        spaced = body.delimiter == " "
        needed = width if spaced else 0 if layout.across else layout.values[-1].position + 1
        long = np.asarray(body.codes[:, usual:].any(axis=1) | (spaced & (body.fields > usual)))
        if usual > width and body.delimiter == "," and body.codes[self.kept, width:].any():
            long = np.asarray(body.codes[:, width:].any(axis=1))
        if (odd := self.kept & ~heading & (long | (body.fields < needed))).any():
            first = int(np.argmax(odd))
            hint = "quote any cell that holds the delimiter" if long[first] else "is it cut short?"
            fields = counted(body.fields[first], "field")
            body.fail(body.lines[first], f"has {fields} where the header has {width}; {hint}")
        if (short := self.kept & self.valued & (body.fields <= layout.values[-1].position)).any():
            lines = f"{counted(int(short.sum()), 'short line')}, from line {body.lines[short][0]}"
            self.account.assume("Rows", f"the last values are taken as missing in {lines}")


_AGE, _TOTAL, _UNKNOWN, _OLD, _SUMMARY, _INDICATOR, _TEXT, _BLANK, _DATE, _BAD = range(10)


def _age_kind(label: str, is_tidy: bool) -> int:
    age, text = parse_age(label), vocabulary.plain(label)
    if not label:
        return _BLANK
    if vocabulary.UNKNOWN.search(text) and (age is None or age.bare):
        return _UNKNOWN
    if vocabulary.measure_of(age.rest if age else label) in ("other", "foreign"):
        return _SUMMARY
    if age is None:
        if looks_like_date(label):
            return _DATE
        if measure := vocabulary.measure_of(label):
            return _SUMMARY if measure == "tfr" else _INDICATOR
        if vocabulary.TOTAL.search(text) or text == "t":
            return _TOTAL
        return _TEXT if _is_prose(label) and not re.search(r"(?<!\d)[1-5]\d$", label) else _BAD
    if age.low > 130:
        return _BAD
    if is_tidy:
        return _AGE
    return _TOTAL if is_total(age) else _OLD if age.low >= 80 else _AGE


def is_total(age: Age) -> bool:
    """Whether a label such as `15-49` or `15+` covers most of childbearing."""
    return age.low <= 20 and age.high >= 40 and (age.low, age.high) != (OPEN_BELOW, OPEN_ABOVE)


def _is_prose(label: str) -> bool:
    """Whether a label is words, rather than a damaged or missing number."""
    damaged = label.startswith("#") or is_missing(label) or is_numeral(label)
    return bool(re.search(r"[^\W\d_]{3}", label)) and not damaged


def _year_number(label: str) -> int:
    if number := re.fullmatch(r"(\d{1,4})(?:\.0{1,2})?[-+]?", label):
        return int(number[1])
    year = parse_year(label)
    return year[0] if year and not (year[2] and year[1]) else NO_YEAR


def announce_periods(labels: list[str], account: Account) -> None:
    """Say how periods longer than a year are dated."""
    for label in labels:
        if (year := parse_year(label)) and year[1]:
            account.assume("Years", f"periods are dated by their first year: {label} as {year[0]}")
            return
