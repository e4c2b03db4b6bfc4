"""Turn a file or a DataFrame into the tidy table."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.series import schedule_keys, time_key
from fertjax.runtime.messages import InputError, listing

_COLUMNS = "population order lexis year cohort age width rate births exposure".split()
_NAMES = {
    "code": "population",
    "ardy": "age",
    "asfr": "rate",
    "total": "births",
    "women": "exposure",
}


def _load(source: Any) -> pd.DataFrame:
    name, lexis = "population", None
    if isinstance(source, pd.DataFrame):
        table = source
    else:
        path = Path(source)
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        name = path.stem
        if path.suffix == ".txt":
            table = pd.read_csv(path, skiprows=2, sep=r"\s+", na_values=".")
            lexis = "VV" if "ARDY" in table else None
            for key in {"Age", "ARDY", "Cohort"} & set(table):
                table[key] = table[key].astype(str).str.rstrip("+-").astype(int)
        else:
            table = pd.read_csv(path)
    table = table.rename(columns=lambda c: _NAMES.get(c.lower(), c.lower()))
    if "year" not in table and "cohort" not in table:
        table = table.assign(year=0)
    lexis = lexis or ("RR" if "year" in table else "VH")
    defaults = {"population": name, "lexis": lexis, "width": 1}
    return table.assign(**{k: v for k, v in defaults.items() if k not in table})


def read(
    source: Any, *, exposure: Any = None, population: Any = None, years: Any = None
) -> pd.DataFrame:
    """Read a table of rates or births."""
    table = _load(source)
    if exposure is not None:
        keys = [*schedule_keys(table), "age"]
        table = table.merge(_load(exposure)[[*keys, "exposure"]], on=keys, how="left")
    if "rate" not in table:
        table["rate"] = table["births"] / table["exposure"] if "exposure" in table else np.nan
    if "exposure" in table and "births" not in table:
        table["births"] = table["rate"] * table["exposure"]
    table = table[[c for c in _COLUMNS if c in table]]
    table = table.astype({c: float for c in ("rate", "births", "exposure") if c in table})
    if population is not None:
        wanted = [population] if isinstance(population, str) else list(population)
        known = table["population"].unique()
        if unknown := [each for each in wanted if each not in known]:
            raise InputError(f"unknown population {listing(unknown)}; known: {listing(known)}")
        table = table[table["population"].isin(wanted)]
    if years is not None:
        first, last = map(int, years.split(":")) if isinstance(years, str) else years
        table = table[table[time_key(table)].between(first, last)]
    return table.sort_values([*schedule_keys(table), "age"], ignore_index=True)


def as_table(data: Any, *, population: Any = None, years: Any = None) -> pd.DataFrame:
    """The tidy table of whatever a verb was given."""
    return read(data, population=population, years=years)
