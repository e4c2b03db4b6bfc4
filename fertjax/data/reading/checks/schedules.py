"""Each series by itself: its ages, its level and its shape."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.request import Request, counted
from fertjax.data.reading.values.records import Records, age_label
from fertjax.runtime.messages import InputError, listing

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
_LOWEST_TFR, _HIGHEST_TFR = 0.2, 15.0
_MEAN_AGES = (19.0, 39.0)
_SEVERAL_YEARS = re.compile(
    r"\b(?:19|20)\d\d ?(?:-|to|a|bis) ?(?:19|20)\d\d\b"
    r"|(?<![\d-])\b(?:[2-9]|two|three|five|tres|cinco|trois|cinq) "
    r"(?:years|anos|ans|annees|jahren?)\b"
)
_BLOCK = 1 << 15
_ENOUGH_BIRTHS = 200
"""Fewer births than this can give an odd schedule by chance."""


def check_schedules(records: Records, rates: Floats | None, request: Request) -> None:
    """Warn of series that cannot be fertility as they were read. All of them are kept."""
    series = _Series(records, rates)
    _check_ages(series)
    if (negative := series.values < 0).any():
        at = int(np.argmax(negative))
        records.account.doubt(
            f"has {counted(int(negative.sum()), 'negative value')}, first for {series.place(at)}; "
            "if a number such as -99 marks a missing value, give it with --missing"
        )
    if rates is not None:
        _check_level(series, request)
        _check_exposure(series, request)
    _check_shape(series)


class _Series:
    """Sums over each series of the rates, or of the births per single age if there are no rates."""

    def __init__(self, records: Records, rates: Floats | None) -> None:
        table, self.records = records.table, records
        self.low, self.high = table["low"].to_numpy(), table["high"].to_numpy()
        self.first = series_keys.series_starts(table)
        self.starts, width = np.flatnonzero(self.first), self.high - self.low
        self.values = table["births"].to_numpy() / width if rates is None else rates
        known = np.isfinite(self.values)
        self.weights = self.values * width
        self.weights[~known] = 0
        self.total = self.sum(self.weights)
        low, high = (
            np.clip(x, 20, 40, out=np.empty(len(x), np.int8), casting="unsafe")
            for x in (self.low, self.high)
        )
        self.whole = self.sum((high - low) * known) >= 20
        self.births = None
        if "births" in table:
            births = table["births"].to_numpy()
            finite = np.isfinite(births)
            self.births = self.sum(births if finite.all() else np.where(finite, births, 0))
        if "order" in table:
            self.whole &= (table["order"].take(self.starts) == "total").to_numpy()

    def sum(self, values: NDArray[np.generic]) -> Floats:
        return np.add.reduceat(values, self.starts, dtype=values.dtype)

    def place(self, row: int, with_age: bool = True) -> str:
        records = self.records
        where = records.sheet.body.where(records.table["line"].iat[row])  # type: ignore[arg-type]
        return f"{records.describe(row, with_age)} ({where})"

    def doubt(self, odd: Mask, fault: str, figures: Floats, cause: str) -> None:
        """Warn of the series in `odd`, and show the figure of the first."""
        if odd.any():
            at = int(np.argmax(odd))
            self.records.account.doubt(
                f"{odd.sum():,} of {counted(len(odd), 'series')} {fault}, such as "
                f"{figures[at]:,.3g} for {self.place(self.starts[at], with_age=False)}: {cause}"
            )


def _check_ages(series: _Series) -> None:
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
        advice = "sums over the ages are too low, and fits have nothing to go on there"
        if "births" in table:
            advice = "if they had no births, add them with 0"
            advice += "" if "exposure" in table else ", or give --exposure, which does so"
        records.account.doubt(
            f"{count:,} of {counted(len(series.starts), 'series')} have holes in their ages, such "
            f"as {age_label(high[at - 1], low[at])} before {series.place(at)}: {advice}"
        )


def _check_level(series: _Series, request: Request) -> None:
    records, tfr = series.records, series.total
    high, low = tfr > _HIGHEST_TFR, series.whole & (tfr > 0) & (tfr < _LOWEST_TFR)
    cause = (
        "they may be on another scale than the rest, or be counts; read them apart with "
        "--population or --where, and --per or --values"
    )
    if series.births is not None and "exposure" in records.table:
        # Small areas are noisy, and some register few of their births.
        fractional = series.births % 1 != 0
        high &= series.births >= _ENOUGH_BIRTHS
        low &= (fractional & (tfr < _LOWEST_TFR / 10)) | (low.sum() > series.whole.sum() / 2)
        low &= fractional | (series.births.sum() >= _ENOUGH_BIRTHS)
        cause = "births and exposure may be on different scales, or cover different years"
        _check_women(series, request)
    series.doubt(high, f"have a TFR above {_HIGHEST_TFR:g}", tfr, cause)
    series.doubt(low, f"have a TFR below {_LOWEST_TFR:g}", tfr, cause)


def _check_exposure(series: _Series, request: Request) -> None:
    """Rates over girls of all ages, women who meet no births, and births of several years."""
    records, table = series.records, series.records.table
    if (wide := (series.low < 10) & (series.high >= 18) & (series.values > 0)).any():
        records.account.doubt(
            f"{series.place(int(np.argmax(wide)))} is read as a rate at each of those ages, "
            "childhood included; if it is that of women from 15, say so with --age-rows "
            "LABEL=15-19 or --age-columns"
        )
    if not {"births", "exposure"} <= set(table) or "rate" in table:
        return
    if not np.isfinite(series.values).any() and table[["births", "exposure"]].count().all():
        records.account.doubt(
            "no births have women of the same series and year beside them, so there are no rates; "
            "name the two columns that go together with --column births=NAME and women=NAME"
        )
    dated = {"period_length", "cohort"} & set(table) or (
        "year" in table and table["year"].to_numpy().any()
    )
    words = vocabulary.plain(" ".join(records.exposure_texts))
    if dated or vocabulary.WOMAN_YEARS.search(words) or "exposure" in request.columns:
        return
    for text in [*(column.heading for column in records.layout.values), *records.sheet.title[:3]]:
        several = _SEVERAL_YEARS.search(vocabulary.fold(text))
        if several and not vocabulary.ANNUAL_MEAN.search(vocabulary.plain(text)):
            records.account.doubt(
                f"{text[:60]!r} speaks of several years, but the births are read as those of one; "
                "add a column of the period, such as 2012-2014, or confirm that the women are "
                "woman-years with --column exposure=NAME"
            )
            return


def _check_women(series: _Series, request: Request) -> None:
    """Both sexes in place of women halve every rate."""
    records = series.records
    names = [text for text in records.exposure_texts if vocabulary.measure_of(text) == "exposure"]
    words = vocabulary.plain(" ".join(names))
    said = vocabulary.sex_of(words) == "female" or vocabulary.WOMAN_YEARS.search(words)
    if said or not names or not series.whole.any() or {"exposure", "women"} & set(request.columns):
        return
    tfr = float(np.median(series.total[series.whole]))
    if vocabulary.EVERYONE.search(words) or _LOWEST_TFR <= tfr < 0.95:
        records.account.doubt(
            f"the exposure {names[0]!r} may be the total population of both sexes, which would "
            f"halve the rates (the median TFR is {tfr:.3g}); give the number of women, or confirm "
            "it with --column women=NAME"
        )


def _check_shape(series: _Series) -> None:
    judged = series.total > 0
    if series.births is not None:
        judged &= series.births >= _ENOUGH_BIRTHS
    with np.errstate(all="ignore"):
        mean = series.sum(series.weights * (series.low + series.high)) / (2 * series.total)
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
    peak, late = np.fmax.reduceat(series.values, series.starts), np.zeros(len(mean))
    rows = np.flatnonzero((series.low <= 47) & (series.high > 47))
    late[np.searchsorted(series.starts, rows, side="right") - 1] = series.values[rows]
    level = np.fmin.reduceat(series.values, series.starts) == peak
    flat = judged & complete & (late > 0.6 * peak) & ~level
    if flat.sum() > (judged & complete).sum() / 2:
        cause = "these may be women, or cumulated births, rather than fertility"
        with np.errstate(all="ignore"):
            series.doubt(flat, "keep much of their peak after age 45", late / peak, cause)


def disagreeing(table: pd.DataFrame, tolerance: float = 0.03) -> tuple[Mask, Mask]:
    """The rows whose rate is not their births over their exposure, and the rows compared."""
    rate, births, women = (table[name].to_numpy() for name in ("rate", "births", "exposure"))
    off, compared = np.empty((2, len(rate)), dtype=bool)
    with np.errstate(all="ignore"):
        for start in range(0, len(rate), _BLOCK):
            rows = slice(start, start + _BLOCK)
            gap = np.abs(births[rows] / women[rows] - rate[rows])
            compared[rows] = np.isfinite(gap) & (rate[rows] > 0.005) & np.isfinite(women[rows])
            # A rate may be rounded, and so may the births that it implies.
            off[rows] = gap > tolerance * rate[rows] + 0.001 + 0.5 / women[rows]
    return off & compared, compared


def edited_rows(tidy: pd.DataFrame) -> Mask:
    """Where a tidy table's rate and births could each be right, but disagree.

    Values that cannot be right are left to the verb, which gives their series a status.
    """
    if "exposure" not in tidy:
        return np.zeros(len(tidy), dtype=bool)
    off = disagreeing(tidy)[0]
    rate, births, women = (tidy[name].to_numpy()[off] for name in ("rate", "births", "exposure"))
    off[off] = (rate < 1) & (births >= 0) & (births < women) & (rate * women < 100 * (births + 1))
    return off


def disagreement(rows: int, where: str) -> str:
    """The warning for such rows."""
    return (
        f"rates differ from births / exposure in {counted(rows, 'row')}, from {where}; both are "
        "kept, but verbs that use one will not match verbs that use the other; after editing "
        "births or exposure, drop the rates, and after editing rates, drop the births"
    )
