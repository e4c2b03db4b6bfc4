"""Bring rates to births per woman, by the reading that the file itself bears out.

The evidence, strongest first: the user's word, births and women beside the rates, a TFR in the
file, a stated unit, and last the one scale on which the TFRs are plausible.
"""

from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.checks.scales import check_one_measure, check_shares, check_summed_groups
from fertjax.data.reading.checks.summaries import beside, per_woman
from fertjax.data.reading.layout import headings, series_keys
from fertjax.data.reading.request import Request, counted
from fertjax.data.reading.scale.levels import (
    PLAUSIBLE,
    POSSIBLE,
    RARE_SCALES,
    SCALES,
    mostly_near,
    part_of_tfr,
    scale_name,
    share_within,
    total_rates,
)
from fertjax.data.reading.threads import in_blocks
from fertjax.data.reading.values.records import Records
from fertjax.runtime.messages import InputError, listing


def rates_per_woman(records: Records, request: Request) -> Records:
    """Divide the rates by the scale that is given, stated or inferred."""
    table, account = records.table, records.account
    per: float | NDArray[np.float64]
    if request.per:
        per = request.per
        account.state("Scale", f"rates are {scale_name(per)}, as given")
    elif records.layout.is_tidy or headings.is_hfd(records.sheet):
        account.state("Scale", "rates are per woman")
        return records
    else:
        per = _infer(records, total_rates(table, table["rate"].to_numpy()))
    if isinstance(per, Real) and per == 1:
        return records
    return records.with_table(table.assign(rate=table["rate"] / per))


def scale_by_tfr(records: Records) -> tuple[int, bool] | None:
    """The scale that gives the file's own TFRs, and whether groups sum their ages' rates."""
    table = records.table
    if records.summaries is None:
        return None
    rate, width = table["rate"].to_numpy(), (table["high"] - table["low"]).to_numpy()
    for summed in (False, True):
        found = beside(records, "tfr", rate if summed else rate * width, "rate")
        if not len(found) or not found["whole"].any():
            return None
        ratios = (found["sum"] / per_woman(found["value"].to_numpy()))[found["whole"]]
        for per in SCALES + RARE_SCALES:
            if mostly_near(ratios, per, 0.06):
                return per, summed
    return None


def _infer(records: Records, sums: NDArray[np.float64]) -> float | NDArray[np.float64]:
    if not len(sums):
        return 1
    table, account = records.table, records.account
    typical, (least, most) = float(np.median(sums)), part_of_tfr(table)
    units = list(filter(None, map(vocabulary.scale_of, records.rate_texts)))
    by_tfr, by_births = scale_by_tfr(records), _by_births(table)
    if by_births:
        per, how = by_births, "as births / exposure shows"
    elif by_tfr:
        per, how = by_tfr[0], "as the table's TFR shows"
        if by_tfr[1]:
            text = "each group's rate is the sum of its ages' rates, and is divided by its width"
            account.assume("Scale", f"rates are read {scale_name(per)} ({how}); {text}")
            return per * (table["high"] - table["low"]).to_numpy(dtype=float)
    elif units and 0.02 * least < typical / units[0] < 12:
        per, how = units[0], "as the table says"
    else:
        per, how = _by_level(records, sums, least, most), "inferred"
        if units and not {per, 1} & set(units):
            account.doubt(
                f"the table says that rates are {scale_name(units[0])}, but their TFR would then "
                f"be {typical / units[0]:.3g}, so they are read {scale_name(per)}; "
                "--per sets the scale"
            )
    text = (
        f"rates are read {scale_name(per)} ({how}; median TFR {typical / per:.3g}); --per sets it"
    )
    if records.may_be_counts and how == "inferred":
        text += "; they are whole numbers, so if they are counts give --values births"
        if not _seem_rates(records):
            account.doubt(text)
            return per
    account.assume("Scale", text)
    if not (by_births or by_tfr):
        check_summed_groups(records, typical / per, per)
        check_shares(records, per)
        check_one_measure(records)
    return per if by_births else _own_scales(records, per)


def _by_births(table: pd.DataFrame) -> int | None:
    """The scale that births and exposure beside the rates confirm."""
    if not {"births", "exposure"} <= set(table):
        return None
    ratios = (table["rate"] * table["exposure"] / table["births"]).to_numpy()
    ratios = ratios[np.isfinite(ratios)]
    typical = np.median(ratios) if len(ratios) else 0
    return next((per for per in (*SCALES, 100_000) if abs(typical / per - 1) < 0.1), None)


def _by_level(records: Records, sums: NDArray[np.float64], least: float, most: float) -> int:
    """The one usual scale on which most TFRs are plausible."""
    typical = float(np.median(sums))
    for bounds in (PLAUSIBLE, POSSIBLE):
        shares = {
            per: share_within(sums, per, (least * bounds[0], most * bounds[1])) for per in SCALES
        }
        if (best := max(shares.values())) >= 0.5:
            break
    fitting = [per for per in SCALES if shares[per] >= max(0.5, best - 0.1)]
    if typical <= most * POSSIBLE[1] or shares[1] >= 0.5:  # No other scale comes near.
        fitting = [1]
    if len(fitting) != 1:
        raise InputError(_unclear(records, typical, fitting))
    if records.may_be_counts and (fitting[0] == 1 or has_unknown_headings(records)):
        # Whole numbers are no rates per woman, and an unknown heading may well say `births`.
        records.sheet.body.fail(
            records.sheet.header_line,
            f"the whole numbers in {listing((c.name for c in records.layout.values), 3)} could be "
            "counts or rates; give --values births or --values rates, or name each column with "
            "--column",
        )
    return fitting[0]


def has_unknown_headings(records: Records) -> bool:
    """Whether the values stand under words that could as well mean births."""
    layout = records.layout
    return not layout.across and not all(vocabulary.VALUE.search(c.words) for c in layout.values)


def _seem_rates(records: Records) -> bool:
    """Whether words speak of rates, or the numbers are smoother than counts can be.

    Of independent Poisson counts around n, the third difference has the variance 20 n.
    """
    said = [records.sheet.body.stem, *records.rate_texts]
    if {"rate", "tfr"} & set(map(vocabulary.measure_of, said)):
        return True
    table = records.table[:100_000]
    values, series = table["rate"].to_numpy(), np.cumsum(series_keys.series_starts(table))
    level = (values[1:-2] + values[2:-1]) / 2
    usable = (series[3:] == series[:-3]) & (level >= 20)
    squares = np.diff(values, 3)[usable] ** 2 / (20 * level[usable])
    squares = squares[np.isfinite(squares)]
    return len(squares) >= 100 and bool(np.median(squares) < 0.3)  # 0.45 for counts.


def _own_scales(records: Records, per: int) -> float | NDArray[np.float64]:
    """Series that are per woman among others per 1,000, or the reverse, get their own scale."""
    table = records.table
    if per not in (1, 1000) or "order" in table or "cohort" in table:
        return per
    rate, (low, high) = table["rate"].to_numpy(), (table[n].to_numpy() for n in ("low", "high"))
    starts, other = np.flatnonzero(series_keys.series_starts(table)), 1000 // per
    known = np.isfinite(rate)

    def block(rows: slice, starts: NDArray[np.intp]) -> list[NDArray[np.float64]]:
        terms = np.where(known[rows], rate[rows] * (high[rows] - low[rows]), 0)
        return [np.add.reduceat(terms, starts) / other]

    tfr = in_blocks(block, starts, len(table))[0]
    odd = (tfr >= PLAUSIBLE[0]) & (tfr <= PLAUSIBLE[1])
    if not odd.any():
        return per
    # One slip, or one small rate among zeros, is no change of scale.
    odd &= np.add.reduceat(known & (rate > 0.01 * other), starts) >= 4
    odd &= np.add.reduceat(known * (np.clip(high, 20, 40) - np.clip(low, 20, 40)), starts) >= 20
    if odd.any():
        example = records.describe(int(starts[np.argmax(odd)]), with_age=False)
        records.account.doubt(
            f"mixes scales: {counted(int(odd.sum()), 'series')}, such as {example}, would have an "
            f"impossible TFR {scale_name(per)} and are read {scale_name(other)}; "
            "--per sets one scale for all"
        )
    return np.repeat(np.where(odd, other, per), np.diff(starts, append=len(table))).astype(float)


def _unclear(records: Records, typical: float, fitting: list[int]) -> str:
    layout, rate = records.layout, records.table["rate"].to_numpy()[:100_000]
    name = records.account.name
    if len(layout.values) > 1 and has_unknown_headings(records):
        return (
            f"{name}: no one scale fits {listing((c.name for c in layout.values), 4)}; say what "
            "they hold with --column rate=NAME, births=NAME and women=NAME, or give "
            "--values births or --per N if each is a population"
        )
    steps = np.diff(rate)[~series_keys.series_starts(records.table[:100_000])[1:]]
    if not fitting and (steps > 0).sum() > 3 and not (steps < 0).any() and np.nanmax(rate) < 15:
        return (
            f"{name}: its values never fall with age, so they seem to be cumulated; "
            "take the differences between ages (or, if they are rates, give --per N)"
        )
    readings = ", ".join(f"{typical / per:,.3g} {scale_name(per)}" for per in fitting or SCALES)
    if fitting:
        options = " or ".join(f"--per {per}" for per in fitting)
        cause = f"the scale is ambiguous: the TFR would be {readings}"
        counts = ", or --values births if these are counts" if records.may_be_counts else ""
        return f"{name}: {cause}; give {options}{counts}"
    rare = [per for per in RARE_SCALES if PLAUSIBLE[0] <= typical / per <= PLAUSIBLE[1]]
    advice = " or ".join(f"--per {per}" for per in rare) or "--per N"
    return (
        f"{name}: no scale gives a plausible TFR (it would be {readings}); "
        f"give --values births if these are counts, or {advice} if they are rates"
    )
