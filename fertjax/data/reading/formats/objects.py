"""Tables and arrays held in memory, as DataFrames."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fertjax.runtime.messages import InputError

_ARRAYS = {2: ("age", "value"), 3: ("age", "births", "exposure")}


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas, polars or Arrow table, a dict, a labelled array, records, or `(ages, rates)`."""
    try:
        frame = _frame(data)
    except (ValueError, TypeError, pa.ArrowException) as error:
        raise InputError(f"the {type(data).__name__} is no table: {error}") from error
    if frame is None:
        raise InputError(
            "expected a path, a table (pandas, polars or Arrow), a dict of columns, a Series "
            f"indexed by age, or arrays as (ages, rates); got {type(data).__name__}"
        )
    return frame


def _frame(data: Any) -> pd.DataFrame | None:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        if data.index.equals(pd.RangeIndex(len(data))):
            raise ValueError("it has no ages; index it by age, or pass (ages, rates)")
        return data.to_frame("value" if data.name is None else data.name)
    kind = type(data)
    if hasattr(kind, "to_series") and hasattr(kind, "dims"):  # An array of xarray.
        return _frame(data.to_series())
    if hasattr(kind, "collect") and hasattr(kind, "collect_schema"):  # A lazy table of polars.
        return _frame(data.collect())
    if hasattr(kind, "__arrow_c_stream__") or isinstance(data, pa.RecordBatch):
        table = pa.table(data.to_arrow() if hasattr(kind, "to_arrow") else data)
        # Older Arrow cannot hand the unsigned codes of polars' categories to pandas.
        for place, field in enumerate(table.schema):
            if pa.types.is_dictionary(field.type):
                signed = pa.dictionary(pa.int32(), field.type.value_type)
                table = table.set_column(place, field.name, table.column(place).cast(signed))
        return pd.DataFrame(table.to_pandas())
    if isinstance(data, Mapping):
        if not data:
            return pd.DataFrame()
        if all(map(pd.api.types.is_scalar, data.values())):
            return _frame(pd.Series(dict(data)))
        return pd.DataFrame({name: _column(cells) for name, cells in data.items()})
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    if isinstance(data, list | tuple) and all(isinstance(each, Mapping) for each in data):
        return pd.DataFrame(list(data))
    if isinstance(data, list | tuple) or (hasattr(kind, "__array__") and np.ndim(data)):
        return _arrays([_column(each) for each in data])
    return None


def _column(cells: Any) -> Any:
    """Arrays of other libraries as NumPy's; pandas aligns its own by their index."""
    foreign = hasattr(cells, "__array__") and not isinstance(cells, pd.Series | pd.Categorical)
    return np.asarray(cells)[()] if foreign else cells


def _arrays(parts: list[Any]) -> pd.DataFrame:
    """Columns side by side, or rows of an age and its values."""
    if any(np.ndim(each) != 1 for each in parts):
        raise ValueError("pass ages and rates as (ages, rates), two arrays of one length")
    if len(lengths := {len(each) for each in parts}) > 1:
        raise ValueError(f"its arrays differ in length ({', '.join(map(str, sorted(lengths)))})")
    if len(parts) not in _ARRAYS:
        parts = list(zip(*parts, strict=True))
    if len(parts) not in _ARRAYS:
        raise ValueError("pass (ages, rates), (ages, births, women) or a dict of named columns")
    return pd.DataFrame(dict(zip(_ARRAYS[len(parts)], map(list, parts), strict=True)))
