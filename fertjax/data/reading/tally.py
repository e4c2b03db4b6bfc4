"""Tables with one row per birth, counted by the mother's age."""

import re

import numpy as np
import pandas as pd

from fertjax.data.reading import vocabulary
from fertjax.data.reading.checks.summaries import MOST_UNKNOWN
from fertjax.data.reading.formats.grid import Codes, Facet, Grid, facet, frame_grid
from fertjax.data.reading.layout.column_roles import best_for
from fertjax.data.reading.layout.columns import Column, describe_columns
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.indicators import refuse
from fertjax.data.reading.layout.rows.fields import refuse_ragged
from fertjax.data.reading.layout.series_keys import one_spelling
from fertjax.data.reading.request import Account, Request, counted, option
from fertjax.data.reading.values.labels import age_label, parse_age, parse_year
from fertjax.data.reading.values.numbers import NumberReader, is_missing, spellings
from fertjax.data.reading.values.years import respell_dates


def looks_like_records(sheet: Sheet, request: Request) -> bool:
    """Whether no column holds counts or rates, and some ages have many more rows than others."""
    columns = describe_columns(sheet, request)
    generic = (vocabulary.VALUE, vocabulary.COUNT)
    if request.values or any(
        c.measure in ("rate", "births", "percent") or any(x.fullmatch(c.words) for x in generic)
        for c in columns
    ):
        return False
    if sum(bool(c.year or c.age) for c in columns) > len(columns) / 2:
        return False
    ages = [column for column in columns if column.share("age") > 0.8 and column.role != "year"]
    age = best_for("age", columns) or next(iter(ages), None)
    if age is None or age.share("age") < 0.5:
        return False
    rows = np.bincount(sheet.body.codes[:, age.position])[1:]
    rows = rows[rows > 0]
    return len(rows) > 3 and rows.max() >= 2 * np.quantile(rows, 0.25, method="lower")


def tally(sheet: Sheet, request: Request, account: Account) -> Grid:
    """The births by age, and by the population and year where columns name them."""
    body, columns = sheet.body, describe_columns(sheet, request)
    age = best_for("age", columns)
    if age is None:
        raise refuse(sheet, "no mother's age found (name its column with --column age=NAME)")
    keys = {role: best_for(role, columns) for role in ("population", "region", "order", "year")}
    used = {role: c for role, c in keys.items() if c and (c.given or _is_key(role, c))}
    facets = {role: body.column(c.name, body.codes[:, c.position]) for role, c in used.items()}
    if "population" in facets:
        names = facets["population"]
        names = names._replace(codes=names.codes[:, 0])
        names = one_spelling(names, [np.arange(len(names.codes))], account)
        facets["population"] = names._replace(codes=names.codes[:, None])
    if "year" in facets:
        dates = facets["year"]
        facets["year"] = facet(dates.name, _years(dates.labels), dates.codes)
    elif (undated := keys["year"]) and len(set(undated.sample)) > 1:
        account.doubt(
            f"{undated.sample[0]!r} in {undated.name} is no year or date, so the births of all its "
            f"rows are counted together; write 2020 or 2020-03-15, or give "
            f"{option('--drop', undated.handle)}"
        )
    if unused := [role for role in request.columns if role not in (*keys, "age", "births")]:
        account.doubt(f"--column {unused[0]} has no effect on a table of one row per birth")
    facets["age"] = _ages(sheet, age, request)
    known = np.logical_and.reduce([each.each(bool)[:, 0] for each in facets.values()])
    if not known.any():
        role = next((role for role, each in facets.items() if not any(each.labels)), "age")
        what = "mother's age" if role == "age" else role
        raise refuse(sheet, f"has no row with a {what} (name it with --column {role}=NAME)")
    refuse_ragged(body, columns, known, 0)
    if lacking := int((~known).sum()):
        text = f"set aside {counted(lacking, 'birth')} without a known {' or '.join(facets)}"
        if lacking > MOST_UNKNOWN * len(known):
            account.doubt(f"{text}, of {len(known):,}, which lowers the rates")
        else:
            account.assume("Set aside", text)
    weight = next((c for c in columns if c.given and c.measure == "births"), None)
    births = pd.Series(
        np.ones(known.sum()) if weight is None else _weights(sheet, weight, known, request, account)
    )
    labels = [np.array(each.labels, dtype=object)[each.codes[known, 0]] for each in facets.values()]
    counts = births.groupby(labels).sum().rename_axis(list(facets))
    counts = _with_zeros(counts).rename("births")
    by = ", ".join(f"{role} = {column.name}" for role, column in {**used, "age": age}.items())
    account.assume("Rows", f"counted {counted(int(known.sum()), 'birth')}, one a row, by {by}")
    return frame_grid(counts.reset_index(), body.name, body.stem)


def _is_key(role: str, column: Column) -> bool:
    if role == "year":
        return sum(map(bool, _years(column.sample))) > 0.8 * len(column.sample)
    return role == "population" and len(set(column.sample)) <= 0.9 * len(column.sample)


def _years(labels: list[str]) -> list[str]:
    """The year of each date, and blank where there is none."""
    spelled = respell_dates(labels)
    dates = [spelled.get(label, label) for label in labels]
    years = [parse_year(x) or parse_year(re.sub(r"[ T]\d\d:.*", "", x)) for x in dates]
    return [str(year[0]) if year else "" for year in years]


def _ages(sheet: Sheet, column: Column, request: Request) -> Facet:
    """Ages in one spelling, and blank where they are unknown or are codes such as 99."""
    body = sheet.body
    labels = body.column(column.name, body.codes[:, column.position])
    figures = np.count_nonzero(body.codes, axis=1) >= min(body.codes.shape[1], 2)

    def spell(label: str) -> str:
        if age := parse_age(re.sub(r"^(\d\d)[.,]\d+$", r"\1", label)):
            known = age.high > 8 and age.low < 70 and label not in request.missing
            return age_label(age.low, age.high) if known else ""
        unknown = is_missing(label) or vocabulary.UNKNOWN.search(vocabulary.plain(label))
        rows = np.flatnonzero(figures & (labels.codes[:, 0] == labels.labels.index(label)))
        if len(rows) and not unknown and label not in request.missing:
            advice = f"give {option('--missing', label)} if it marks an unknown one"
            body.fail(body.lines[rows[0]], f"{label!r} in {column.name} is not an age; {advice}")
        return ""

    return labels.renamed(spell)


def _weights(
    sheet: Sheet, column: Column, known: Codes, request: Request, account: Account
) -> np.ndarray:
    body = sheet.body
    cells = spellings(body, body.codes[known, column.position], request.missing)
    lines = body.lines[known]
    reader = NumberReader(cells, request.decimal, body, account)
    weights = reader.parse(cells.codes, lambda at: (lines[at], column.name), counts=False)
    if np.isnan(weights).any():
        first = int(np.argmax(np.isnan(weights)))
        advice = option("--where", f"{column.handle}!={cells.original[cells.codes[first]]}")
        body.fail(lines[first], f"has no weight in {column.name}; {advice} leaves such rows out")
    return weights


def _with_zeros(counts: pd.Series) -> pd.Series:
    """Every series with every age from the youngest mother's to the oldest's."""
    ages = list(counts.index.unique("age"))
    singles = [int(age) for age in ages if age.isdecimal()]
    if len({age % 5 for age in singles}) > 1:
        ages = sorted({*ages, *map(str, range(min(singles), max(singles)))})
    if counts.index.nlevels == 1:
        return counts.reindex(pd.Index(ages, name="age"), fill_value=0)
    wide = counts.unstack("age", fill_value=0).reindex(columns=ages, fill_value=0)
    return pd.Series(wide.stack(future_stack=True))
