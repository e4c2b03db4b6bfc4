"""Describe a tidy table in a few lines."""

import numpy as np
import pandas as pd

from fertjax.data.reading.request import SHAPES, counted
from fertjax.data.series import schedule_keys, split, time_key
from fertjax.runtime.messages import listing


def overview(table: pd.DataFrame) -> tuple[str, list[tuple[str, str]]]:
    """A heading, and the table's populations, dates, ages and level of fertility."""
    series = split(table, schedule_keys(table))
    keys, date = series.keys, time_key(table)
    names = keys["population"].unique()
    facts = [("Populations", f"{len(names):,}: {listing(names, 6)}")]
    if "order" in keys:
        facts.append(("Birth orders", listing(keys["order"].unique())))
    span = f"{keys[date].min()} to {keys[date].max()}" if keys[date].any() else "not given (0)"
    facts.append((f"{date.title()}s", span))
    if "period_length" in table:
        facts.append(("Periods", f"{listing(np.unique(table['period_length']))} years long"))
    if "region" in table:
        facts.append(("Regions", listing(table["region"].unique(), 6)))
    last = (table["age"] + table["width"]).max() - 1
    widths = " and ".join(map(str, np.unique(table["width"])))
    facts.append(("Ages", f"{table['age'].min()} to {last}, in classes of width {widths}"))
    shapes = [f"{SHAPES[shape]} ({shape})" for shape in keys["lexis"].unique()]
    facts.append(("Age definition", "; ".join(shapes)))
    rate = table["rate"].to_numpy()
    if not np.isnan(rate).all():
        tfr = np.bincount(series.of_row, rate * table["width"].to_numpy())
        gaps = f"{counted(int(np.isnan(rate).sum()), 'rate')} in {np.isnan(tfr).sum():,} series"
        facts += [("Missing", gaps)] if np.isnan(tfr).any() else []
        if "order" in keys and (keys["order"] == "total").any():
            tfr = tfr[keys["order"] == "total"]
        if len(tfr := tfr[~np.isnan(tfr)]):
            facts.append(("Sum of rates", f"{tfr.min():.3g} to {tfr.max():.3g} births per woman"))
    return f"Tidy table: {counted(len(table), 'row')} in {len(keys):,} series", facts
