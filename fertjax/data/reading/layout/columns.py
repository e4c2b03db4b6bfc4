"""What each column's heading says, and what its cells look like."""

import re
from dataclasses import dataclass, field

import numpy as np

from fertjax.data.reading import vocabulary
from fertjax.data.reading.given.ages import given_ages
from fertjax.data.reading.given.narrowing import find_column, matching_columns
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.request import Request
from fertjax.data.reading.values.age_runs import respell_ages
from fertjax.data.reading.values.labels import Age, is_of_childhood, parse_age, parse_year
from fertjax.data.reading.values.numbers import is_missing, is_numeral
from fertjax.runtime.messages import InputError

_GIVEN_MEASURES = {"rate": "rate", "births": "births", "exposure": "exposure", "women": "exposure"}
_SAMPLE = 120


@dataclass
class Column:
    """One column, with what its heading says and a sample of its cells."""

    position: int
    parts: list[str]
    written: str
    sample: list[str]
    """Cells from all over the column, without the missing ones."""
    role: str | None = None
    measure: str | None = None
    age: Age | None = None
    year: tuple[int, bool, str] | None = None
    given: bool = False

    @property
    def heading(self) -> str:
        """The heading on one line."""
        return " ".join(" ".join(self.parts).split())

    @property
    def words(self) -> str:
        """The heading as the vocabulary knows it."""
        return vocabulary.plain(self.heading)

    @property
    def name(self) -> str:
        """The column as messages name it."""
        return repr(self.written) if self.written else f"column {self.position + 1}"

    @property
    def handle(self) -> str:
        """The column as an option names it."""
        simple = re.fullmatch(r"[^=!:]{1,40}", self.written)
        return self.written if simple else str(self.position + 1)

    @property
    def date(self) -> str:
        """The part of the heading that names a year."""
        return next(filter(parse_year, reversed(self.parts)), "")

    @property
    def numeric(self) -> bool:
        """Whether it mostly holds numbers."""
        return 2 * sum(map(is_numeral, self.sample[:40])) >= len(self.sample[:40])

    @property
    def has_numbers(self) -> bool:
        """Whether it is numeric and not empty."""
        return bool(self.sample) and self.numeric

    @property
    def is_whole(self) -> bool:
        """Whether its numbers could all be counts, with or without thousands separators."""
        return not any(re.search(r"[.,](?!\d{3}\b)\d*[1-9]|^0[.,]\d*[1-9]", x) for x in self.sample)

    @property
    def numbers_rows(self) -> bool:
        """Whether its whole numbers rise from top to bottom, as no schedule does."""
        numbers = [int(cell) for cell in self.sample if cell.isdecimal() and len(cell) < 15]
        return len(numbers) == len(self.sample) > 5 and bool((np.diff(numbers) > 0).all())

    @property
    def is_bare(self) -> bool:
        """Whether no cell says that it is an age."""
        return all((age := parse_age(cell)) is None or age.bare for cell in self.sample)

    def share(self, role: str) -> float:
        """How much of the column reads as ages of childbearing, or as years."""
        if role == "age":
            spelled = respell_ages(self.sample)
            ages = (parse_age(spelled.get(cell, cell)) for cell in self.sample)
            fits = [bool(age and age.high > 9 and age.low < 65) for age in ages]
        else:
            cells = (re.sub(r"^(\d{4})\.\d+$", r"\1", cell) for cell in self.sample)
            fits = [bool((year := parse_year(cell)) and not year[2]) for cell in cells]
        return float(np.mean(fits)) if fits else 0.0


@dataclass
class Layout:
    """The columns of a table, sorted by their use."""

    keys: dict[str, Column] = field(default_factory=dict)
    values: list[Column] = field(default_factory=list)
    others: list[Column] = field(default_factory=list)
    """Columns that may turn out to split the series."""
    across: set[str] = field(default_factory=set)
    is_tidy: bool = False
    """Whether these are the columns that fertjax writes."""
    years_in_words: bool = False
    """Whether the years are part of labels such as `2008-09 DHS`."""
    addends: list[Column] = field(default_factory=list)
    """Births of boys and of girls that have no total beside them."""

    @property
    def has_ages(self) -> bool:
        """Whether a column holds ages, or they run across."""
        return "age" in self.keys or "age" in self.across

    @property
    def has_dates(self) -> bool:
        """Whether a column holds years or cohorts, or they run across."""
        return "year" in self.keys or "cohort" in self.keys or "time" in self.across


def describe_columns(sheet: Sheet, request: Request) -> list[Column]:
    """Every column that holds anything, with the roles that the user gave."""
    body, columns = sheet.body, []
    # A fixed random sample: evenly spaced rows could all fall on the same age.
    count = len(body.codes)
    rows = np.random.default_rng(0).choice(count, min(count, 5 * _SAMPLE), replace=False)
    filled = np.count_nonzero(body.codes[rows], axis=1)
    figures = filled > (2 if filled.max() > 7 else 1)  # Not headings, notes or a legend.
    rows = np.sort((rows[figures] if figures.any() else rows)[:_SAMPLE])
    for position, (parts, written) in enumerate(zip(sheet.headings, sheet.written, strict=True)):
        if not written and not body.codes[:, position].any():
            continue
        cells = body.texts(body.codes[rows, position])
        sample = [cell for cell in cells if not is_missing(cell) and cell not in request.missing]
        column = Column(position, parts, written, sample)
        for part in reversed(list(filter(None, parts))):
            age = parse_age(part)
            column.age = column.age or (age if age and age.high > 9 else None)
            column.year = column.year or parse_year(part)
            if not is_of_childhood(part):  # `0 a 4 anos` is no year.
                column.role = column.role or vocabulary.role_of(part)
            column.measure = column.measure or vocabulary.measure_of(part)
        columns.append(column)
    _apply_roles(columns, sheet, request)
    _apply_ages(columns, sheet, request)
    return columns


def _apply_roles(columns: list[Column], sheet: Sheet, request: Request) -> None:
    for role, name in request.columns.items():
        # A number or a letter counts the columns of the main file, unless it names the women.
        by_name = vocabulary.plain(str(name)) in map(vocabulary.plain, sheet.written)
        ours = role in ("exposure", "women") and matching_columns(sheet, str(name))
        if request.companion and not (by_name or ours or "columns" in request.own_options):
            continue
        position = find_column(sheet, str(name))
        found = next((column for column in columns if column.position == position), None)
        if found is None:
            sheet.body.fail(sheet.header_line, f"column {name!r} is empty")
        if found.given:
            raise InputError(f"column {name!r} is given for two roles")
        measure = _GIVEN_MEASURES.get(role)
        for column in columns:
            if measure and column.measure == measure and not column.given:
                column.measure = "other"
        found.role, found.measure, found.given = None if measure else role, measure, True


def _apply_ages(columns: list[Column], sheet: Sheet, request: Request) -> None:
    given = given_ages(sheet, request.age_columns)
    for column in columns if given else []:
        if column.position not in given:
            column.age = None
        elif age := given[column.position]:
            column.age, column.parts = age, [*column.parts[:-1], ""]
            column.year = next(filter(None, map(parse_year, column.parts)), None)
        elif column.age is None and column.has_numbers:
            sheet.body.fail(
                sheet.header_line,
                f"the heading of {column.name} is no age; give the ages too, as in "
                "--age-columns D:J=15-49",
            )
