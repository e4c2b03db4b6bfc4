"""Figures of a cohort forecast."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from fertjax.report import style
from fertjax.report.choosing import Names, expect, one, rows_with, some
from fertjax.report.plots import marks

if TYPE_CHECKING:
    from fertjax.cohort.result import Forecast

USUAL_AGE = 30
SHORTEST_FAN = 0.6
"""The least span of an axis of completed fertility, so that no trifle looks like a trend."""
_INNER_LEVEL = 0.5


def plot_lexis(
    forecast: "Forecast", *, population: str | None = None, ax: Axes | None = None
) -> Axes:
    """One population's rates by cohort and age; what was not observed is hatched."""
    rows = _rates(forecast, population)
    ax = style.axes(ax)
    rate, seen = (rows.pivot(index="age", columns="cohort", values=v) for v in ("rate", "observed"))
    x, y = (np.arange(rows[key].min(), rows[key].max() + 2) - 0.5 for key in ("cohort", "age"))
    image = ax.imshow(
        rate.to_numpy(), "YlGnBu", vmin=0, vmax=None if rate.max().max() > 0 else 0.1,
        extent=(x[0], x[-1], y[0], y[-1]), origin="lower", aspect="auto", interpolation="none",
    )  # fmt: skip
    style.colour_bar(ax, image, style.RATE)
    observed = seen.to_numpy(bool)
    edges = [
        *(
            [(x[j], y[i + 1]), (x[j + 1], y[i + 1])]
            for i, j in np.argwhere(np.diff(observed, axis=0))
        ),
        *(
            [(x[j + 1], y[i]), (x[j + 1], y[i + 1])]
            for i, j in np.argwhere(np.diff(observed, axis=1))
        ),
    ]
    ax.add_collection(LineCollection(edges, color=style.RED, linewidth=1.3, capstyle="round"))
    cells = [
        [(x[j], y[i]), (x[j + 1], y[i]), (x[j + 1], y[i + 1]), (x[j], y[i + 1])]
        for i, j in np.argwhere(~observed & rate.notna().to_numpy())
    ]
    if cells:
        region = Path.make_compound_path_from_polys(np.array(cells))
        ax.add_patch(PathPatch(region, fill=False, hatch="///", edgecolor="#00000038", linewidth=0))
    if rate.isna().all(axis=None):
        style.say_empty(ax, f"No forecast: {rows['status'].iloc[-1]}")
    ax.grid(False)
    for axis in (ax.xaxis, ax.yaxis):
        style.whole_numbers(axis)
    title = f"{marks.whose(rows)}, as of {forecast.settings['year']} (hatched: forecast)"
    return style.finish(ax, title, style.TIME["cohort"], _age_label(forecast, rows))


def plot_fan(forecast: "Forecast", *, population: Names = None, ax: Axes | None = None) -> Axes:
    """Completed fertility by cohort: a fan for one population, a line each for several."""
    expect(forecast, "forecast")
    rows, told = some(forecast.cohorts, population), forecast.settings
    ax = style.axes(ax)
    if rows["name"].nunique() > 1:
        marks.draw_paths(ax, rows, "cohort", "cfr", band=style.percent(told["level"]))
    else:
        complete = rows["observed_ages"] == told["ages"][1] - told["ages"][0] + 1
        seen = rows["observed_births"].where(complete)
        _draw_fan(ax, rows, "cohort", "cfr", seen, told["level"])
        low, high = ax.get_ylim()
        room = max(0.0, SHORTEST_FAN - (high - low)) / 2
        ax.set_ylim(low - room, high + room)
    title = f"{marks.whose(rows)}, as of {told['year']}"
    return style.finish(ax, title, style.TIME["cohort"], style.COMPLETED)


def plot_cohort(
    forecast: "Forecast",
    cohort: int | None = None,
    *,
    population: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One cohort's schedule, observed and forecast; by default the cohort now aged 30."""
    rows, told = _rates(forecast, population), forecast.settings
    if cohort is None:
        cohort = int(np.clip(told["year"] - USUAL_AGE, *told["born"]))
    rows = rows_with(rows, "cohort", cohort)
    ax = style.axes(ax)
    _draw_fan(ax, rows, "age", "rate", rows["observed_rate"], told["level"])
    title = f"{marks.whose(rows)}, cohort {cohort}"
    return style.finish(ax, title, _age_label(forecast, rows), style.RATE)


def plot_age(
    forecast: "Forecast",
    age: int | None = None,
    *,
    population: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The rate at one age, by default 30, from cohort to cohort."""
    rows, told = _rates(forecast, population), forecast.settings
    if age is None:
        age = int(np.clip(USUAL_AGE, *told["ages"]))
    rows = rows_with(rows, "age", age)
    ax = style.axes(ax)
    _draw_fan(ax, rows, "cohort", "rate", rows["observed_rate"], told["level"])
    return style.finish(ax, f"{marks.whose(rows)}, age {age}", style.TIME["cohort"], style.RATE)


def _rates(forecast: "Forecast", population: str | None) -> pd.DataFrame:
    expect(forecast, "forecast")
    return one(forecast.rates, population)


def _age_label(forecast: "Forecast", rows: pd.DataFrame) -> str:
    return style.age_label(forecast.settings.get("converted_to") or rows["lexis"].iloc[0])


def _draw_fan(ax: Axes, rows: pd.DataFrame, x: str, y: str, seen: pd.Series, level: float) -> None:
    entries: dict[str, Any] = {}
    if seen.notna().any():
        (entries["observed"],) = ax.plot(rows[x], marks.finite(seen), zorder=3, **style.DOTS)
    if rows[y].notna().any():
        entries["forecast"] = marks.draw_line(ax, rows[x], rows[y], **style.line(0))
        outer = marks.draw_band(ax, rows[x], rows["lower"], rows["upper"], style.BLUE, 0.17)
        if level > _INNER_LEVEL:
            margin = NormalDist().inv_cdf((1 + _INNER_LEVEL) / 2) * rows["sd"]
            lower = np.maximum(rows[y] - margin, rows["lower"])
            inner = marks.draw_band(ax, rows[x], lower, rows[y] + margin, style.BLUE, 0.22)
            entries[f"{style.percent(_INNER_LEVEL)} interval"] = (outer, inner)
        entries[f"{style.percent(level)} interval"] = outer
    else:
        style.say_empty(ax, f"No forecast: {rows['status'].iloc[-1]}")
    style.legend(ax, entries)
    marks.time_axis(ax, rows[x])
