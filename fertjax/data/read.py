"""Turn a file or a DataFrame into the tidy table."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, Literal

import pandas as pd

from fertjax.data.reading.checks.exposure import disagreement, edited_rows
from fertjax.data.reading.formats.objects import as_frame
from fertjax.data.reading.pipeline import understand
from fertjax.data.reading.request import (
    Account,
    AgeColumns,
    Request,
    Where,
    conditions,
    missing_marks,
    texts,
)
from fertjax.data.selection import Names, Selection, Years
from fertjax.data.series import labels
from fertjax.data.tidy import Data, if_tidy, with_cohort
from fertjax.runtime.messages import notice, recorded, warn


def read(
    source: Data,
    *,
    exposure: Data | None = None,
    tfr: Data | None = None,
    population: Names = None,
    years: Years = None,
    order: Names = None,
    sheet: str | int | None = None,
    columns: Mapping[str, str] | None = None,
    values: Literal["rates", "births", "records"] | None = None,
    per: float | None = None,
    lexis: Literal["RR", "VV", "VH"] | None = None,
    open_width: int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    cells: str | None = None,
    header: int | tuple[int, int] | str | None = None,
    age_columns: AgeColumns = None,
    age_rows: AgeColumns = None,
    where: Where = None,
    drop: str | int | Iterable[str | int] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    exposure_options: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Read a table of fertility rates or births, as it was published or saved.

    The result has one row per series and age class: `population`, `lexis`, `year` or `cohort`,
    `age`, `width` and `rate` (births per woman-year), with `order`, `births` and `exposure`
    where known. What is safe to assume is logged, doubt that could change the numbers is a
    `FertjaxWarning`, and what is unclear raises `InputError`.

    Args:
        source: A path (text, JSON, a workbook, Parquet, or a file of R or Stata, plain or
            packed), a table of pandas, polars or Arrow, a dict of columns, a Series indexed by
            age, or arrays as `(ages, rates)`. A member of an archive is `hfd.zip/asfrRR.txt`.
        exposure: A table of woman-years. It gives births their rates, and rates their births.
        tfr: A table of total fertility rates, if `source` holds percentages of them.
        population: The population or populations to keep.
        years: The first and last year to keep, as `(1950, 2000)` or `"1950:2000"`; in a table
            by cohort, the first and last cohort.
        order: The birth order or orders to keep: `"total"`, `1`, `"5+"`.
        sheet: A workbook's sheet or an R file's object, by name or by number from 1.
        columns: Columns named outright, as `{"age": "Leeftijd"}`. The roles are population,
            region, order, year, period_length, cohort, age, width, rate, births, exposure
            (woman-years) and women (their number at one time).
        values: What the numbers are, if the table does not say; `records` for one row per birth.
        per: The number of women that rates refer to: 1, 1000 or 10000.
        lexis: `RR` for years by completed age, `VV` for years by age reached, `VH` for cohorts.
            It combines triangles, picks from a file with several, or says what a table is by.
        open_width: The number of ages in an open group such as `40 and over`.
        encoding: The encoding of a text file that has no byte-order mark.
        decimal: The decimal mark.
        cells: The range that holds the table and its header, as `"B4:K40"`, `"4:40"` or `"B:K"`.
        header: The header's row, its first and last row, or `"none"`.
        age_columns: The columns that hold ages across: `"D:J"`, or `"D:J=15-49"` to give their
            ages too, or several such, or `{"young": "15-24", "old": "25-49"}`.
        age_rows: What the labels of the age column stand for, as `"1:7=15-49"` or
            `{"teens": "15-19"}`; or the ages of rows without labels, as `"15-49"` or `"15-49/5"`.
        where: The rows to keep, as `{"Variant": "Medium"}`, or `["Variant=Medium", "Age!=Other"]`.
        drop: Columns to leave out, by name, number or letter; `"D:J"` is a run of them.
        missing: Further marks of a missing value, such as `-99`.
        exposure_options: Options that describe `exposure` alone, as `{"cells": "B4:K40"}`: sheet,
            cells, header, columns, age_columns, age_rows, where, drop, missing, encoding, decimal.
    """
    request = Request(
        sheet=sheet,
        columns=columns or {},
        values=values,
        per=per,
        lexis=lexis,
        open_width=open_width,
        encoding=encoding,
        decimal=decimal,
        cells=cells,
        header=header,
        age_columns=texts(age_columns),
        age_rows=texts(age_rows),
        where=conditions(where),
        drop=texts(drop),
        missing=missing_marks(missing),
        exposure_options=exposure_options or {},
    )
    selection = Selection(population, years, order)
    as_it_stands = exposure is None and tfr is None and request == Request()
    source = source if isinstance(source, str | PathLike) else as_frame(source)
    table = if_tidy(source) if as_it_stands else None
    if table is not None:
        keep = selection.rows(table, "the table")
        table = table if keep is None else with_cohort(table[keep].reset_index(drop=True))
        _warn_of_edits(table)
        return table
    table, accounts = understand(source, exposure, tfr, request, selection)
    announce(accounts)
    return table


def _warn_of_edits(table: pd.DataFrame) -> None:
    """Of rates that are not births over exposure. Once in a verb is enough."""
    off = edited_rows(table)
    if off.any() and not any("from births / exposure" in text for text in recorded().warnings):
        warn(f"the table: {disagreement(int(off.sum()), labels(table[off][:1])[0])}")


def announce(accounts: list[Account]) -> None:
    """Give a notice of each assumption, and a warning of each doubt."""
    for account in accounts:
        for text in dict.fromkeys(account.assumptions):
            notice(f"{account.name}: {text}")
    warn_of_doubts(accounts)


def warn_of_doubts(accounts: list[Account]) -> None:
    """Give a warning of each doubt."""
    for account in accounts:
        for text in dict.fromkeys(account.doubts):
            warn(f"{account.name}: {text}")


def as_table(data: Data, *, population: Names = None, years: Years = None) -> pd.DataFrame:
    """The tidy table of whatever a verb was given. One that is tidy is only checked and sorted."""
    return read(data, population=population, years=years)
