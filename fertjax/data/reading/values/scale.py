"""Bring rates to births per woman, inferring their scale only when one alone is plausible."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading import vocabulary
from fertjax.data.reading.layout import headings, series_keys
from fertjax.data.reading.request import Request, counted
from fertjax.data.reading.values.records import Records
from fertjax.data.series import schedule_keys
from fertjax.runtime.messages import InputError, listing

_SCALES = (1, 1_000, 10_000)
_PLAUSIBLE = (0.7, 10.0)
_POSSIBLE = (0.3, 15.0)
_LEAST_FROM_ORDER = {1: 0.4, 2: 0.2, 3: 0.03}
"""The least share of a low TFR that the orders from this one make up; 0.001 for higher ones."""


def totals(table: pd.DataFrame, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The sums of `values` over the schedules of all orders that cover most ages."""
    if "order" in table and (whole := (table["order"] == "total").to_numpy()).any():
        table, values = table[whole], values[whole]
    names = [name for name in schedule_keys(table) if name != "order"]
    series = pd.factorize(series_keys.series_of(table, names))[0]
    usable = np.isfinite(values) & (values >= 0)
    sums = np.bincount(series, np.where(usable, values, 0))
    ages = np.clip(table["high"].to_numpy(), 15, 45) - np.clip(table["low"].to_numpy(), 15, 45)
    cover = np.bincount(series, usable * ages) * (sums > 0)
    return sums[(cover >= 0.8 * cover.max()) & (sums > 0)]


def _tfrs(table: pd.DataFrame, rates: NDArray[np.float64]) -> NDArray[np.float64]:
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


def rates_per_woman(records: Records, request: Request) -> Records:
    """Divide the rates by the scale that is given, stated or inferred."""
    table, account = records.table, records.account
    if request.per:
        per = request.per
        account.state("Scale", f"rates are {_name(per)}, as given")
    elif records.layout.is_tidy or headings.is_hfd(records.sheet):
        per = 1
        account.state("Scale", "rates are per woman")
    else:
        per = _infer(records, _tfrs(table, table["rate"].to_numpy()))
    return records if per == 1 else records.with_table(table.assign(rate=table["rate"] / per))


def _name(per: float) -> str:
    return "per woman" if per == 1 else f"per {per:,g} women"


def _infer(records: Records, sums: NDArray[np.float64]) -> int:
    if not len(sums):
        return 1
    typical = float(np.median(sums))
    stated = next(filter(None, map(vocabulary.scale_of, records.rate_texts)), None)

    least, most = _part_of_tfr(records.table)

    def share(per: int, bounds: tuple[float, float]) -> float:
        return float(np.mean((sums >= least * bounds[0] * per) & (sums <= most * bounds[1] * per)))

    if stated and 0.02 * least < typical / stated < 12:
        per, how = stated, "as the table says"
    else:
        shares = {per: share(per, _PLAUSIBLE) for per in _SCALES}
        if max(shares.values()) < 0.5:
            shares = {per: share(per, _POSSIBLE) for per in _SCALES}
        best = max(shares.values())
        fitting = [per for per in _SCALES if shares[per] >= max(0.5, best - 0.1)]
        if typical <= most * _POSSIBLE[1] or shares[1] >= 0.5:  # No other scale comes near.
            fitting = [1]
        fitting = _by_births(records.table) or fitting
        if len(fitting) != 1:
            raise InputError(_unclear(records, typical, fitting))
        per, how = fitting[0], "inferred"
        _refuse_likely_counts(records, per)
    text = f"rates are read {_name(per)} ({how}; median TFR {typical / per:.3g}); --per sets it"
    if records.may_be_counts:
        text += "; they are whole numbers, so if they are counts give --values births"
    if odd := int((sums > 30 * per).sum()):
        text += f"; {counted(odd, 'series')} would have a TFR above 30 and may be on another scale"
    records.account.assume("Scale", text)
    return per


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


def _refuse_likely_counts(records: Records, per: int) -> None:
    """Whole numbers are no rates per woman, and an unknown heading may well say `births`."""
    layout, sheet = records.layout, records.sheet
    unknown = [
        c.name for c in layout.values if not vocabulary.VALUE.search(vocabulary.plain(c.heading))
    ]
    if records.may_be_counts and (per == 1 or (unknown and not layout.across)):
        sheet.body.fail(
            sheet.header_line,
            f"the whole numbers in {listing((c.name for c in layout.values), 3)} could be counts "
            "or rates; give --values births or --values rates, or name each column with --column",
        )


def _by_births(table: pd.DataFrame) -> list[int]:
    """The scale that births and exposure beside the rates confirm."""
    if not {"births", "exposure"} <= set(table):
        return []
    ratios = (table["rate"] * table["exposure"] / table["births"]).to_numpy()
    ratios = ratios[np.isfinite(ratios)]
    return [per for per in _SCALES if len(ratios) and abs(np.median(ratios) / per - 1) < 0.1]


def _unclear(records: Records, typical: float, fitting: list[int]) -> str:
    readings = ", ".join(f"{typical / per:,.3g} {_name(per)}" for per in fitting or _SCALES)
    if fitting:
        options = " or ".join(f"--per {per}" for per in fitting)
        cause = f"the scale is ambiguous: the TFR would be {readings}"
        return f"{records.account.name}: {cause}; give {options}"
    return (
        f"{records.account.name}: no scale gives a plausible TFR (it would be {readings}); "
        "give --values births if these are counts, or --per if they are rates"
    )


def check_counts(records: Records, exposure_name: str) -> None:
    """Refuse exposure that cannot go with most of the births or rates."""
    table = records.table
    with np.errstate(all="ignore"):
        implied = table["births"].to_numpy() / table["exposure"].to_numpy()
    if "rate" in table:
        rate = table["rate"].to_numpy()
        compared = np.isfinite(implied) & np.isfinite(rate) & (rate > 0.005)
        with np.errstate(all="ignore"):
            off = compared & (np.abs(implied - rate) > 0.1 * rate + 0.001)
        if off.sum() > compared.sum() / 2:
            at = int(np.argmax(off))
            records.fail(
                at,
                f"has the rate {rate[at]:.4g}, but its births over {exposure_name} are "
                f"{implied[at]:.4g}: the exposure does not match",
            )
        if off.any():
            text = f"rates differ from births / exposure in {counted(int(off.sum()), 'row')}"
            records.account.assume("Scale", f"{text}; both are kept as given")
    elif len(sums := _tfrs(table, implied)) and np.median(sums) > 2 * _POSSIBLE[1]:
        records.fail(
            int(np.argmax(np.where(np.isfinite(implied), implied, 0))),
            f"has too many births for {exposure_name}, as do most rows (the TFR would be "
            f"{np.median(sums):,.0f}): the exposure does not match; is it in thousands?",
        )
    elif (odd := (implied > 1) | (table["exposure"].to_numpy() < 0)).any():
        at = int(np.argmax(odd))
        where = records.sheet.body.where(table["line"].to_numpy()[at])
        text = f"{counted(int(odd.sum()), 'row')} with more births than women, from {where}"
        records.account.assume("Exposure", f"kept {text} ({records.describe(at)})")
