"""Figures of smoothed rates."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from fertjax.data.series import time_key
from fertjax.report import style
from fertjax.report.choosing import at, expect, how_many, named, one, totals
from fertjax.report.lettering import shorten, write_literally
from fertjax.report.plots import marks
from fertjax.runtime.messages import InputError, choose

if TYPE_CHECKING:
    from fertjax.areas.result import Smoothed

_MOST_NAMED = 25
_MOST_VECTORS = 400
"""More marks than this are drawn as an image, which keeps a page small."""


def plot_area(
    smoothed: "Smoothed",
    *,
    population: str | None = None,
    year: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One area's raw and smoothed rates in one year, by default its last that is ok."""
    expect(smoothed, "smoothed")
    rows = at(one(smoothed.rates, population), year)
    first = rows.iloc[0]
    offset = 0.0 if first["lexis"] == "VV" else 0.5
    ax, ages = style.axes(ax), marks.midpoints(rows, offset)
    entries = {}
    if rows["observed_rate"].notna().any():
        entries["raw"] = marks.draw_classes(ax, rows, offset, "observed_rate")
    style.legend(ax, entries | _estimate(ax, smoothed, ages, rows, "rate", ""))
    ax.set_ylim(bottom=-0.02 * ax.get_ylim()[1])
    doubt = f" ({first['status']})" * (first["status"] != "ok")
    title = f"{marks.whose(rows)}, {first[time_key(rows)]}{doubt}"
    return style.finish(ax, title, style.age_label(first["lexis"]), style.RATE)


def plot_area_trend(
    smoothed: "Smoothed",
    measure: Literal["tfr", "mean_age"] = "tfr",
    *,
    population: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One area's TFR or mean age over time, the TFR beside the raw one and the standard's."""
    expect(smoothed, "smoothed")
    choose("measure", measure, ("tfr", "mean_age"))
    rows = one(smoothed.summary, population)
    ax, years = style.axes(ax), rows[time_key(rows)]
    entries = _estimate(ax, smoothed, years, rows, measure, "mean_age_" * (measure != "tfr"))
    if measure == "tfr":
        (entries["raw"],) = ax.plot(years, marks.finite(rows["observed_tfr"]), **style.DOTS)
        if "standard_tfr" in rows and len(smoothed.summary) > len(rows):
            look = {"color": style.GREY, "linestyle": style.DASHES[1], "linewidth": 1.2}
            entries["standard"] = marks.draw_line(ax, years, rows["standard_tfr"], **look)
    if (doubted := rows["status"] != "ok").any():
        cross: dict[str, Any] = style.DOTS | {"marker": "x", "markersize": 6, "color": style.RED}
        (entries["in doubt"],) = ax.plot(years[doubted], rows[measure][doubted], **cross)
    style.legend(ax, entries)
    marks.time_axis(ax, years)
    return style.finish(ax, marks.whose(rows), style.TIME[time_key(rows)], style.MEASURES[measure])


def plot_ranking(smoothed: "Smoothed", *, year: int | None = None, ax: Axes | None = None) -> Axes:
    """Every area's TFR with its interval, ranked; by default in the last year that most have."""
    rows = of_year(smoothed, year).sort_values("tfr", kind="stable")
    ax, rank = style.axes(ax), np.arange(1, len(rows) + 1)
    interval, entries = f"{style.percent(smoothed.settings['level'])} interval", {}
    thin = float(np.clip(250 / len(rows), 0.3, 3))
    for label, doubted, colour in [
        (f"TFR, {interval}", False, style.BLUE),
        ("in doubt", True, style.RED),
    ]:
        if (part := ((rows["status"] != "ok") == doubted).to_numpy()).any():
            look: dict[str, Any] = {"color": colour, "rasterized": len(rows) > _MOST_VECTORS}
            own = rows[part]
            bars = ax.vlines(rank[part], own["lower"], own["upper"], alpha=0.35, lw=thin, **look)
            (dots,) = ax.plot(rank[part], own["tfr"], "o", markersize=1.2 + thin, mew=0, **look)
            entries[label] = (bars, dots)
    style.legend(ax, entries, "upper left")
    if by_name := len(rows) <= _MOST_NAMED:
        _name_ticks(ax, rank, list(rows["name"]))
    else:
        style.whole_numbers(ax.xaxis)
    title = f"{how_many(rows)}, {rows[time_key(rows)].iloc[0]}"
    return style.finish(ax, title, "Area" if by_name else "Rank", style.MEASURES["tfr"])


def plot_shrinkage(
    smoothed: "Smoothed", *, year: int | None = None, ax: Axes | None = None
) -> Axes:
    """How far each area's TFR was pulled to its region or the standard, against its births."""
    rows = of_year(smoothed, year)
    ax = style.axes(ax)
    if "shrinkage" in rows:
        size, many = float(np.clip(40 / len(rows) ** 0.5, 2, 5)), len(rows) > _MOST_VECTORS
        look: dict[str, Any] = {**style.DOTS, "color": style.BLUE, "markersize": size}
        ax.plot(rows["births"], rows["shrinkage"], alpha=0.6, mew=0, rasterized=many, **look)
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set_xlim(rows["births"].min() / 3 - 0.2, 3 * rows["births"].max() + 1)
        ax.xaxis.set_major_formatter(FuncFormatter(lambda births, _: f"{births:,.0f}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        style.say_empty(ax, "Groups of areas are not shrunk again")
    ax.set_ylim(-0.03, 1.03)
    title = f"{how_many(rows)}, {rows[time_key(rows)].iloc[0]}"
    return style.finish(ax, title, "Births in the year", "Shrinkage (0: none, 1: complete)")


def of_year(smoothed: "Smoothed", year: int | None) -> pd.DataFrame:
    """The `named` rows of the summary for one year, without single birth orders."""
    expect(smoothed, "smoothed")
    rows = totals(named(smoothed.summary))
    years = rows[time_key(rows)]
    if year is None:
        areas = years.value_counts()
        year = areas.index[areas > areas.max() / 2].max()
    if year not in set(years):
        raise InputError(
            f"the result has no {time_key(rows)} {year!r}; it has {years.min()} to {years.max()}"
        )
    return rows[years == year]


def _estimate(
    ax: Axes, smoothed: "Smoothed", x: Any, rows: pd.DataFrame, column: str, prefix: str
) -> dict[str, Any]:
    line = marks.draw_line(ax, x, rows[column], **style.line(0))
    band = marks.draw_band(ax, x, rows[f"{prefix}lower"], rows[f"{prefix}upper"], style.BLUE)
    return {f"smoothed, {style.percent(smoothed.settings['level'])} interval": (band, line)}


def _name_ticks(ax: Axes, places: np.ndarray, names: list[str]) -> None:
    """Names as annotations: the labels of ticks are made anew at each drawing, as markup."""
    ax.set_xticks(places, [""] * len(names))
    ax.set_xlim(0.3, len(names) + 0.7)
    names = [shorten(name, 22) for name in names]
    for place, name in zip(places, names, strict=True):
        text = ax.annotate(
            "", (place, 0), (0, -6), xycoords=("data", "axes fraction"), textcoords="offset points",
            rotation=90, ha="center", va="top", fontsize=style.SMALL, color=style.INK,
        )  # fmt: skip
        write_literally(text, name)
    ax.xaxis.labelpad = 4.7 * max(map(len, names))
