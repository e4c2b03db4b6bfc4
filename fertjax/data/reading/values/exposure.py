"""Make births and exposure refer to the same ages and the same length of time."""

import numpy as np
import pandas as pd

from fertjax.data.reading import vocabulary
from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.request import Request
from fertjax.data.reading.scale.levels import total_rates
from fertjax.data.reading.values.records import Records

MOST_BESIDE_ZERO = 100
"""After more births than this, a table has stopped short of an age rather than found none there."""


def absent_ages(records: Records) -> pd.DataFrame:
    """Rows of zero births for the ages of childbearing that each series lacks."""
    table = records.table
    low, high, births = (table[name].to_numpy() for name in ("low", "high", "births"))
    first = series_keys.series_starts(table)
    last = np.append(first[1:], True)
    step = int(np.bincount(high - low).argmax())
    youngest = low.min() if records.open_below else min(low.min(), 15)
    oldest = high.max() if records.open_above else max(high.max(), 50)
    few = births <= MOST_BESIDE_ZERO
    before, between, after = np.flatnonzero(first & few), np.flatnonzero(~last), last & few
    after = np.flatnonzero(after)
    rows = np.concatenate([before, between, after])
    start = np.concatenate([youngest + (low[before] - youngest) % step, high[between], high[after]])
    stop = np.concatenate([low[before], low[between + 1], np.full(len(after), oldest)])
    count = np.maximum(stop - start, 0) // step
    within = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
    ages = np.repeat(start, count) + step * within
    zeros = {name: 0.0 for name in ("births", "rate") if name in table}
    lacking = table.take(np.repeat(rows, count))
    return lacking.assign(beside=lacking["births"], low=ages, high=ages + step, **zeros)


def over_periods(main: Records, request: Request) -> Records:
    """Beside the births of several years, a number of women becomes woman-years.

    Rates in the table decide. Without them the heading does, unless its TFR is impossible.
    """
    table, account = main.table, main.account
    if "period_length" not in table or main.layout.is_tidy or "exposure" in request.columns:
        return main
    length = table["period_length"].to_numpy()
    long = table[length > 1]
    if long.empty:
        return main
    heading = vocabulary.plain(" ".join(main.exposure_texts))
    are_years = bool(vocabulary.WOMAN_YEARS.search(heading)) and "women" not in request.columns
    names = [*main.rate_texts, *(column.heading for column in main.layout.values)]
    annual = any(vocabulary.ANNUAL_MEAN.search(vocabulary.plain(text)) for text in names)
    sure, example = True, f"{long['period_length'].iat[0]}-year periods"
    if "births" in table and "women" not in request.columns:
        with np.errstate(all="ignore"):
            implied = (long["births"] / long["exposure"]).to_numpy()
            excess = implied / long["rate"].to_numpy() if "rate" in table else np.zeros(0)
        spread = implied / long["period_length"].to_numpy()
        as_given, per_year = (_median(total_rates(long, each)) for each in (implied, spread))
        if np.isfinite(excess).any():
            matches = _median(excess) < _median(np.sqrt(long["period_length"].to_numpy()))
            are_years, annual = matches and not annual, matches and annual
        elif as_given > 9 or not per_year >= 0.7:
            are_years, annual = as_given <= 9 and not annual, annual and as_given <= 9
        else:
            sure = are_years or annual
    if are_years:
        account.assume("Exposure", f"the exposure of {example} is read as woman-years")
        return main
    table = table.assign(exposure=table["exposure"] * length)
    text = f"the women of {example} are multiplied by the years of each, to give woman-years"
    if annual and "births" in table:
        table["births"] *= length
        text += ", and so are the annual means of births"
    if sure:
        account.assume("Exposure", text)
    else:
        account.doubt(
            f"the births are taken for those of whole periods of several years, so {text} (TFR "
            f"{per_year:.3g}); give --column women=NAME to confirm it, or --column exposure=NAME "
            f"if they are woman-years or the births are annual (TFR {as_given:.3g})"
        )
    return main.with_table(table)


def _median(values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
