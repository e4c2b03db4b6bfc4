"""The TFRs that a table would have on each scale, and those that fertility can have."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.values.records import age_bounds
from fertjax.data.series import schedule_keys

SCALES = (1, 1_000, 10_000)
RARE_SCALES = (100, 100_000, 1_000_000)
PLAUSIBLE = (0.7, 10.0)
POSSIBLE = (0.3, 15.0)
_ENOUGH_ROWS = 500_000
_STRETCHES, _STRETCH = 250, 600
_LEAST_FROM_ORDER = {1: 0.4, 2: 0.2, 3: 0.03}
"""The least share of a low TFR that the orders from this one make up; 0.001 for higher ones."""


def totals(
    table: pd.DataFrame, values: NDArray[np.float64], by_width: bool = False
) -> NDArray[np.float64]:
    """The sums of `values` over the schedules of all orders that cover most ages."""
    if len(table) > _ENOUGH_ROWS and "order" not in table:
        rows = _some_series(table)
        table, values = table.take(rows), values[rows]
    if by_width:
        values = values * (table["high"] - table["low"]).to_numpy()
    if "order" in table and (whole := (table["order"] == "total").to_numpy()).any():
        table, values = table[whole], values[whole]
    names = [name for name in schedule_keys(table) if name != "order"]
    series = pd.factorize(series_keys.series_of(table, names))[0]
    usable = np.isfinite(values) & (values >= 0)
    sums = np.bincount(series, np.where(usable, values, 0))
    ages = np.clip(table["high"].to_numpy(), 15, 45) - np.clip(table["low"].to_numpy(), 15, 45)
    cover = np.bincount(series, usable * ages) * (sums > 0)
    return sums[(cover >= 0.8 * cover.max()) & (sums > 0)]


def _some_series(table: pd.DataFrame) -> NDArray[np.intp]:
    """The rows of the whole series in evenly spaced stretches of the table."""
    step = len(table) // _STRETCHES
    rows = np.arange(_STRETCHES)[:, None] * step + np.arange(_STRETCH)
    first = series_keys.series_starts(table.take(rows.ravel())).reshape(rows.shape)
    series = np.cumsum(first, axis=1)
    return rows[(series > series[:, :1]) & (series < series[:, -1:])]


def total_rates(table: pd.DataFrame, rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """The TFRs of the schedules that cover most ages."""
    halves = 2 if "year" in table and "cohort" in table else 1
    return totals(table, rates, by_width=True) / halves


def sums_to(table: pd.DataFrame, name: str, whole: float) -> bool:
    """Whether most schedules of a column add up to `whole`."""
    sums = totals(table, table[name].to_numpy())
    return len(sums) > 0 and bool(np.mean(np.abs(sums / whole - 1) < 0.006) > 0.7)


def part_of_tfr(table: pd.DataFrame) -> tuple[float, float]:
    """Factors on the bounds of a TFR, for a table of only some ages or birth orders."""
    valued = table["rate"].notna().to_numpy()
    rows = slice(None) if valued.all() else valued
    classes = age_bounds(table["low"].to_numpy()[rows], table["high"].to_numpy()[rows])
    ages = {age for low, high in classes for age in range(max(low, 15), min(high, 45))}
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


def share_within(sums: NDArray[np.float64], per: int, bounds: tuple[float, float]) -> float:
    """The share of the TFRs that a scale puts within bounds."""
    return float(np.mean((sums >= bounds[0] * per) & (sums <= bounds[1] * per)))


def mostly_near(ratios: pd.Series, goal: float, tolerance: float) -> bool:
    """Whether most ratios are within a relative tolerance of the goal."""
    return bool(((ratios / goal - 1).abs() <= tolerance).mean() > 0.5)


def scale_name(per: float) -> str:
    """`per woman`, `per 1,000 women`."""
    return "per woman" if per == 1 else f"per {per:,.10g} women"
