"""The input file and the options for reading it, which every command that reads one has."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Source:
    """Each field becomes an argument of any command that has a parameter `source: Source`."""

    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table of rates or births.")]
    exposure: Annotated[Path | None, typer.Option(help="A table of woman-years.")] = None
    population: Annotated[list[str] | None, typer.Option(help="Keep this population.")] = None
    years: Annotated[str | None, typer.Option(help="Keep these years: 1950:2000.")] = None

    def read(self) -> "pd.DataFrame":
        """The tidy table."""
        from fertjax.data.read import read

        return read(self.file, exposure=self.exposure, population=self.population, years=self.years)

    def paths(self) -> list[Path]:
        """The files that are read, which no result may replace."""
        return [value for value in vars(self).values() if isinstance(value, Path)]
