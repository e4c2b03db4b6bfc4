"""Decide what each column is: a key of the rows, a column of values, or neither."""

import re
from dataclasses import dataclass, field

import numpy as np

from fertjax.data.reading import vocabulary
from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.request import Account, Request
from fertjax.data.reading.values.labels import Age, looks_like_date, parse_age, parse_year
from fertjax.data.reading.values.numbers import is_missing, is_numeral
from fertjax.runtime.messages import InputError, listing

_VALUE_ROLES = {"rate", "births", "exposure", "percent"}
_KEY_ROLES = ("population", "order", "lexis", "year", "cohort", "age", "width", "last_age")
_KEY_ROLES += ("period_length",)
_SAMPLE = 120


@dataclass
class Column:
    """One column, with what its heading says and a sample of its cells."""

    position: int
    parts: list[str]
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
    def name(self) -> str:
        """The column as messages name it."""
        return repr(self.heading) if self.heading else f"column {self.position + 1}"

    @property
    def numeric(self) -> bool:
        """Whether it mostly holds numbers."""
        return 2 * sum(map(is_numeral, self.sample[:40])) >= len(self.sample[:40])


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


def find_layout(sheet: Sheet, request: Request, account: Account) -> Layout:
    """Sort the columns by their names, and by their contents where the names do not tell."""
    columns = _describe(sheet)
    _apply_given(columns, sheet, request)
    layout = Layout(is_tidy={"lexis", "age", "width", "rate"} <= {c.heading for c in columns})
    roles = {column.role for column in columns if not (column.age or column.year)}
    ages = {column.age[:2] for column in columns if column.age and not column.given}
    if len(ages) > 1 and request.companion != "tfr" and not _has_age_column(columns):
        layout.across.add("age")
    years = [column for column in columns if column.year and not column.given]
    if years and ("year" not in roles or len({column.year for column in years}) > 1):
        layout.across.add("time")
    if layout.across:
        layout.values = [c for c in columns if not c.given and _is_across(c, layout.across)]
        _check_headings(columns, layout, sheet)
    rest = [column for column in columns if column not in layout.values]
    _find_population_count(rest, sheet, layout, request, account)
    for role in _KEY_ROLES:
        named = [column for column in rest if column.role == role and _can_be(role, column)]
        if named and not (role == "age" and "age" in layout.across):
            layout.keys[role] = min(named, key=lambda column: _rank(role, column))
    if "time" in layout.across:
        layout.keys.pop("year", None)
    rest = [column for column in rest if column not in layout.keys.values()]
    _guess_keys(rest, layout, request, account)
    rest = [column for column in rest if column not in layout.keys.values()]
    if not layout.across:
        layout.values = _value_columns(rest, request)
    layout.others = [column for column in rest if column not in layout.values]
    return layout


def _describe(sheet: Sheet) -> list[Column]:
    body, columns = sheet.body, []
    # A fixed random sample: evenly spaced rows could all fall on the same age.
    count = len(body.codes)
    rows = np.sort(np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False))
    for position, parts in enumerate(sheet.headings):
        sample = [cell for cell in body.texts(body.codes[rows, position]) if not is_missing(cell)]
        column = Column(position, parts, sample)
        if not column.heading and not body.codes[:, position].any():
            continue
        for part in reversed(list(filter(None, parts))):
            age = parse_age(part)
            column.age = column.age or (age if age and age.high > 9 else None)
            column.year = column.year or parse_year(part)
            column.role = column.role or vocabulary.role_of(part)
            column.measure = column.measure or vocabulary.measure_of(part)
        columns.append(column)
    return columns


def _apply_given(columns: list[Column], sheet: Sheet, request: Request) -> None:
    for role, name in request.columns.items():
        found = [column for column in columns if column.heading == str(name)]
        found = found or [
            c for c in columns if vocabulary.plain(c.heading) == vocabulary.plain(str(name))
        ]
        if not found and str(name).isdecimal():
            found = [column for column in columns if column.position + 1 == int(name)]
        if not found and request.companion:
            continue
        if len(found) != 1:
            known = listing((column.name for column in columns), 20)
            many = "several columns" if found else "no column"
            sheet.body.fail(sheet.header_line, f"has {many} {name!r}; its columns are {known}")
        if found[0].given:
            raise InputError(f"column {name!r} is given for two roles")
        is_value = role in _VALUE_ROLES
        for column in columns:
            if is_value and column.measure == role:
                column.measure = "other"
        found[0].role, found[0].measure = (None, role) if is_value else (role, None)
        found[0].given = True


def _has_age_column(columns: list[Column]) -> bool:
    return any(
        c.role == "age" and not c.age and c.sample and _share(c, "age") > 0.5 for c in columns
    )


def _is_across(column: Column, across: set[str]) -> bool:
    has = {"age": column.age, "time": column.year}
    flags = column.role == "note" and not column.numeric
    return all(has[axis] for axis in across) and not flags


def _check_headings(columns: list[Column], layout: Layout, sheet: Sheet) -> None:
    """Values under a damaged heading must not be lost."""
    first = layout.values[0].position if layout.values else 0
    for column in columns:
        if column in layout.values or not (column.sample and column.numeric) or column.given:
            continue
        if "age" in layout.across and any(map(looks_like_date, column.parts)):
            sheet.body.fail(sheet.header_line, date_for_age(column.heading))
        damaged = re.search(r"\d", column.heading) and not re.search(r"[^\W\d]{3}", column.heading)
        is_key = _share(column, "year" if "age" in layout.across else "age") > 0.8
        if damaged or (not column.heading and column.position > first and not is_key):
            kind = "an age" if "age" in layout.across else "a year"
            sheet.body.fail(
                sheet.header_line, f"{column.name} holds numbers, but its heading is not {kind}"
            )


def date_for_age(label: str) -> str:
    """The cause to give when an age is a date."""
    return (
        f"the age {label!r} is a date: a spreadsheet has probably converted an age group such as "
        "10-14; format those cells as text and type the group again"
    )


def _find_population_count(
    columns: list[Column], sheet: Sheet, layout: Layout, request: Request, account: Account
) -> None:
    """`population` is a label in our own tables and a number of women in many others."""
    measures = {column.measure for column in columns if column.role is None}
    has_values = any(c.role is None and c.sample and c.numeric for c in columns)
    for column in [c for c in columns if c.role == "population" and not c.given]:
        may_count = column.measure == "exposure" and column.sample and column.numeric
        column.measure = None
        if not may_count or layout.across or layout.is_tidy:
            continue
        counts = (request.companion and not has_values) or _varies_with_age(column, columns, sheet)
        if not counts and "births" in measures and not measures & {"rate", "exposure"}:
            # One number beside a country, or one round number, is how simulations give women.
            has_name = any(c.role == "population" and c is not column for c in columns)
            is_round = re.fullmatch(r"[1-9]\d+\W?000", column.sample[0])
            counts = len(set(column.sample)) == 1 and bool(has_name or is_round)
            kind, role = ("women", "population") if counts else ("a label", "exposure")
            text = f"{column.name} is the same at every age and is taken for {kind}"
            account.assume("Columns", f"{text} (if not, give --column {role}=NAME)")
        if counts:
            column.role, column.measure = None, "other" if "exposure" in measures else "exposure"


def _varies_with_age(column: Column, columns: list[Column], sheet: Sheet) -> bool:
    others = [each for each in columns if each is not column]
    age = max(others, key=lambda c: (c.role == "age", _share(c, "age")), default=column)
    names = [c for c in others if c.role in ("population", "order", "year") and c is not age]
    codes = sheet.body.codes[sheet.body.codes[:, column.position] > 0]
    series = [codes[:, each.position] for each in names]
    return series_keys.varies_with_age(codes[:, column.position], series, codes[:, age.position])


def _can_be(role: str, column: Column) -> bool:
    if column.given:
        return True
    if role == "order":
        return len(set(column.sample)) <= 25
    if role == "population":
        return not any(re.fullmatch(r"\d+[.,]\d{3,}", cell) for cell in column.sample)
    return True


def _rank(role: str, column: Column) -> tuple[object, ...]:
    if role == "population":
        kind, letters = vocabulary.place_rank(column.heading), len("".join(column.sample))
        return (not column.given, kind, column.numeric, -letters)
    if role == "age":  # `15-19` says more than `15`.
        bare = _is_bare(column)
        is_code = bool(vocabulary.CODE.search(vocabulary.plain(column.heading)))
        return (not column.given, _share(column, role) < 0.3, is_code and bare, bare)
    return (not column.given, role in ("year", "cohort") and _share(column, "year") < 0.3)


def _is_bare(column: Column) -> bool:
    return all((age := parse_age(cell)) is None or age.bare for cell in column.sample)


def _share(column: Column, role: str) -> float:
    """How much of a column reads as ages of childbearing, or as years."""
    if role == "age":
        ages = map(parse_age, column.sample)
        fits = [bool(age and age.high > 9 and age.low < 65) for age in ages]
    else:
        fits = [bool((year := parse_year(cell)) and not year[2]) for cell in column.sample]
    return float(np.mean(fits)) if fits else 0.0


def _guess_keys(columns: list[Column], layout: Layout, request: Request, account: Account) -> None:
    """Find ages and years by their look, in columns whose names are blank or unknown."""
    free = [c for c in columns if not c.given and not (c.numeric and (c.measure or c.role))]
    if not layout.across and free and free[-1].numeric:
        free = [c for c in free if not vocabulary.VALUE.fullmatch(vocabulary.plain(c.heading))]
    lacks_age = "age" not in layout.keys.keys() | layout.across and request.companion != "tfr"
    lacks_time = not {"year", "cohort", "time"} & (layout.keys.keys() | layout.across)
    for role, lacking in (("age", lacks_age), ("year", lacks_time)):
        for column in sorted(free, key=lambda c: (c.numeric, _is_bare(c))) if lacking else []:
            distinct = set(column.sample)
            fractions = [cell for cell in distinct if re.fullmatch(r"\d+[.,]\d*[1-9]\d*", cell)]
            whole = bool(layout.across) or not fractions
            least = 0.8 if column.numeric and not layout.across else 0.3 if role == "age" else 0.5
            if role == "year" and "age" not in layout.across:  # Else it may be a row number.
                whole = whole and len(distinct) <= max(1, 0.8 * len(column.sample))
            if whole and _share(column, role) >= least and column not in layout.keys.values():
                layout.keys[role] = column
                tell = account.assume if column.numeric and column.heading else account.state
                tell("Columns", f"{column.name} is taken for the {role}, by its contents")
                break


def _value_columns(columns: list[Column], request: Request) -> list[Column]:
    free = [column for column in columns if column.role is None]
    wanted = {"tfr"} if request.companion == "tfr" else _VALUE_ROLES
    named = [column for column in free if column.measure in wanted]
    numeric = [column for column in named if column.numeric or column.given or _is_spoilt(column)]
    enough = {"exposure"} if request.companion == "exposure" else wanted - {"exposure"}
    unnamed = [c for c in free if c.measure is None and c.numeric and c.heading]
    if any(column.measure in enough for column in numeric):
        # The HFD's births by order are `Total, B1, B2, ...`.
        by_order = any(re.search(r"\dp?$", column.heading) for column in numeric)
        return [c for c in unnamed if by_order and vocabulary.plain(c.heading) == "total"] + numeric
    generic = [c for c in unnamed if vocabulary.VALUE.search(vocabulary.plain(c.heading))]
    exact = [c for c in generic if vocabulary.VALUE.fullmatch(vocabulary.plain(c.heading))]
    if len(unnamed) > 2 and all(vocabulary.plain(c.heading) == "total" for c in generic):
        exact = generic = []  # A total beside its parts, such as regions.
    counts = [c for c in unnamed if vocabulary.COUNT.fullmatch(vocabulary.plain(c.heading))]
    texts = [column for column in named if column not in numeric]
    return numeric + (exact or generic or counts or [c for c in unnamed if c.sample] or texts[-1:])


def _is_spoilt(column: Column) -> bool:
    """Figures with text after them, which must be refused rather than passed over."""
    return all(re.match(r"\d[\d.,]{2}", cell) for cell in column.sample)
