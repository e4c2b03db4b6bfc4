"""Decide what each column is: a key of the rows, a column of values, or neither."""

import re

from fertjax.data.reading import vocabulary
from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.layout.age_columns import check_headings, set_aside_other_ages
from fertjax.data.reading.layout.columns import Column, Layout, describe_columns
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.value_columns import sort_sexes, value_columns
from fertjax.data.reading.request import Account, Request
from fertjax.data.reading.values.labels import parse_year

_KEY_ROLES = (
    *("population", "order", "lexis", "year", "last_year", "period_length", "cohort"),
    *("age", "width", "last_age"),
)


def find_layout(sheet: Sheet, request: Request, account: Account) -> Layout:
    """Sort the columns by their names, and by their contents where the names do not tell."""
    columns = describe_columns(sheet, request)
    layout = Layout(is_tidy={"lexis", "age", "width", "rate"} <= {c.heading for c in columns})
    if _ages_run_across(columns, request):
        layout.across.add("age")
        set_aside_other_ages(columns, account)
    if _years_run_across(columns, layout, request):
        layout.across.add("time")
        _set_aside_averages(columns)
    sort_sexes(columns, sheet, layout, request, account)
    if layout.across:
        named = [c for c in columns if c.given and c.measure] if layout.across == {"time"} else []
        if any(column.measure != "exposure" for column in named):
            layout.values = [column for column in named if column.year]
        else:
            layout.values = [c for c in columns if not c.given and _is_across(c, layout.across)]
            check_headings(columns, layout, sheet, request, account)
    rest = [column for column in columns if column not in layout.values]
    _find_population_count(rest, sheet, layout, request, account)
    for role in _KEY_ROLES:
        if (column := best_for(role, rest)) and not (role == "age" and "age" in layout.across):
            layout.keys[role] = column
    if "time" in layout.across:
        layout.keys.pop("year", None)
    rest = [column for column in rest if column not in layout.keys.values()]
    _guess_keys(rest, layout, request, account)
    rest = [column for column in rest if column not in layout.keys.values()]
    if dated := _years_in_words(rest, layout):
        layout.keys["year"], layout.years_in_words = dated, True
        account.assume("Columns", f"{dated.name} is taken for the year, by its contents")
        rest.remove(dated)
    if not layout.across:
        layout.values = value_columns(rest, request, account)
    layout.others = [column for column in rest if column not in layout.values]
    return layout


def best_for(role: str, columns: list[Column]) -> Column | None:
    """Of the columns whose names give them a role, the one that fits it best."""
    named = [column for column in columns if column.role == role and _can_be(role, column)]
    return min(named, key=lambda column: _rank(role, column), default=None)


def _ages_run_across(columns: list[Column], request: Request) -> bool:
    if request.age_columns:
        return True
    ages = {column.age[:2] for column in columns if column.age and not column.given}
    # `Age of mother` may span the ages and a column of small counts, such as `Not stated`.
    spanning = [c.parts[:-1] for c in columns if c.age and any(c.parts[:-1])]
    named = [c for c in columns if not c.age and c.parts[:-1] not in spanning]
    down = any(
        c.role == "age" and (c.given or (c in named and c.share("age") > 0.5)) for c in columns
    )
    return len(ages) > 1 and request.companion != "tfr" and not down


def _years_run_across(columns: list[Column], layout: Layout, request: Request) -> bool:
    """Whether years head the values, as opposed to a covariate such as `gdp_2020`."""
    of_ages = "age" in layout.across
    wanted = {request.companion} if request.companion else {"rate", "births"}
    if any(column.given and column.measure in wanted for column in columns):
        dated = all(column.year for column in columns if column.given and column.measure)
        return dated and not any(c.role == "year" and not c.year for c in columns)
    years = [c for c in columns if c.year and not c.given and (c.age or not of_ages)]
    plain = [c for c in columns if not c.year and c.has_numbers and c.role is None]
    if not of_ages and any(column.measure in wanted for column in plain):
        years = [c for c in years if c.year and (not c.year[2] or c.measure in wanted)]
    down = any(c.role == "year" and not (c.age or c.year) for c in columns)
    return bool(years) and (not down or len({c.year[:2] for c in years if c.year}) > 1)


def _set_aside_averages(columns: list[Column]) -> None:
    """`Average 2019-2021` or `Increase since 2019` beside those years is no period of its own."""
    years = {column.year[0] for column in columns if column.year and not column.year[1]}
    plain = {column.year[0] for column in columns if column.year and not column.year[2]}
    for column in columns:
        if (year := column.year) and year[1] and year[0] in years and not column.given:
            column.measure = "other" if vocabulary.AVERAGE.search(year[2]) else column.measure
        if year and year[0] in plain and vocabulary.CHANGE.search(year[2]) and not column.given:
            column.measure = "other"


def _is_across(column: Column, across: set[str]) -> bool:
    has = {"age": column.age, "time": column.year}
    flags = column.role == "note" and not column.numeric
    return all(has[axis] for axis in across) and not flags


def _find_population_count(
    columns: list[Column], sheet: Sheet, layout: Layout, request: Request, account: Account
) -> None:
    """`population` is a label in our own tables and a number of women in many others."""
    measures = {column.measure for column in columns if column.role is None}
    has_values = any(c.role is None and c.has_numbers for c in columns)
    for column in [c for c in columns if c.role == "population" and not c.given]:
        may_count = column.measure == "exposure" and column.has_numbers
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
    age = max(others, key=lambda c: (c.role == "age", c.share("age")), default=column)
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
    return role != "last_year" or column.share("year") > 0.9


def _rank(role: str, column: Column) -> tuple[object, ...]:
    if role == "population":
        kind, letters = vocabulary.place_rank(column.heading), len("".join(column.sample))
        return (not column.given, kind, column.numeric, -letters)
    if role == "age":  # `15-19` says more than `15`.
        bare, is_code = column.is_bare, bool(vocabulary.CODE.search(column.words))
        mother = bool(vocabulary.MOTHER.search(column.words))
        return (not column.given, column.share(role) < 0.3, is_code and bare, bare, not mother)
    undated = role in ("year", "cohort") and column.share("year") < 0.3
    return (not column.given, undated, bool(vocabulary.OF_SOURCE.search(column.words)))


def _guess_keys(columns: list[Column], layout: Layout, request: Request, account: Account) -> None:
    """Find ages and years by their look, in columns whose names are blank or unknown."""
    for column in columns:  # In the corner, `Age group` may name the row of ages to its right.
        if column.role == "age" and "age" in layout.across and column.share("year") > 0.8:
            column.role = column.role if column.given else None
    free = [c for c in columns if not c.given and not (c.numeric and (c.measure or c.role))]
    if not layout.across and free and free[-1].numeric:
        free = [c for c in free if not vocabulary.VALUE.fullmatch(c.words)]
    if "age" in layout.across:  # A total of about 2,000 births is no year.
        free = [c for c in free if not (c.numeric and vocabulary.TOTAL.search(c.words))]
    lacks_age = not layout.has_ages and request.companion != "tfr"
    for role, lacking in (("age", lacks_age), ("year", not layout.has_dates)):
        for column in sorted(free, key=lambda c: (c.numeric, c.is_bare)) if lacking else []:
            distinct = set(column.sample)
            fractions = [cell for cell in distinct if re.fullmatch(r"\d+[.,]\d*[1-9]\d*", cell)]
            whole = (bool(layout.across) and role == "age") or not fractions
            least = 0.8 if column.numeric and not layout.across else 0.3 if role == "age" else 0.5
            if role == "year" and "age" not in layout.across:  # Else it may be a row number.
                whole = whole and len(distinct) <= max(1, 0.8 * len(column.sample))
            if whole and column.share(role) >= least and column not in layout.keys.values():
                layout.keys[role] = column
                tell = account.assume if column.numeric and column.heading else account.state
                tell("Columns", f"{column.name} is taken for the {role}, by its contents")
                if role == "age" and vocabulary.FATHER.search(column.words):
                    account.doubt(f"{column.name} holds fathers' ages, which are read as mothers'")
                break


def _years_in_words(columns: list[Column], layout: Layout) -> Column | None:
    """The dates of an otherwise undated table, in labels such as `2019JJ00` or `2008-09 DHS`."""
    if layout.has_dates:
        return None
    for column in columns:
        years = [year for cell in column.sample if (year := parse_year(cell))]
        free = column.role is None and not column.given and any(year[2] for year in years)
        if free and len(years) == len(column.sample) and len({year[0] for year in years}) > 1:
            return column
    return None
