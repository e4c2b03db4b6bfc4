"""Each series by itself: its ages, its level and its shape."""

import numpy as np

from fertjax.data.reading.checks.exposure import check_exposure, check_halves, check_women
from fertjax.data.reading.checks.scales import check_level
from fertjax.data.reading.checks.sums import ENOUGH_BIRTHS, Floats, Sums
from fertjax.data.reading.request import Request, counted
from fertjax.data.reading.values.labels import age_label
from fertjax.data.reading.values.records import Records
from fertjax.runtime.messages import InputError, listing

_MEAN_AGES = (19.0, 39.0)


def check_schedules(records: Records, rates: Floats | None, request: Request) -> None:
    """Warn of series that cannot be fertility as they were read. All of them are kept."""
    series = Sums(records, rates)
    _check_ages(series)
    if (negative := series.values < 0).any():
        at = int(np.argmax(negative))
        records.account.doubt(
            f"has {counted(int(negative.sum()), 'negative value')}, first for {series.place(at)}; "
            "if a number such as -99 marks a missing value, give it with --missing"
        )
    if rates is not None:
        if {"births", "exposure"} <= set(records.table):
            check_women(series, request)
            check_halves(series)
        check_level(series)
        check_exposure(series, request)
    _check_shape(series)


def _check_ages(series: Sums) -> None:
    records, low, high = series.records, series.low, series.high
    if records.account.unread and (low.min() >= 20 or high.max() <= 40):
        how = "--age-columns" if "age" in records.layout.across else "--where or --cells"
        raise InputError(
            f"{records.account.name}: the ages run only from {low.min()} to {high.max() - 1}, and "
            f"beside them the numbers of {listing(records.account.unread, 3)} have a label that is "
            f"not an age; write it as one, or say what to read with {how}"
        )
    gaps = np.flatnonzero(low[1:] > high[:-1]) + 1
    gaps = gaps[~series.first[gaps] & (low[gaps] > 18) & (high[gaps - 1] < 42)]
    if len(gaps):
        count = len(np.unique(np.searchsorted(series.starts, gaps, side="right")))
        at, table = int(gaps[0]), records.table
        advice = "sums over the ages are too low; if they stand for groups, give --age-rows"
        if "births" in table:
            advice = "if they had no births, add them with 0"
            advice += "" if "exposure" in table else ", or give --exposure, which does so"
        records.account.doubt(
            f"{count:,} of {counted(len(series.starts), 'series')} have holes in their ages, such "
            f"as {age_label(high[at - 1], low[at])} before {series.place(at)}: {advice}"
        )


def _check_shape(series: Sums) -> None:
    judged = series.total > 0
    if series.births is not None:
        judged &= series.births >= ENOUGH_BIRTHS
    mean, peak, late = series.mean_age, series.peak, series.late
    ends = np.append(series.starts[1:], len(series.low)) - 1
    complete = series.whole & (series.low[series.starts] <= 18) & (series.high[ends] >= 40)
    odd = complete & ((mean < _MEAN_AGES[0]) | (mean > _MEAN_AGES[1]))
    odd = judged & (odd | (mean < 10) | (mean > 60))
    if series.births is None and odd.sum() < judged.sum() / 20:
        odd[:] = False  # The rates of small areas, whose births are not given.
    cause = "the ages may be codes, or the numbers not births (--column age=NAME, --age-rows)"
    series.doubt(odd, "have an implausible mean age", mean, cause)
    if odd.any() or series.high.max() < 48:
        return
    flat = judged & complete & (late > 0.6 * peak) & (series.least != peak)
    if flat.sum() > (judged & complete).sum() / 2:
        cause = "these may be women, or cumulated births, rather than fertility"
        with np.errstate(all="ignore"):
            series.doubt(flat, "keep much of their peak after age 45", late / peak, cause)
