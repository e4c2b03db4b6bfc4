"""Tell counts and percentages from rates, where no word of the table does."""

from dataclasses import replace

import numpy as np

from fertjax.data.reading import vocabulary
from fertjax.data.reading.checks.summaries import beside
from fertjax.data.reading.layout import headings
from fertjax.data.reading.request import Request
from fertjax.data.reading.scale.levels import (
    RARE_SCALES,
    SCALES,
    mostly_near,
    part_of_tfr,
    scale_name,
    share_within,
    sums_to,
    total_rates,
)
from fertjax.data.reading.scale.rates import has_unknown_headings, scale_by_tfr
from fertjax.data.reading.values.records import Records


def are_percentages(records: Records, request: Request) -> bool:
    """Whether values that do not say what they are add up to 100."""
    if request.per or request.values or headings.is_hfd(records.sheet):
        return False
    if any(map(vocabulary.scale_of, records.rate_texts)):
        return False
    table = records.table
    return not records.layout.is_tidy and "rate" in table and sums_to(table, "rate", 100)


def settle_counts(records: Records) -> Records:
    """Whole numbers that nothing describes are births, if the file rules out rates."""
    table = records.table
    if not (records.may_be_counts and "rate" in table):
        return records
    if scale_by_tfr(records):
        return replace(records, may_be_counts=False)
    values, width = table["rate"].to_numpy(), (table["high"] - table["low"]).to_numpy()
    sums, found = total_rates(table, values), beside(records, "total", values)
    # The total of single ages is also their TFR, so only groups tell.
    if len(found) and np.median(width) > 1 and mostly_near(found["sum"] / found["value"], 1, 0.01):
        return as_births(records)
    if not len(sums) or has_unknown_headings(records):
        return records
    least, most = part_of_tfr(table)
    shares = {
        per: share_within(sums, per, (least * 0.3, most * 15)) for per in SCALES + RARE_SCALES
    }
    stated = any(map(vocabulary.scale_of, records.rate_texts))
    if stated or max(shares[per] for per in SCALES) >= 0.8:
        return records
    per = max(shares, key=shares.__getitem__)
    if shares[per] >= 0.5:
        records.account.doubt(
            "nothing says what the whole numbers are, and no usual scale of rates fits them, so "
            f"they are read as births; give --values births to confirm it, or --per {per} if they "
            f"are rates {scale_name(per)} (the TFR would be {np.median(sums) / per:.3g})"
        )
    return as_births(records)


def as_births(records: Records) -> Records:
    """The same numbers as counts, unless the table has its births already."""
    if "births" in records.table:
        return replace(records, may_be_counts=False)
    summaries = records.summaries
    if summaries is not None:
        summaries = summaries.assign(measure=summaries["measure"].replace("rate", "births"))
    table = records.table.rename(columns={"rate": "births"})
    return replace(records, table=table, summaries=summaries)
