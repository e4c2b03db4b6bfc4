"""Bring rates to births per woman, by the reading that the file itself bears out.

The evidence, strongest first: the user's word, births and women beside the rates, a TFR in the
file, a stated unit, and last the one scale on which the TFRs are plausible.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.checks.schedules import disagreeing, disagreement
from fertjax.data.reading.checks.summaries import beside, per_woman
from fertjax.data.reading.layout import headings, series_keys
from fertjax.data.reading.request import Request, counted
from fertjax.data.reading.values.records import Records
from fertjax.data.series import schedule_keys
from fertjax.runtime.messages import InputError, listing

_SCALES = (1, 1_000, 10_000)
_RARE_SCALES = (100, 100_000, 1_000_000)
_ENOUGH_ROWS = 500_000
_PLAUSIBLE = (0.7, 10.0)
_POSSIBLE = (0.3, 15.0)
_LEAST_FROM_ORDER = {1: 0.4, 2: 0.2, 3: 0.03}
"""The least share of a low TFR that the orders from this one make up; 0.001 for higher ones."""


def totals(table: pd.DataFrame, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The sums of `values` over the schedules of all orders that cover most ages."""
    if len(table) > _ENOUGH_ROWS and "order" not in table:  # A sample of the series will do.
        sizes = np.diff(np.flatnonzero(series_keys.series_starts(table)), append=len(table))
        chosen = np.random.default_rng(0).random(len(sizes)) < _ENOUGH_ROWS / len(table)
        rows = np.flatnonzero(np.repeat(chosen, sizes))
        table, values = table.take(rows), values[rows]
    if "order" in table and (whole := (table["order"] == "total").to_numpy()).any():
        table, values = table[whole], values[whole]
    names = [name for name in schedule_keys(table) if name != "order"]
    series = pd.factorize(series_keys.series_of(table, names))[0]
    usable = np.isfinite(values) & (values >= 0)
    sums = np.bincount(series, np.where(usable, values, 0))
    ages = np.clip(table["high"].to_numpy(), 15, 45) - np.clip(table["low"].to_numpy(), 15, 45)
    cover = np.bincount(series, usable * ages) * (sums > 0)
    return sums[(cover >= 0.8 * cover.max()) & (sums > 0)]


def total_rates(table: pd.DataFrame, rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """The TFRs of the schedules that cover most ages."""
    halves = 2 if "year" in table and "cohort" in table else 1
    return totals(table, rates * (table["high"] - table["low"]).to_numpy() / halves)


def sums_to(table: pd.DataFrame, name: str, whole: float) -> bool:
    """Whether most schedules of a column add up to `whole`."""
    sums = totals(table, table[name].to_numpy())
    return len(sums) > 0 and bool(np.mean(np.abs(sums / whole - 1) < 0.006) > 0.7)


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
    if _by_tfr(records):
        return replace(records, may_be_counts=False)
    values, width = table["rate"].to_numpy(), (table["high"] - table["low"]).to_numpy()
    sums, found = total_rates(table, values), beside(records, "total", values)
    # The total of single ages is also their TFR, so only groups tell.
    if len(found) and np.median(width) > 1 and _near(found["sum"] / found["value"], 1, 0.01):
        return as_births(records)
    if not len(sums) or _unknown_headings(records):
        return records
    least, most = _part_of_tfr(table)
    shares = {per: _share(sums, per, (least * 0.3, most * 15)) for per in _SCALES + _RARE_SCALES}
    stated = any(map(vocabulary.scale_of, records.rate_texts))
    if stated or max(shares[per] for per in _SCALES) >= 0.8:
        return records
    if (per := max(shares, key=shares.__getitem__)) and shares[per] >= 0.5:
        records.account.doubt(
            "nothing says what the whole numbers are, and no usual scale of rates fits them, so "
            f"they are read as births; give --values births to confirm it, or --per {per} if they "
            f"are rates {_name(per)} (the TFR would be {np.median(sums) / per:.3g})"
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


def rates_per_woman(records: Records, request: Request) -> Records:
    """Divide the rates by the scale that is given, stated or inferred."""
    table, account = records.table, records.account
    per: float | NDArray[np.float64]
    if request.per:
        per = request.per
        account.state("Scale", f"rates are {_name(per)}, as given")
    elif records.layout.is_tidy or headings.is_hfd(records.sheet):
        account.state("Scale", "rates are per woman")
        return records
    else:
        per = _infer(records, total_rates(table, table["rate"].to_numpy()))
    return records.with_table(table.assign(rate=table["rate"] / per))


def _name(per: float) -> str:
    return "per woman" if per == 1 else f"per {per:,.10g} women"


def _share(sums: NDArray[np.float64], per: int, bounds: tuple[float, float]) -> float:
    return float(np.mean((sums >= bounds[0] * per) & (sums <= bounds[1] * per)))


def _near(ratios: pd.Series, goal: float, tolerance: float) -> bool:
    return bool(((ratios / goal - 1).abs() <= tolerance).mean() > 0.5)


def _by_tfr(records: Records) -> tuple[int, bool] | None:
    """The scale that gives the file's own TFRs, and whether groups sum their ages' rates."""
    table = records.table
    rate, width = table["rate"].to_numpy(), (table["high"] - table["low"]).to_numpy()
    for summed in (False, True):
        found = beside(records, "tfr", rate if summed else rate * width, "rate")
        if not len(found) or not found["whole"].any():
            return None
        ratios = (found["sum"] / per_woman(found["value"].to_numpy()))[found["whole"]]
        for per in _SCALES + _RARE_SCALES:
            if _near(ratios, per, 0.06):
                return per, summed
    return None


def _infer(records: Records, sums: NDArray[np.float64]) -> float | NDArray[np.float64]:
    if not len(sums):
        return 1
    table, account = records.table, records.account
    typical, (least, most) = float(np.median(sums)), _part_of_tfr(table)
    units = list(filter(None, map(vocabulary.scale_of, records.rate_texts)))
    by_tfr, by_births = _by_tfr(records), _by_births(table)
    if by_births:
        per, how = by_births[0], "as births / exposure shows"
    elif by_tfr:
        per, how = by_tfr[0], "as the table's TFR shows"
        if by_tfr[1]:
            text = "each group's rate is the sum of its ages' rates, and is divided by its width"
            account.assume("Scale", f"rates are read {_name(per)} ({how}); {text}")
            return per * (table["high"] - table["low"]).to_numpy(dtype=float)
    elif units and 0.02 * least < typical / units[0] < 12:
        per, how = units[0], "as the table says"
    else:
        per, how = _by_level(records, sums, least, most), "inferred"
        if units and not {per, 1} & set(units):
            account.doubt(
                f"the table says that rates are {_name(units[0])}, but their TFR would then be "
                f"{typical / units[0]:.3g}, so they are read {_name(per)}; --per sets the scale"
            )
    text = f"rates are read {_name(per)} ({how}; median TFR {typical / per:.3g}); --per sets it"
    if records.may_be_counts and how == "inferred":
        text += "; they are whole numbers, so if they are counts give --values births"
        if not _seem_rates(records):
            account.doubt(text)
            return per
    account.assume("Scale", text)
    if not (by_births or by_tfr):
        _doubt_sums(records, typical / per, per)
        _doubt_shares(records)
    return per if by_births else _own_scales(records, per)


def _doubt_sums(records: Records, tfr: float, per: int) -> None:
    """Some offices give each five-year group the sum of its ages' rates, not their mean."""
    table = records.table
    if tfr < 5.5 or np.median((table["high"] - table["low"]).to_numpy()[:1000]) != 5:
        return
    found = beside(records, "total", table["rate"].to_numpy())
    if 8.6 < tfr < 15 or (
        per == 1 and len(found) and _near(found["sum"] / found["value"], 1, 0.01)
    ):
        records.account.doubt(
            f"the TFR would be {tfr:.3g}; if each group's number is the sum of five ages' rates, "
            f"it is {tfr / 5:.3g}: give --per {5 * per} then, and --per {per} if not"
        )


def _doubt_shares(records: Records) -> None:
    """A pattern of fertility that adds up to 1 passes for a TFR of 1, or of 5 in groups."""
    sums = totals(records.table, records.table["rate"].to_numpy())
    named = "rate" in map(vocabulary.measure_of, records.rate_texts)
    if len(sums) > 2 * named and (np.abs(sums - 1) < 0.0015).all():
        records.account.doubt(
            "the values of every series add up to 1, as shares of the TFR do, but are read as "
            "rates; give the TFRs with --tfr FILE, or confirm the rates with --per 1"
        )


def _by_level(records: Records, sums: NDArray[np.float64], least: float, most: float) -> int:
    """The one usual scale on which most TFRs are plausible."""
    typical = float(np.median(sums))
    for bounds in (_PLAUSIBLE, _POSSIBLE):
        shares = {per: _share(sums, per, (least * bounds[0], most * bounds[1])) for per in _SCALES}
        if (best := max(shares.values())) >= 0.5:
            break
    fitting = [per for per in _SCALES if shares[per] >= max(0.5, best - 0.1)]
    if typical <= most * _POSSIBLE[1] or shares[1] >= 0.5:  # No other scale comes near.
        fitting = [1]
    if len(fitting) != 1:
        raise InputError(_unclear(records, typical, fitting))
    if records.may_be_counts and (fitting[0] == 1 or _unknown_headings(records)):
        # Whole numbers are no rates per woman, and an unknown heading may well say `births`.
        records.sheet.body.fail(
            records.sheet.header_line,
            f"the whole numbers in {listing((c.name for c in records.layout.values), 3)} could be "
            "counts or rates; give --values births or --values rates, or name each column with "
            "--column",
        )
    return fitting[0]


def _unknown_headings(records: Records) -> bool:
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
    tfr = np.add.reduceat(np.where(known, rate * (high - low), 0), starts) / other
    odd = (tfr >= _PLAUSIBLE[0]) & (tfr <= _PLAUSIBLE[1])
    if not odd.any():
        return per
    # One slip, or one small rate among zeros, is no change of scale.
    odd &= np.add.reduceat(known & (rate > 0.01 * other), starts) >= 4
    odd &= np.add.reduceat(known * (np.clip(high, 20, 40) - np.clip(low, 20, 40)), starts) >= 20
    if odd.any():
        example = records.describe(int(starts[np.argmax(odd)]), with_age=False)
        records.account.doubt(
            f"mixes scales: {counted(int(odd.sum()), 'series')}, such as {example}, would have an "
            f"impossible TFR {_name(per)} and are read {_name(other)}; --per sets one scale for all"
        )
    return np.repeat(np.where(odd, other, per), np.diff(starts, append=len(table))).astype(float)


def _part_of_tfr(table: pd.DataFrame) -> tuple[float, float]:
    """Factors on the bounds of a TFR, for a table of only some ages or birth orders."""
    valued = table["rate"].notna().to_numpy()
    classes = pd.unique((table["low"].to_numpy() * 256 + table["high"].to_numpy())[valued])
    ages = {age for code in classes for age in range(max(code // 256, 15), min(code % 256, 45))}
    cover = max(len(ages), 1) / 30
    least, most = (1.0, 1.0) if cover > 0.6 else (cover**2, 1.5 * cover)
    orders = list(table["order"].unique()) if "order" in table else []
    if orders and all(order.rstrip("+").isdecimal() for order in orders):
        first = max(min(int(order.rstrip("+")) for order in orders), 1)
        is_open = any(order.endswith("+") for order in orders)
        if first > 1 or not (is_open or len(orders) > 2):
            least *= _LEAST_FROM_ORDER.get(first, 0.001)
            most *= 1 if is_open else min(0.15 * len(orders), 1)
    return least, most


def _by_births(table: pd.DataFrame) -> list[int]:
    """The scale that births and exposure beside the rates confirm."""
    if not {"births", "exposure"} <= set(table):
        return []
    ratios = (table["rate"] * table["exposure"] / table["births"]).to_numpy()
    ratios = ratios[np.isfinite(ratios)]
    typical = np.median(ratios) if len(ratios) else 0
    return [per for per in (*_SCALES, 100_000) if abs(typical / per - 1) < 0.1]


def _unclear(records: Records, typical: float, fitting: list[int]) -> str:
    readings = ", ".join(f"{typical / per:,.3g} {_name(per)}" for per in fitting or _SCALES)
    if fitting:
        options = " or ".join(f"--per {per}" for per in fitting)
        cause = f"the scale is ambiguous: the TFR would be {readings}"
        counts = ", or --values births if these are counts" if records.may_be_counts else ""
        return f"{records.account.name}: {cause}; give {options}{counts}"
    rare = [per for per in _RARE_SCALES if _PLAUSIBLE[0] <= typical / per <= _PLAUSIBLE[1]]
    advice = " or ".join(f"--per {per}" for per in rare) or "--per N"
    return (
        f"{records.account.name}: no scale gives a plausible TFR (it would be {readings}); "
        f"give --values births if these are counts, or {advice} if they are rates"
    )


def check_counts(records: Records, exposure_name: str) -> None:
    """Refuse exposure that cannot go with most of the births or rates."""
    table = records.table
    with np.errstate(all="ignore"):
        implied = table["births"].to_numpy() / table["exposure"].to_numpy()
    if "rate" in table:
        rate = table["rate"].to_numpy()
        off, compared = disagreeing(table, 0.1)
        if off.sum() > compared.sum() / 2:
            at = int(np.argmax(off))
            records.fail(
                at,
                f"has the rate {rate[at]:.4g}, but its births over {exposure_name} are "
                f"{implied[at]:.4g}: the exposure does not match; leave out what is wrong with "
                "--drop COLUMN",
            )
        if (off := disagreeing(table)[0]).any():
            where = records.sheet.body.where(table["line"].to_numpy()[np.argmax(off)])
            records.account.doubt(disagreement(int(off.sum()), where))
    elif len(sums := total_rates(table, implied)) and np.median(sums) > 2 * _POSSIBLE[1]:
        records.fail(
            int(np.argmax(np.where(np.isfinite(implied), implied, 0))),
            f"has too many births for {exposure_name}, as do most rows (the TFR would be "
            f"{np.median(sums):,.0f}): the exposure does not match; is it in thousands? "
            "(--drop COLUMN leaves it out)",
        )
    elif (odd := (implied > 1) | (table["exposure"].to_numpy() < 0)).any():
        at = int(np.argmax(odd))
        where = records.sheet.body.where(table["line"].to_numpy()[at])
        text = f"{counted(int(odd.sum()), 'row')} with more births than women, from {where}"
        records.account.assume("Exposure", f"kept {text} ({records.describe(at)})")
