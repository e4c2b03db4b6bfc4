"""Rates that may be on another scale than the one they were read on."""

import numpy as np

from fertjax.data.reading import vocabulary
from fertjax.data.reading.checks.summaries import beside
from fertjax.data.reading.checks.sums import ENOUGH_BIRTHS, HIGHEST_TFR, LOWEST_TFR, Sums
from fertjax.data.reading.scale.levels import mostly_near, totals
from fertjax.data.reading.values.records import Records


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


def check_summed_groups(records: Records, tfr: float, per: int) -> None:
    """Some offices give each five-year group the sum of its ages' rates, not their mean."""
    table = records.table
    if tfr < 5.5 or np.median((table["high"] - table["low"]).to_numpy()[:1000]) != 5:
        return
    found = beside(records, "total", table["rate"].to_numpy())
    if 8.6 < tfr < 15 or (
        per == 1 and len(found) and mostly_near(found["sum"] / found["value"], 1, 0.01)
    ):
        records.account.doubt(
            f"the TFR would be {tfr:.3g}; if each group's number is the sum of five ages' rates, "
            f"it is {tfr / 5:.3g}: give --per {5 * per} then, and --per {per} if not"
        )


def check_shares(records: Records) -> None:
    """A pattern of fertility that adds up to 1 passes for a TFR of 1, or of 5 in groups."""
    sums = totals(records.table, records.table["rate"].to_numpy())
    named = "rate" in map(vocabulary.measure_of, records.rate_texts)
    if len(sums) > 2 * named and (np.abs(sums - 1) < 0.0015).all():
        records.account.doubt(
            "the values of every series add up to 1, as shares of the TFR do, but are read as "
            "rates; give the TFRs with --tfr FILE, or confirm the rates with --per 1"
        )
