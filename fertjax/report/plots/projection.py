"""Figures of a projection."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fertjax.data.series import age_offsets, population_keys
from fertjax.period.arrays import TESTED_HORIZON
from fertjax.report import style
from fertjax.report.choosing import Names, expect, matching, one, rows_with, some, spread
from fertjax.report.plots import marks
from fertjax.runtime.messages import choose

if TYPE_CHECKING:
    from fertjax.period.result import Projection

SHORTEST_FAN = {"tfr": 0.6, "mean_age": 2.0}


def plot_projection(
    projection: "Projection",
    measure: str = "tfr",
    *,
    population: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The TFR or the mean age: a fan after its history for one population, a line for several."""
    expect(projection, "projection")
    measure, told = choose("measure", measure, SHORTEST_FAN), projection.settings
    rows, ax = some(projection.summary, population), style.axes(ax)
    past = history(projection)
    if rows["name"].nunique() > 1:
        past = past.merge(rows[[*population_keys(rows), "name"]].drop_duplicates())
        marks.draw_paths(ax, pd.concat([past, rows], ignore_index=True), "year", measure)
        if (starts := rows.loc[rows["horizon"] == 1, "year"]).nunique() == 1:
            ax.axvline(starts.iloc[0] - 0.5, color=style.GREY, linewidth=0.8, linestyle=":")
    else:
        _draw_fan(ax, rows, matching(past, rows.iloc[0], population_keys(rows)), measure, told)
    title = f"{marks.whose(rows)}, by {told['method']}"
    return style.finish(ax, title, style.TIME["year"], style.MEASURES[measure])


def plot_projected_schedules(
    projection: "Projection",
    years: Iterable[int] | int | None = None,
    *,
    population: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The last observed schedule, and those of some coming years; the last has its interval."""
    rows, past = _rates(projection, population)
    if years is None:
        years = spread(sorted(set(rows["year"])), 3)[1:] or [rows["year"].min()]
    chosen = sorted(years if isinstance(years, Iterable) else [years])
    ax, offset = style.axes(ax), age_offsets(rows.head(1), None)[0]
    entries: dict[str, Any] = {}
    if len(last := past[past["year"] == past["year"].max()]):
        entries[f"{last['year'].iloc[0]}, observed"] = marks.draw_classes(ax, last, offset, "rate")
    for index, year in enumerate(chosen if rows["rate"].notna().any() else []):
        own, look = rows_with(rows, "year", year), style.line(len(chosen) - 1 - index)
        x = marks.midpoints(own, offset)
        entries[str(year)] = marks.draw_line(ax, x, own["rate"], **look)
        if year == chosen[-1]:
            band = marks.draw_band(ax, x, own["lower"], own["upper"], look["color"], 0.15)
            entries[f"{style.percent(projection.settings['level'])} interval"] = band
    _say_if_empty(ax, rows, "rate")
    style.legend(ax, entries)
    ax.set_ylim(bottom=0)
    return style.finish(ax, marks.whose(rows), style.age_label(rows["lexis"].iloc[0]), style.RATE)


def plot_projected_surface(
    projection: "Projection", *, population: str | None = None, ax: Axes | None = None
) -> Axes:
    """One population's rates by year and age, observed and then projected."""
    rows, past = _rates(projection, population)
    cells = pd.concat([past, rows], ignore_index=True)
    cells = cells.loc[cells.index.repeat(cells["width"])]
    cells["age"] += cells.groupby(level=0).cumcount()
    x, y = (np.arange(cells[key].min(), cells[key].max() + 1) for key in ("year", "age"))
    rate = cells.pivot(index="age", columns="year", values="rate").reindex(index=y, columns=x)
    ax = style.axes(ax)
    image = ax.imshow(
        rate.to_numpy(), "YlGnBu", vmin=0, vmax=None if rate.max().max() > 0 else 0.1,
        extent=(x[0] - 0.5, x[-1] + 0.5, y[0], y[-1] + 1), origin="lower", aspect="auto",
        interpolation="none",
    )  # fmt: skip
    style.colour_bar(ax, image, style.RATE)
    ax.axvline(rows["year"].min() - 0.5, color=style.RED, linewidth=1.3)
    ax.grid(False)
    style.whole_numbers(ax.xaxis)
    title = f"{marks.whose(rows)}, projected from {rows['year'].min()} on"
    return style.finish(ax, title, style.TIME["year"], style.age_label(rows["lexis"].iloc[0]))


def history(projection: "Projection") -> pd.DataFrame:
    """The observed `tfr` and `mean_age` of each population and year."""
    past = projection.past
    births = past["rate"] * past["width"]
    middle = past["age"] + (past["width"] - 1) / 2 + age_offsets(past, None)
    # A missing rate at the youngest or oldest ages hides next to nothing.
    lacking = births.isna() & middle.between(17, 42)
    sums = past.assign(tfr=births, mean_age=births * middle, lacking=lacking)
    found = sums.groupby([*population_keys(past), "year"], sort=False, as_index=False)[
        ["tfr", "mean_age", "lacking"]
    ].sum()
    found["tfr"] = found["tfr"].mask(found.pop("lacking") > 0)
    return found.assign(mean_age=found["mean_age"] / found["tfr"].where(found["tfr"] > 0))


def _rates(projection: "Projection", population: str | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    expect(projection, "projection")
    rows = one(projection.rates, population)
    return rows, matching(projection.past, rows.iloc[0], population_keys(rows))


def _draw_fan(ax: Axes, rows: pd.DataFrame, past: pd.DataFrame, measure: str, told: Any) -> None:
    entries: dict[str, Any] = {}
    (entries["observed"],) = ax.plot(past["year"], marks.finite(past[measure]), **style.DOTS)
    if not _say_if_empty(ax, rows, measure):
        prefix = "" if measure == "tfr" else f"{measure}_"
        entries["projected"] = marks.draw_line(ax, rows["year"], rows[measure], **style.line(0))
        lower, upper = rows[f"{prefix}lower"], rows[f"{prefix}upper"]
        band = marks.draw_band(ax, rows["year"], lower, upper, style.BLUE)
        entries[f"{style.percent(told['level'])} interval"] = band
        beyond = (rows["caution"] == "beyond_tested_horizon") | (rows["horizon"] > TESTED_HORIZON)
        if len(untested := rows["year"][beyond]):
            look: dict[str, Any] = {"color": style.GREY, "linewidth": 0.8, "linestyle": ":"}
            entries["tested up to here"] = ax.axvline(untested.min() - 0.5, **look)
    if measure == "tfr" and told["target"]:
        points = (list(map(int, told["target"])), list(told["target"].values()))
        (entries["target"],) = ax.plot(*points, "D", color=style.RED, markersize=4)
    low, high = ax.get_ylim()
    room = max(0.0, SHORTEST_FAN[measure] - (high - low)) / 2
    ax.set_ylim(low - room, high + room)
    style.legend(ax, entries)
    marks.time_axis(ax, pd.concat([past["year"], rows["year"]]))


def _say_if_empty(ax: Axes, rows: pd.DataFrame, column: str) -> bool:
    if empty := bool(rows[column].isna().all()):
        style.say_empty(ax, f"No projection: {rows['status'].iloc[0]}")
    return empty
