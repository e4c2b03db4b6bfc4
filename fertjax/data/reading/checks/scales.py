"""Rates that may be on another scale than the one they were read on."""

import numpy as np

from fertjax.data.reading import vocabulary
from fertjax.data.reading.checks.summaries import beside
from fertjax.data.reading.checks.sums import ENOUGH_BIRTHS, HIGHEST_TFR, LOWEST_TFR, Sums
from fertjax.data.reading.scale.levels import mostly_near, totals
from fertjax.data.reading.values.records import Records
from fertjax.runtime.messages import listing


def check_level(series: Sums) -> None:
    """Warn of TFRs that no population has."""
    records, tfr = series.records, series.total
    high, low = tfr > HIGHEST_TFR, series.whole & (tfr > 0) & (tfr < LOWEST_TFR)
    cause = (
        "they may be on another scale than the rest, or be counts; read them apart with "
        "--population or --where, and --per or --values"
    )
    if series.births is not None and "exposure" in records.table:
        # Small areas are noisy, and some register few of their births.
        fractional = series.births % 1 != 0
        high &= series.births >= ENOUGH_BIRTHS
        low &= (fractional & (tfr < LOWEST_TFR / 10)) | (low.sum() > series.whole.sum() / 2)
        low &= fractional | (series.births.sum() >= ENOUGH_BIRTHS)
        cause = "births and exposure may be on different scales, or cover different years"
    series.doubt(high, f"have a TFR above {HIGHEST_TFR:g}", tfr, cause)
    series.doubt(low, f"have a TFR below {LOWEST_TFR:g}", tfr, cause)
    _check_outliers(series, cause)


def check_summed_groups(records: Records, tfr: float, per: int) -> None:
    """Some offices give each five-year group the sum of its ages' rates, not their mean."""
    table = records.table
    if tfr < 5.5 or np.median(table["high"][:1000] - table["low"][:1000]) != 5:
        return
    found = beside(records, "total", table["rate"].to_numpy())
    if 8.6 < tfr < 15 or (
        per == 1 and len(found) and mostly_near(found["sum"] / found["value"], 1, 0.01)
    ):
        records.account.doubt(
            f"the TFR would be {tfr:.3g}; if each group's number is the sum of five ages' rates, "
            f"it is {tfr / 5:.3g}: give --per {5 * per} then, and --per {per} if not"
        )


def check_shares(records: Records, per: int) -> None:
    """A pattern of fertility that adds up to 1 passes for a TFR of 1, or of 5 in groups."""
    sums = totals(records.table, records.table["rate"].to_numpy()) / per
    words = vocabulary.plain(" | ".join(records.rate_texts[:50]))
    named = "rate" in map(vocabulary.measure_of, records.rate_texts)
    named = named and not vocabulary.OF_ALL_BIRTHS.search(words)
    if len(sums) > 2 * named and (np.abs(sums - 1) < 0.0015).all():
        records.account.doubt(
            f"the values of every series add up to {per:,}, as shares do, but are read as rates; "
            f"give the TFRs with --tfr FILE, or confirm the rates with --per {per}"
        )


def check_one_measure(records: Records) -> None:
    """Under unknown headings, whole numbers beside fractions are more likely counts than rates."""
    layout = records.layout
    unnamed = [c for c in layout.values if not (layout.across or c.measure or c.given)]
    counts = [c.name for c in unnamed if all(map(str.isdecimal, c.sample)) and len(c.sample) > 5]
    if 0 < len(counts) < len(unnamed) <= 4:
        records.account.doubt(
            f"the whole numbers in {listing(counts)} are read as rates, like the fractions beside "
            "them; name the columns with --column rate=NAME and births=NAME, or confirm with --per"
        )


def _check_outliers(series: Sums, cause: str) -> None:
    """A TFR that is possible, but stands far apart from the table's others or from its own past."""
    table, tfr = series.records.table, series.total
    judged = series.whole & (tfr >= LOWEST_TFR) & (tfr <= HIGHEST_TFR)
    if series.births is not None:
        judged &= series.births >= ENOUGH_BIRTHS
    else:
        judged &= ~series.noisy
    levels = np.sort(tfr[judged])
    odd = np.zeros(len(tfr), dtype=bool)
    if len(levels) > 2:
        for at in np.flatnonzero(levels[1:] > 2.5 * levels[:-1]):
            below, above, wide = levels[at], levels[at + 1], levels[at + 1] > 4 * levels[at]
            if at + 1 > len(levels) / 2 and (above > 8.5 or (wide and at >= 3)):
                odd |= tfr >= above
            elif at + 1 < len(levels) / 2 and wide and below < 0.6:
                odd |= tfr <= below
    if "year" in table and series.births is None:
        follows = (np.diff(table["year"].to_numpy()[series.starts]) == 1) & judged[1:] & judged[:-1]
        for key in {"population", "order", "lexis"} & set(table):
            follows &= np.diff(table[key].cat.codes.to_numpy()[series.starts]) == 0
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(np.log(tfr)))[follows]
        if len(steps) > 5 and np.mean(steps < 0.1) > 0.5:
            odd[1:][follows] |= steps > np.log(2.5)
    series.doubt(odd & judged, "have a TFR far from the others'", tfr, cause)
    # A slipped decimal mark in one cell.
    rows = np.flatnonzero(series.values > 0.65) if series.births is None else np.zeros(0, int)
    rows = rows[judged[np.searchsorted(series.starts, rows, side="right") - 1]]
    neighbour = np.fmax(*(series.values.take(rows + step, mode="clip") for step in (-1, 1)))
    for row in rows[series.values[rows] > 4 * neighbour][:1]:
        series.records.account.doubt(
            f"{series.place(row)} has a rate of {series.values[row]:.3g} per woman, far above the "
            "ages beside it; correct it, or give it with --missing"
        )
