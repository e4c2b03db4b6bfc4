"""Combine Lexis triangles into squares or parallelograms.

Women born in year c give birth at completed age x in the lower triangle of year c + x and the
upper triangle of year c + x + 1. Each shape is two triangles; births and exposure add up.
"""

import numpy as np

from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.layout.rows.years import NO_YEAR
from fertjax.data.reading.request import SHAPES
from fertjax.data.reading.values.records import Records
from fertjax.data.series import KEYS


def has_triangles(records: Records) -> bool:
    """Whether the records are Lexis triangles."""
    return "TR" in records.table["lexis"].cat.categories


def split_open_ages(records: Records) -> Records:
    """An age without a cohort, like the HFD's `12-` and `55+`, becomes two equal triangles."""
    table = records.table
    whole = (table["cohort"] == NO_YEAR).to_numpy()
    if len(wide := np.flatnonzero(~whole & (table["high"] - table["low"] > 1))):
        records.fail(wide[0], "is an age group, but Lexis triangles need single ages")
    table = table.assign(whole=whole).take(np.repeat(np.arange(len(table)), 1 + whole))
    upper = table.index.duplicated()
    table["cohort"] = np.where(
        table["whole"], table["year"] - table["low"] - upper, table["cohort"]
    )
    for name in {"births", "exposure"} & set(table):
        table[name] = table[name] / (1 + table["whole"])
    return records.with_table(table)


def combine_triangles(records: Records, shape: str) -> Records:
    """Add up each pair. Rates are weighted by exposure, or equally where it is unknown."""
    table = records.table.copy()
    measures = [name for name in ("rate", "births", "exposure") if name in table]
    youngest, oldest = table["low"].min(), table["low"].max()
    width = table["high"] - table["low"]
    if shape == "VV":
        # The HFD keeps the births of its last open age there, rather than a year later.
        reached = table["year"] - table["cohort"]
        beyond = table["whole"] & (reached > oldest)
        table["low"] = reached - beyond
        table["high"] = table["low"] + width
        if "exposure" in table:
            table.loc[beyond, "exposure"] = 0.0
    table = table.drop(columns=["whole", "year" if shape == "VH" else "cohort"])
    key = series_keys.series_of(table, [*KEYS, "low"])
    order = np.argsort(key, kind="stable")
    table = table.take(order)
    begins = np.flatnonzero(series_keys.starts(key[order]))
    parts = np.diff(begins, append=len(table))
    if "rate" in table and "exposure" in table:
        table["rate"] *= table["exposure"]
    sums = {name: np.add.reduceat(table[name].to_numpy(), begins) for name in measures}
    table = table.take(begins)
    # By age reached, the first and last ages have one triangle beyond the table, with no births.
    at_edge = (shape == "VV") & table["low"].isin([youngest, oldest + 1]).to_numpy()
    if "exposure" in sums:
        sums["exposure"] *= np.where(parts == 1, 2, 1)
    if "rate" in sums:
        with np.errstate(all="ignore"):
            sums["rate"] /= sums.get("exposure", 2)
    complete = (parts > 1) | at_edge
    table = table.assign(**{name: np.where(complete, sums[name], np.nan) for name in sums})
    table["lexis"] = table["lexis"].cat.rename_categories([shape])
    text = f"Lexis triangles are combined by {SHAPES[shape]} (--lexis sets the shape)"
    if "rate" in sums and "exposure" not in sums:
        text += "; each rate is the mean of two, which their --exposure would make exact"
    records.account.assume("Ages", text)
    return records.with_table(table)
