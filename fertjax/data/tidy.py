"""Recognise a table that is already tidy, and restore its order."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.series import TEXT, schedule_keys


class ArrowTable(Protocol):
    """A table of Arrow, of polars, or of another library that shares Arrow's memory."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Data: TypeAlias = (
    pd.DataFrame
    | pd.Series
    | str
    | PathLike[str]
    | ArrowTable
    | Mapping[Any, Any]
    | Sequence[Any]
    | NDArray[Any]
)
"""What every verb takes: a path, a table, a dict of columns, or arrays as `(ages, rates)`."""

COLUMNS: dict[str, Any] = {
    "population": "str",
    "region": "str",
    "order": "str",
    "lexis": "str",
    "year": "int64",
    "period_length": "int64",
    "cohort": "int64",
    "age": "int64",
    "width": "int64",
    "rate": "float64",
    "births": "float64",
    "exposure": "float64",
}
_REQUIRED = {"population", "lexis", "age", "width", "rate"}


def if_tidy(data: object) -> pd.DataFrame | None:
    """`data` in sorted order if it is a valid tidy table; None if it has to be read."""
    if not isinstance(data, pd.DataFrame) or data.empty or not data.columns.is_unique:
        return None
    types = {name: dtype for name, dtype in data.dtypes.items() if name in COLUMNS}
    if not (types.keys() >= _REQUIRED and types.keys() & {"year", "cohort"}):
        return None
    if not all(_has_type(data[name], COLUMNS[str(name)]) for name in types):
        return None
    table = data[[name for name in COLUMNS if name in types]].reset_index(drop=True)
    if any(table[name].hasnans for name in types if COLUMNS[str(name)] == "str"):
        return None
    if "exposure" in table and ("births" not in table or table["rate"].isna().all()):
        return None  # Exposure that the user added has yet to give births or rates.
    age, width = table["age"].to_numpy(), table["width"].to_numpy()
    if age.min() < 0 or age.max() > 130 or width.min() < 1 or width.max() > 60:
        return None
    if "period_length" in table and ("year" not in table or table["period_length"].min() < 1):
        return None
    shapes = _shapes_if_ordered(table)
    if shapes is None:
        table = table.sort_values([*schedule_keys(table), "age"], ignore_index=True)
        shapes = _shapes_if_ordered(table)
    if shapes is None or not shapes <= ({"RR", "VV"} if "year" in table else {"VH"}):
        return None
    return with_cohort(table, shapes)


def _has_type(column: pd.Series, wanted: str) -> bool:
    if wanted == "str":
        return column.dtype == TEXT and pd.api.types.is_string_dtype(column)
    return column.dtype == wanted


def _shapes_if_ordered(table: pd.DataFrame) -> set[str] | None:
    """The table's Lexis shapes, unless a row is out of order or overlaps the one before."""
    same: NDArray[np.bool_] = np.ones(len(table) - 1, dtype=bool)
    for key in schedule_keys(table):
        values: Any = table[key].array if COLUMNS[key] == "str" else table[key].to_numpy()
        changes = np.flatnonzero(same & np.asarray(values[1:] != values[:-1], dtype=bool))
        if np.any(values[changes + 1] < values[changes]):
            return None
        same[changes] = False
    age, width = table["age"].to_numpy(), table["width"].to_numpy()
    if (same & (age[1:] < age[:-1] + width[:-1])).any():
        return None
    return set(table["lexis"].array[np.append(0, np.flatnonzero(~same) + 1)].unique())


def with_cohort(table: pd.DataFrame, shapes: set[str] | None = None) -> pd.DataFrame:
    """Periods have cohort = year − age if all their ages are ages reached, and else none."""
    if "year" not in table:
        return table
    table = table.drop(columns="cohort", errors="ignore")
    if "period_length" in table and table["period_length"].max() == 1:
        table = table.drop(columns="period_length")
    if (shapes or set(table["lexis"].unique())) == {"VV"}:
        table.insert(list(table).index("age"), "cohort", table["year"] - table["age"])
    return table
