"""Split age groups into single ages."""

from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.read import as_table


def graduate(data: Any, *, population: Any = None, years: Any = None) -> pd.DataFrame:
    """A tidy table of single ages that keeps each group's mean rate."""
    table = as_table(data, population=population, years=years)
    single = table.loc[table.index.repeat(table["width"])]
    single["age"] += single.groupby(level=0).cumcount()
    for name in {"births", "exposure"} & set(single):
        single[name] /= single["width"]
    if "year" in single and "cohort" in single:
        single["cohort"] = single["year"] - single["age"]
    return single.assign(width=np.int64(1)).reset_index(drop=True)
