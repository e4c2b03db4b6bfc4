"""The age and the date of every value, and the rows that hold no schedule."""

import re
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import Codes, Facet, Grid, facet
from fertjax.data.reading.layout.age_columns import date_for_age
from fertjax.data.reading.layout.columns import Column, Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.sections import heading_rows, repeated_headers, sections
from fertjax.data.reading.request import Account, counted, option
from fertjax.data.reading.values.age_runs import respell_ages
from fertjax.data.reading.values.labels import (
    OPEN_ABOVE,
    OPEN_BELOW,
    Age,
    looks_like_date,
    mentions_age,
    parse_age,
    parse_year,
)
from fertjax.data.reading.values.numbers import Spellings, is_missing, is_numeral
from fertjax.data.reading.values.years import (
    announce_periods,
    parts_of_years,
    period_lengths,
    with_centuries,
    without_footnotes,
)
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
    dates: Facet | None
    """The labels of the years, if they name months or quarters."""
    summaries: dict[str, Mask]
    """The rows that give a `total`, a `tfr` or the births of `unknown` age."""


def key_facet(body: Grid, column: Column, live: Mask, account: Account) -> Facet:
    """A key column; one that names each block of rows only once is filled downwards."""
    codes = body.codes[:, column.position]
    blank = np.zeros(0, dtype=bool) if codes.all() else codes[live] == 0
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
    has_cell = np.asarray(body.codes[:, positions].any(axis=1))
    repeated = repeated_headers(sheet, layout, cells)
    heading = heading_rows(sheet, layout, cells, has_cell) & ~repeated
    live = has_cell & ~repeated & ~heading
    row = _Sorter(body, cells.numeric().any(axis=1) & live, ~repeated, layout, account)
    facets: list[Facet] = []
    times: dict[str, Codes] = {}
    low = high = np.zeros((1, 1), dtype=np.int32)
    bare = np.zeros((1, 1), dtype=bool)
    if "age" in layout.across:
        ages = [column.age or Age(0, 0) for column in layout.values]
        low, high, bare = (np.array([[age[part] for age in ages]]) for part in range(3))
    elif "age" in layout.keys:
        column = layout.keys["age"]
        labels = body.column(column.name, body.codes[:, column.position])
        if layout.across:  # Ages may head blocks of rows when years are across.
            labels = key_facet(body, column, live, account)
            row.kept &= ~(heading & (body.codes[:, column.position] == 0))
        low, high, bare, words = row.ages(labels)
        facets.append(words)
    heading &= ~row.kept | ("age" not in layout.keys)
    row.kept &= ~heading
    for role in ("year", "cohort"):
        if role in layout.keys:
            labels = key_facet(body, layout.keys[role], live & row.kept, account)
            optional = role == "cohort" and ("year" in layout.keys or "time" in layout.across)
            times[role] = row.years(labels, role, optional)
    for section in sections(sheet, heading & row.in_table, row.valued):
        dated = all(map(parse_year, section.used(row.valued[:, None])))
        if dated and not times and "time" not in layout.across:
            times["year"] = row.years(section.renamed(_year_alone), "year", optional=False)
            section = section.renamed(_beside_year)
        facets.append(section)
    row.read_lengths(times.get("year"))
    if row.lengths is not None and row.lengths[row.kept].max(initial=1) > 1:
        times["period_length"] = row.lengths
    row.finish()
    return Rows(row.kept[:, None], low, high, bare, times, facets, row.dates, row.summaries)


def _year_alone(label: str) -> str:
    """`1950-1955` of `Norland, 1950-1955`."""
    found = re.search(r"\d{4}(?: ?[-–/] ?\d{2,4})?", label)
    return found[0] if found and _beside_year(label) else label


def _beside_year(label: str) -> str:
    year = parse_year(label)
    words = re.sub(r"\d{4}(?: ?[-–/] ?\d{2,4})?", "", label).strip(" ,:-()")
    return words if year and year[2] else ""


class _Sorter:
    """Keeps track of the rows that remain, and of why the others went."""

    def __init__(
        self, body: Grid, valued: Mask, kept: Mask, layout: Layout, account: Account
    ) -> None:
        self.body, self.layout, self.account = body, layout, account
        self.valued, self.kept = valued, kept
        self.lengths: Codes | None = None
        self.dates: Facet | None = None
        self.summaries: dict[str, Mask] = {}
        self.in_table = np.arange(len(valued)) <= np.flatnonzero(valued).max(initial=-1)

    def fail(self, rows: Mask, labels: Facet, cause: str) -> NoReturn:
        first = int(np.argmax(rows))
        label = labels.labels[labels.codes[first, 0]]
        column = next((c for c in self.layout.keys.values() if c.name == labels.name), None)
        if column is not None:
            cause += f"; {option('--where', f'{column.handle}!={label}')} leaves such rows out"
        self.body.fail(self.body.lines[first], cause.replace("{}", repr(label), 1))

    def set_aside(self, rows: Mask, labels: Facet, why: str, announce: bool = False) -> None:
        if not rows.any():
            return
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
        found[rows] = np.isin(kinds, (_TOTAL, _TFR, _SUMMARY)).any(axis=1)
        return found

    def ages(self, labels: Facet) -> tuple[Codes, Codes, Mask, Facet]:
        """The bounds of each row's ages, whether they are a bare number, and the other words."""
        spelled, is_tidy = respell_ages(labels.labels), self.layout.is_tidy
        texts = [spelled.get(label, label) for label in labels.labels]
        ages = [parse_age(text) or Age(0, 0) for text in texts]
        kinds = np.array([_age_kind(text, is_tidy) for text in texts], dtype=np.int8)
        low, high = (np.array([age[n] for age in ages], np.int32)[labels.codes] for n in (0, 1))
        bare = np.array([age.bare for age in ages])[labels.codes]
        if kinds.any():
            self._set_aside_other_rows(kinds[labels.codes[:, 0]], labels, low[:, 0])
        if any(age.rest or age.high < 10 for age in ages):
            # Notes mention ages too, but never beside a number.
            seen = np.bincount(labels.codes[self.valued, 0], minlength=len(ages)) > 0
            usual = {"", *(age.rest for age, valued in zip(ages, seen, strict=True) if valued)}
            prose = np.array([age.rest not in usual or age.high < 10 for age in ages]) & ~seen
            self.kept &= ~(prose[labels.codes[:, 0]] & (~self.in_table | (not is_tidy)))
        return low, high, bare, facet("age", [age.rest for age in ages], labels.codes)

    def _set_aside_other_rows(self, kinds: Codes, labels: Facet, low: Codes) -> None:
        if (dates := (kinds == _DATE) & self.kept & self.valued).any():
            first = labels.labels[labels.codes[np.argmax(dates), 0]]
            self.fail(
                dates,
                labels,
                f"{date_for_age(first)}, or give {option('--age-rows', first + '=10-14')}",
            )
        if (unread := np.isin(kinds, (_BAD, _BLANK)) & self.kept & self.valued).any():
            self.set_aside(
                self.say_total(unread), labels, "of totals without an age", announce=True
            )
        if (bad := (kinds == _BAD) & self.kept & self.valued).any():
            forms = "write it as 25, 15-19, under 20 or 50+, or give --age-rows LABEL=AGES"
            self.fail(bad, labels, f"{{}} is not an age; {forms}")
        if (blank := (kinds == _BLANK) & self.kept & self.valued).any():
            self.fail(blank, labels, "has a value but no age; write 'total' if it is one")
        if (text := (kinds == _TEXT) & self.kept & self.valued).any():
            if (among := text & _between_rising(low, kinds == _AGE, text)).any():
                self.fail(among, labels, "{} stands among the ages, but is not an age")
            self.account.unread += map(repr, labels.used(text[:, None]))
        for name, kind in (("total", _TOTAL), ("tfr", _TFR), ("unknown", _UNKNOWN)):
            # A total of `20-44` need not be that of the whole table.
            self.summaries[name] = (kinds == kind) & self.kept & self.valued & (low <= 15)
        self.summaries["unknown"] = (kinds == _UNKNOWN) & self.kept & self.valued
        self.set_aside(kinds == _TOTAL, labels, "of totals")
        self.set_aside(kinds == _UNKNOWN, labels, "of unknown age", announce=True)
        self.set_aside(kinds == _OLD, labels, "of ages from 80")
        self.set_aside(np.isin(kinds, (_TFR, _SUMMARY, _INDICATOR)), labels, "of other indicators")
        self.set_aside(kinds != _AGE, labels, "without an age", announce=True)

    def years(self, labels: Facet, role: str, optional: bool) -> Codes:
        """The first year of each row's label."""
        numbers = np.array([_year_number(label) for label in labels.labels], dtype=np.int32)
        if not self.layout.is_tidy:
            numbers = without_footnotes(numbers, labels.labels, self.account)
            numbers = with_centuries(labels.labels, numbers, role, self.account)
        years = numbers[labels.codes]
        if numbers.min() <= 1000 or numbers.max() >= 3000:
            self._set_aside_undated(years, labels, role, optional)
        used = labels.labels if self.kept.all() else labels.used(self.kept[:, None])
        if role == "year" and parts_of_years(used):
            self.dates = labels
            return years
        announce_periods(used, self.account)
        if role == "year":
            length = dict(zip(used, period_lengths(used), strict=True))
            if max(length.values(), default=1) > 1:
                self.lengths = labels.each(lambda label: length.get(label, 1), np.int32)
        return years

    def _set_aside_undated(self, years: Codes, labels: Facet, role: str, optional: bool) -> None:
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

    def read_lengths(self, years: Codes | None) -> None:
        """Periods whose length, or whose last year, has a column of its own."""
        role = next((r for r in ("period_length", "last_year") if r in self.layout.keys), None)
        if role is None or years is None:
            return
        column = self.layout.keys[role]
        labels = self.body.column(column.name, self.body.codes[:, column.position])
        numbers = labels.each(_year_number, np.int32)
        if role == "last_year":
            pairs, codes = np.unique(years * 10_000 + np.maximum(numbers, 0), return_inverse=True)
            spans = period_lengths([f"{pair // 10_000}-{pair % 10_000}" for pair in pairs])
            numbers = np.array(spans, dtype=np.int32)[codes.reshape(years.shape)]
        if (bad := ((numbers < 1) | (numbers > 100))[:, 0] & self.kept).any():
            self.fail(bad, labels, f"{{}} in {labels.name} is no number of years from 1 to 100")
        self.lengths = numbers

    def finish(self) -> None:
        """Check that the remaining lines have the fields that the header has."""
        body, layout = self.body, self.layout
        if not layout.keys.keys() & {"age", "year", "cohort"}:
            self.kept &= self.in_table
        if notes := int(np.count_nonzero(~self.kept & ~self.in_table)):
            self.account.state("Set aside", f"set aside {counted(notes, 'row')} below the table")
        if body.fields is None:
            return
        columns = [*layout.keys.values(), *layout.values, *layout.others]
        named = [column for column in columns if column.written]
        width = max(column.position for column in named or columns) + 1
        if body.codes.shape[1] == width and (body.fields == width).all():
            return
        usual = max(width, int(np.median(body.fields[self.kept])) if self.kept.any() else 0)
        spaced = body.delimiter == " "
        needed = width if spaced else 0 if layout.across else layout.values[-1].position + 1
        long = np.asarray(body.codes[:, usual:].any(axis=1) | (spaced & (body.fields > usual)))
        if usual > width and body.delimiter == "," and body.codes[self.kept, width:].any():
            long = np.asarray(body.codes[:, width:].any(axis=1))
        if (odd := self.kept & (long | (body.fields < needed))).any():
            first = int(np.argmax(odd))
            hint = "quote any cell that holds the delimiter" if long[first] else "is it cut short?"
            fields = counted(body.fields[first], "field")
            line = body.lines[first]
            body.fail(
                line,
                f"has {fields} where the header has {width}; {hint} "
                f"(--cells 1:{line - 1} reads the lines above it)",
            )
        if (short := self.kept & self.valued & (body.fields <= layout.values[-1].position)).any():
            lines = f"{counted(int(short.sum()), 'short line')}, from line {body.lines[short][0]}"
            self.account.assume("Rows", f"the last values are taken as missing in {lines}")


_AGE, _TOTAL, _UNKNOWN, _OLD, _TFR, _SUMMARY, _INDICATOR, _TEXT, _BLANK, _DATE, _BAD = range(11)


def _between_rising(low: Codes, is_age: Mask, odd: Mask) -> Mask:
    """The rows of `odd` that fill a gap: the ages around them rise by more than they usually do."""
    ages, rows = np.flatnonzero(is_age), np.flatnonzero(odd)
    found, steps = np.zeros(len(low), dtype=bool), np.diff(low[ages])
    if (steps > 0).any():
        steps, usual = np.concatenate([[0], steps, [0]]), np.median(steps[steps > 0])
        after = np.searchsorted(ages, rows)
        found[rows] = (steps[after] > usual) & (low[ages[after - 1]] >= 0)
    return found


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
            return _TFR if measure == "tfr" else _INDICATOR
        if vocabulary.TOTAL.search(text) or text == "t":
            return _TOTAL
        has_age = re.search(r"\d", label) and mentions_age(label)
        return _TEXT if _is_prose(label) and not has_age else _BAD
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
    if number := re.fullmatch(r"(\d{4})\.\d+", label):  # The middle of a year or of a survey.
        return int(number[1])
    year = parse_year(label)
    return year[0] if year and not (year[2] and year[1]) else NO_YEAR
