"""Figures of a backtest, by the age of the cohort when it was forecast, or by years ahead."""

from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes

from fertjax.report import style
from fertjax.report.choosing import Names, expect, some
from fertjax.report.plots import marks

if TYPE_CHECKING:
    from fertjax.cohort.backtesting.result import Backtest

AGE = "Age of the cohort when forecast (years)"
ERROR = "Mean absolute error (% of completed fertility)"
HORIZON = "Years ahead"
TFR_ERROR = "Mean absolute error of the TFR"


def plot_backtest_error(
    backtest: "Backtest", *, population: Names = None, ax: Axes | None = None
) -> Axes:
    """Each method's mean absolute error: of completed fertility in percent, or of the TFR."""
    expect(backtest, "backtest")
    rows = some(backtest.errors, population)
    ax = style.axes(ax)
    by_period = "horizon" in rows
    entries = _draw_means(ax, rows, misses(rows))
    style.legend(ax, entries, "upper left" if by_period else "upper right")
    ax.set_ylim(bottom=0)
    labels = (HORIZON, TFR_ERROR) if by_period else (AGE, ERROR)
    return style.finish(ax, f"Error, {marks.whose(rows)}", *labels)


def plot_backtest_coverage(
    backtest: "Backtest", *, population: Names = None, ax: Axes | None = None
) -> Axes:
    """How often each method's interval held the true completed fertility, or TFR."""
    expect(backtest, "backtest")
    rows, level = some(backtest.errors, population), backtest.settings["level"]
    ax = style.axes(ax)
    ax.axhline(100 * level, color=style.INK, linewidth=0.8, linestyle=style.DASHES[1])
    style.legend(ax, _draw_means(ax, rows, 100 * covered(rows)), "lower left")
    ax.set_ylim(0, 102)
    y = f"Truth inside the {style.percent(level)} interval (%)"
    return style.finish(
        ax, f"Coverage, {marks.whose(rows)}", HORIZON if "horizon" in rows else AGE, y
    )


def covered(errors: pd.DataFrame) -> pd.Series:
    """Whether each forecast's interval held the truth."""
    return errors["true_tfr" if "horizon" in errors else "true_cfr"].between(
        errors["lower"], errors["upper"]
    )


def misses(errors: pd.DataFrame) -> pd.Series:
    """The size of each error: of completed fertility in percent, of the TFR in births."""
    return errors["error" if "horizon" in errors else "percentage_error"].abs()


def _draw_means(ax: Axes, rows: pd.DataFrame, values: pd.Series) -> dict[str, Any]:
    entries, x = {}, rows["horizon" if "horizon" in rows else "age"]
    for index, (method, own) in enumerate(values.groupby(rows["method"], sort=False)):
        means = own.groupby(x).mean()
        look = style.line(index, marker="os^Dv"[index % 5], markersize=3)
        (entries[str(method)],) = ax.plot(means.index, means, **look)
    marks.time_axis(ax, x)
    return entries
