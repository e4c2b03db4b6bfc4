"""The input file and the options for reading it, which every command that reads one has."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fertjax.runtime.messages import InputError

if TYPE_CHECKING:
    import pandas as pd

    from fertjax.data.reading.request import Account


def _option(text: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading FILE", **more)


@dataclass(frozen=True)
class Source:
    """Each field becomes an argument of any command that has a parameter `source: Source`."""

    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="Rates or births by age: text, JSON, a workbook, Parquet, R or Stata data.",
        ),
    ]
    exposure: Annotated[Path | None, _option("A table of woman-years.", "FILE")] = None
    tfr: Annotated[Path | None, _option("Total fertility, if FILE has percentages.", "FILE")] = None
    population: Annotated[list[str] | None, _option("Keep this one; repeatable.", "NAME")] = None
    years: Annotated[
        str | None, _option("Keep these years or cohorts, as in 1950:2000.", "FROM:TO")
    ] = None
    order: Annotated[
        list[str] | None, _option("Keep this birth order (total, 1, 5+); repeatable.", "ORDER")
    ] = None
    sheet: Annotated[str | None, _option("A workbook's sheet, or an R object.", "NAME")] = None
    column: Annotated[
        list[str] | None,
        _option(
            "Name a column, as in age=Leeftijd; repeatable. Roles: population, region, order, "
            "year, period_length, cohort, age, width, rate, births, exposure, women.",
            "ROLE=NAME",
        ),
    ] = None
    values: Annotated[
        Literal["rates", "births", "records"] | None,
        _option("What the numbers are, if FILE does not say; records is one row per birth."),
    ] = None
    per: Annotated[float | None, _option("Rates are per N women: 1, 1000, 10000.", "N")] = None
    lexis: Annotated[
        Literal["RR", "VV", "VH"] | None,
        _option("Years by completed age (RR), years by age reached (VV), or cohorts (VH)."),
    ] = None
    open_width: Annotated[int | None, _option("Ages in an open group such as 40+.", "N")] = None
    encoding: Annotated[str | None, _option("Text encoding, such as cp1250.", "NAME")] = None
    decimal: Annotated[str | None, _option("Decimal mark: '.' or ','.", "MARK")] = None
    cells: Annotated[str | None, _option("Read only this range, as in B4:K40.", "RANGE")] = None
    header: Annotated[str | None, _option("The header's rows: 3, 3:4 or none.", "ROWS")] = None
    age_columns: Annotated[
        list[str] | None,
        _option(
            "Columns of ages, as in D:J, or D:J=15-49 to give the ages; repeatable.", "COLUMNS"
        ),
    ] = None
    age_rows: Annotated[
        list[str] | None,
        _option(
            "Ages of coded rows (1:7=15-49, teens=15-19; repeatable) or of unlabelled ones "
            "(15-49, 15-49/5).",
            "AGES",
        ),
    ] = None
    where: Annotated[
        list[str] | None,
        _option("Keep rows, as in Variant=Medium or Age!=Other; repeatable.", "COLUMN=LABEL"),
    ] = None
    drop: Annotated[list[str] | None, _option("Leave a column out; repeatable.", "COLUMN")] = None
    missing: Annotated[
        list[str] | None, _option("A mark of missing values, such as -99; repeatable.", "MARK")
    ] = None
    exposure_option: Annotated[
        list[str] | None,
        _option("An option for the exposure file, as in cells=B4:K40; repeatable.", "NAME=VALUE"),
    ] = None

    def read(self) -> "pd.DataFrame":
        """The tidy table, after a notice of each assumption and a warning of each doubt."""
        from fertjax.data.read import announce

        table, accounts = self.understand()
        announce(accounts)
        return table

    def understand(self) -> tuple["pd.DataFrame", list["Account"]]:
        """The tidy table, and the full account of each file."""
        from fertjax.data.reading.pipeline import understand
        from fertjax.data.reading.request import Request, conditions, texts
        from fertjax.data.selection import Selection

        request = Request(
            sheet=self.sheet,
            columns=_columns(self.column or []),
            values=self.values,
            per=self.per,
            lexis=self.lexis,
            open_width=self.open_width,
            encoding=self.encoding,
            decimal=self.decimal,
            cells=self.cells,
            header=self.header,
            age_columns=texts(self.age_columns),
            age_rows=texts(self.age_rows),
            where=conditions(self.where),
            drop=texts(self.drop),
            missing=texts(self.missing),
            exposure_options=_exposure_options(self.exposure_option or []),
        )
        selection = Selection(self.population or None, self.years, self.order or None)
        return understand(self.file, self.exposure, self.tfr, request, selection)

    def paths(self) -> list[Path]:
        """The files that are read, which no result may replace."""
        from fertjax.data.reading.formats.unpack import split_path

        return [split_path(path)[0] for path in (self.file, self.exposure, self.tfr) if path]


def _columns(pairs: list[str]) -> dict[str, str]:
    columns = {}
    for pair in pairs:
        role, equals, name = pair.partition("=")
        if not equals or role.strip().lower() in columns:
            raise InputError(f"--column takes ROLE=NAME, once for each role; got {pair!r}")
        columns[role.strip().lower()] = name
    return columns


def _exposure_options(pairs: list[str]) -> dict[str, Any]:
    from fertjax.data.reading.request import LISTS_OF_EXPOSURE

    given: dict[str, list[str]] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--exposure-option takes NAME=VALUE, as in header=3; got {pair!r}")
        given.setdefault(name.strip("- ").replace("-", "_"), []).append(value)
    columns: dict[str, Any] = (
        {"columns": _columns(given.pop("column"))} if "column" in given else {}
    )
    return columns | {
        name: values if name in LISTS_OF_EXPOSURE else values[-1] for name, values in given.items()
    }
