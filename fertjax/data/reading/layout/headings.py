"""Everything that the headings and key columns say about each value cell."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.csv_text import unguard
from fertjax.data.reading import vocabulary
from fertjax.data.reading.formats.grid import Facet, Grid, facet
from fertjax.data.reading.layout.columns import Column, Layout
from fertjax.data.reading.layout.header import Sheet
from fertjax.data.reading.layout.rows.labels import Rows, key_facet
from fertjax.data.reading.request import SHAPES, Account, Request, option
from fertjax.data.reading.values.labels import order_in_heading, parse_age, parse_order, parse_year
from fertjax.data.reading.values.years import parts_of_years


class Facets(NamedTuple):
    """The keys with a known role, and those that may yet split the series."""

    population: Facet | None
    order: Facet | None
    lexis: Facet | None
    of_rows: list[Facet]
    of_columns: list[Facet]
    of_sources: list[Facet]
    """Further dates, such as a survey's, which split the series only if nothing else does."""


def gather(sheet: Sheet, layout: Layout, rows: Rows, account: Account) -> Facets:
    """Read the key columns, and what is left of the headings beside their ages and years."""
    body, kept = sheet.body, rows.kept[:, 0]

    def labels(column: Column) -> Facet:
        return _labels(column, sheet, layout, rows, account)

    known = {r: labels(c) for r, c in layout.keys.items() if r in ("population", "order", "lexis")}
    for role, each in list(known.items()):
        if "" not in each.labels:
            continue
        blank = each.each(lambda label: not label)[:, 0] & kept
        if blank.sum() == kept.sum():
            del known[role]
        elif blank.any() and role == "population" and (wider := _wider(sheet, layout, blank)):
            known[role] = _filled(each, labels(wider), layout.keys[role].numeric)
            where = "all rows" if layout.keys[role].numeric else "those rows"
            account.assume("Rows", f"{each.name} has blanks, so {wider.name} names {where}")
        elif blank.any():
            advice = option("--where", f"{layout.keys[role].handle}!=")
            cause = f"has no {role} in {each.name}; {advice} leaves such rows out"
            body.fail(body.lines[np.argmax(blank)], cause)
    order = known["order"].renamed(parse_order) if "order" in known else None
    across = np.arange(len(layout.values))[None, :]
    if order is None and any(order_in_heading(column.heading) for column in layout.values):
        order = facet("order", list(map(_order_among_orders, layout.values)), across)
    lexis = known["lexis"].renamed(_shape) if "lexis" in known else None
    if lexis and (odd := lexis.each(lambda label: label not in SHAPES)[:, 0] & kept).any():
        label = lexis.labels[lexis.codes[np.argmax(odd), 0]]
        body.fail(
            body.lines[np.argmax(odd)],
            f"{label!r} in {lexis.name} is no age definition; write RR (completed age), "
            "VV (age reached) or VH (cohort), or leave it out with "
            + option("--where", f"{layout.keys['lexis'].handle}!={label}"),
        )
    # Names make better labels than codes, so they are tried first.
    candidates = [column for column in layout.others if _could_be_key(column, layout)]
    of_rows = [labels(column) for column in candidates if not column.numeric] + rows.facets
    of_rows += [labels(column) for column in candidates if column.numeric]
    of_sources = [labels(column) for column in layout.others if column.role == "year"]
    of_columns = [
        facet("column headings", [_remainder(c, depth, layout) for c in layout.values], across)
        for depth in range(len(layout.values[0].parts))
    ]
    return Facets(known.get("population"), order, lexis, of_rows, of_columns, of_sources)


def _order_among_orders(column: Column) -> str:
    """Beside columns of birth orders, one that names no order at all is their total."""
    if order := order_in_heading(column.heading):
        return order
    if vocabulary.TOTAL.search(column.words):
        return "total"
    if vocabulary.UNKNOWN.search(column.words):
        return "unknown"
    named = re.search(
        r"(?:order|orde[nm]|rang|ordine)[ _]?([>≥=]* ?\d.*)", vocabulary.fold(column.heading)
    )
    return parse_order(named[1]) if named else "total"


def _wider(sheet: Sheet, layout: Layout, blank: NDArray[np.bool_]) -> Column | None:
    """The names to the left of a column of areas that is blank for whole series of the nation."""
    main = layout.keys["population"]
    if main.given or layout.is_tidy or blank.sum() < (1 if "age" in layout.across else 5):
        return None
    left = next((c for c in layout.others if c.position == main.position - 1), None)
    if left is None or left.numeric or left.role not in (None, "population"):
        return None
    codes = sheet.body.codes[:, left.position]
    nested = len(np.unique(codes[blank])) == 1 and codes[blank].all()
    nation = vocabulary.TOTAL.search(vocabulary.plain(sheet.body.texts(codes[blank][:1])[0]))
    return left if nested and (main.numeric or nation) else None


def _filled(own: Facet, wider: Facet, own_are_codes: bool) -> Facet:
    use_wider = own.each(lambda label: own_are_codes or not label)
    codes = np.where(use_wider, len(own.labels) + wider.codes, own.codes)
    return facet(own.name, [*own.labels, *wider.labels], codes)


def _labels(column: Column, sheet: Sheet, layout: Layout, rows: Rows, account: Account) -> Facet:
    body = sheet.body
    if layout.is_tidy and names_region(column):  # A blank is an area without a region.
        found = body.column(column.name, body.codes[:, column.position])
    else:
        found = key_facet(body, column, rows.kept[:, 0], account)
    return cleaned(found, layout, body)


def cleaned(found: Facet, layout: Layout, body: Grid) -> Facet:
    """Labels in one spelling of spaces and accents, and without a spreadsheet's apostrophe."""
    if not layout.is_tidy:
        found = found.renamed(lambda label: unicodedata.normalize("NFC", " ".join(label.split())))
    if body.delimiter and any(label.startswith("'") for label in found.labels):
        return facet(found.name, list(unguard(pd.Series(found.labels))), found.codes)
    return found


def names_region(column: Column) -> bool:
    """Whether a column is called `region`, or was given as that."""
    if column.given:
        return column.role == "region"
    return bool(vocabulary.REGION.search(vocabulary.plain(column.heading)))


def find_region(
    sheet: Sheet, layout: Layout, rows: Rows, further: list[Facet], account: Account
) -> Facet | None:
    """The larger area of each row, where another column names a finer population."""
    main = layout.keys.get("population")
    columns = [*layout.others, *([main] if main else [])]
    column = max(filter(names_region, columns), key=lambda c: c.given, default=None)
    if column is None or main is None:
        return None
    region = _labels(column, sheet, layout, rows, account)
    splitting = {each.name for each in further}
    if column.given or (column is not main and column.name not in splitting):
        return region
    places = [main, *(c for c in layout.others if c.role == "population" and c.name in splitting)]
    counts = [len(np.unique(sheet.body.codes[rows.kept[:, 0], c.position])) for c in places]
    return region if max(counts) > len(region.used(rows.kept)) else None


def _could_be_key(column: Column, layout: Layout) -> bool:
    if column.role not in (None, "population", "region"):
        return False
    if not column.has_numbers or column.role == "region":
        return True
    whole = all(cell.removesuffix(".0").isdecimal() for cell in column.sample)
    if layout.across and column.role is None:  # Any column of numbers tells such rows apart.
        sums = (vocabulary.TOTAL, vocabulary.UNKNOWN, vocabulary.COUNT)
        whole &= not any(each.search(column.words) for each in sums)
    return whole and not column.measure and bool(column.heading)


def _shape(label: str) -> str:
    text = vocabulary.plain(label)
    if vocabulary.REACHED.search(text):
        return "VV"
    return "RR" if vocabulary.COMPLETED.search(text) else "VH" if text == "vh" else label


def _remainder(column: Column, depth: int, layout: Layout) -> str:
    part = column.parts[depth]
    if column in layout.addends and vocabulary.sex_of(part):
        return ""
    if "age" in layout.across and (age := parse_age(part)):
        part = age.rest
    if "time" in layout.across and (year := parse_year(part)):
        part = "" if parts_of_years([each.date for each in layout.values[:36]]) else year[2]
    return "" if order_in_heading(part) else vocabulary.without_measure(part)


def stated_shape(sheet: Sheet, layout: Layout, context: list[str]) -> str | None:
    """The Lexis shape that a heading, the title, a footnote or an HFD file name gives."""
    column = layout.keys.get("age") or layout.values[0]
    if (shape := _shape(column.heading)) in SHAPES:
        return shape
    corner = [each.heading for each in layout.keys.values()]
    last_cells = sheet.body.texts(sheet.body.codes[-12:, 0])
    for text in map(vocabulary.plain, [*corner, *context, *last_cells]):
        reached, completed = (
            vocabulary.SAYS_REACHED.search(text),
            vocabulary.SAYS_COMPLETED.search(text),
        )
        if "horizontal parallelograms" in text:
            return "VH"
        if bool(reached) != bool(completed):
            return "VV" if reached else "RR"
    named = re.search(r"(?:asfr|births|expos)(RR|VV|VH)", sheet.body.stem)
    return named[1] if named else None


def dates_are_cohorts(sheet: Sheet, layout: Layout, request: Request, account: Account) -> bool:
    """Whether years that no column names as such are years of birth."""
    column = layout.keys.get("year")
    if request.lexis:
        return request.lexis == "VH"
    if column and (column.given or column.role == "year"):
        if not column.given and vocabulary.BIRTH_YEAR.search(vocabulary.plain(column.heading)):
            text = f"{column.name} is taken as the child's (--lexis VH if it is the mother's)"
            account.assume("Years", text)
        return False
    headings = [part for c in [*layout.keys.values(), layout.values[0]] for part in c.parts]
    for text in map(vocabulary.plain, [*headings, *sheet.title[:3]]):
        born = vocabulary.BIRTH_YEAR.search(text)
        if vocabulary.mentions_births(text):  # Then a year of birth is the child's, unless it says.
            born = born and vocabulary.OWN_BIRTH.search(text)
        if (born or vocabulary.COHORT.search(text)) and "period" not in text:
            account.assume("Years", "the years are taken for birth cohorts (--lexis sets it)")
            return True
    return False


def default_population(sheet: Sheet) -> str:
    """The name of a table's only population: its HFD code or country, or else the file's name."""
    return hfd_code(sheet) or hfd_country(sheet) or sheet.body.stem


def hfd_code(sheet: Sheet) -> str | None:
    """The population in a file name such as `DEUTNPasfrRR.txt`."""
    code = re.match(r"([A-Z]{3}[A-Z_]{0,4})(?:asfr|births|expos)", sheet.body.stem)
    return code[1] if code else None


def hfd_country(sheet: Sheet) -> str | None:
    """The country that heads a single-country file of the HFD."""
    title = " ".join(sheet.title[0].split()) if is_hfd(sheet) else ""
    found = re.match(r"(.+?), (?:Period|Cohort|Live births|Female|Rates|Births)", title)
    return found[1] if found else None


def is_hfd(sheet: Sheet) -> bool:
    """Whether the title is that of a file of the Human Fertility Database."""
    title = vocabulary.fold(" ".join(sheet.title))
    return bool(re.search(r"lexis (squares|triangles)|(vertical|horizontal) parallelograms", title))
