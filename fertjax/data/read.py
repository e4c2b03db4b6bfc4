"""Turn a file or a DataFrame into the tidy table."""

from collections.abc import Mapping
from typing import Literal

import pandas as pd

from fertjax.data.reading.pipeline import understand
from fertjax.data.reading.request import Account, Request
from fertjax.data.selection import Names, Selection, Years
from fertjax.data.tidy import Data, if_tidy, with_cohort
from fertjax.runtime.messages import notice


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
    values: Literal["rates", "births"] | None = None,
    per: float | None = None,
    lexis: Literal["RR", "VV", "VH"] | None = None,
    open_width: int | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> pd.DataFrame:
    """Read a table of fertility rates or births, as it was published or saved.

    The result has one row per series and age class: `population`, `lexis`, `year` or `cohort`,
    `age`, `width` and `rate` (births per woman-year), with `order`, `births` and `exposure`
    where known. What had to be assumed is logged; what is unclear raises `InputError`.

    Args:
        source: A path (text, xlsx or Parquet, plain or packed) or a DataFrame. A member of an
            archive is named as `hfd.zip/asfrRR.txt`.
        exposure: A table of woman-years. It gives births their rates, and rates their births.
        tfr: A table of total fertility rates, if `source` holds percentages of them.
        population: The population or populations to keep.
        years: The first and last year to keep, as `(1950, 2000)` or `"1950:2000"`; in a table
            by cohort, the first and last cohort.
        order: The birth order or orders to keep: `"total"`, `1`, `"5+"`.
        sheet: A workbook's sheet, by name or by number from 1.
        columns: Columns named outright, as `{"age": "Leeftijd"}`. The roles are population,
            order, year, cohort, age, width, rate, births and exposure.
        values: What the numbers are, if the table does not say.
        per: The number of women that rates refer to: 1, 1000 or 10000.
        lexis: `RR` for years by completed age, `VV` for years by age reached, `VH` for cohorts.
            It combines triangles, picks from a file with several, or says what a table is by.
        open_width: The number of ages in an open group such as `40 and over`.
        encoding: The encoding of a text file that has no byte-order mark.
        decimal: The decimal mark.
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
    )
    selection = Selection(population, years, order)
    as_it_stands = exposure is None and tfr is None and request == Request()
    table = if_tidy(source) if as_it_stands else None
    if table is not None:
        keep = selection.rows(table, "the table")
        return table if keep is None else with_cohort(table[keep].reset_index(drop=True))
    table, accounts = understand(source, exposure, tfr, request, selection)
    announce(accounts)
    return table


def announce(accounts: list[Account]) -> None:
    """Give a notice of each assumption."""
    for account in accounts:
        for text in dict.fromkeys(account.assumptions):
            notice(f"{account.name}: {text}")


def as_table(data: Data, *, population: Names = None, years: Years = None) -> pd.DataFrame:
    """The tidy table of whatever a verb was given. One that is tidy is only checked and sorted."""
    return read(data, population=population, years=years)
