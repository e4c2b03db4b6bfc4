"""Marks that several figures share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fertjax.report import style
from fertjax.report.choosing import how_many
from fertjax.report.lettering import shorten

_MOST_BANDS = 3


def midpoints(classes: pd.DataFrame, offset: Any) -> np.ndarray:
    """The exact age at the middle of each age class."""
    return (classes["age"] + offset + (classes["width"] - 1) / 2).to_numpy(float)


def fine_ages(classes: pd.DataFrame, offset: float, per_year: int) -> np.ndarray:
    """Exact ages from the start of the first class to the end of the last."""
    first, last = classes["age"].min(), (classes["age"] + classes["width"]).max()
    return np.linspace(first, last, per_year * (last - first) + 1) + offset - 0.5


def finite(values: Any) -> np.ndarray:
    """Floats, with NaN for whatever cannot be drawn."""
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def draw_classes(ax: Axes, classes: pd.DataFrame, offset: float, column: str) -> Any:
    """A dot for each age class, and a bar across each that is wider than a year."""
    x, y, half = midpoints(classes, offset), finite(classes[column]), classes["width"] / 2
    if (wide := (half > 0.5).to_numpy() & ~np.isnan(y)).any():
        ax.hlines(y[wide], (x - half)[wide], (x + half)[wide], style.GREY, linewidth=0.8)
    return ax.plot(x, y, zorder=3, **style.DOTS)[0]


def draw_line(ax: Axes, x: Any, y: Any, **look: Any) -> Any:
    """A line that breaks where a value is missing, with a dot where one stands alone."""
    y = finite(y)
    alone = _alone(y)
    dots = {"marker": "o", "markersize": 3.5, "markevery": alone.tolist()} if alone.any() else {}
    return ax.plot(np.asarray(x), y, **dots | look)[0]


def draw_band(ax: Axes, x: Any, lower: Any, upper: Any, colour: str, alpha: float = 0.2) -> Any:
    """An interval along a line, as a bar where it stands alone."""
    x, lower, upper = np.asarray(x), finite(lower), finite(upper)
    if (alone := _alone(lower + upper)).any():
        ax.vlines(x[alone], lower[alone], upper[alone], colour, alpha=2 * alpha, linewidth=3)
    return ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0)


def draw_paths(ax: Axes, rows: pd.DataFrame, x: str, y: str, band: str = "") -> str:
    """Each population's `y` over `x`, and say whose they are.

    A few get colours and, if `band` names it, the interval `lower` to `upper`. Many are grey,
    under their median.
    """
    populations = {str(name): own for name, own in rows.groupby("name", sort=False)}
    entries = {}
    if rows[y].isna().all():
        style.say_empty(ax, "No usable result")
    elif len(populations) > len(style.COLOURS):
        entries = _draw_crowd(ax, rows, x, y)
    else:
        for index, (name, own) in enumerate(populations.items()):
            look = style.line(index)
            entries[name] = draw_line(ax, own[x], own[y], **look)
            if band and len(populations) <= _MOST_BANDS:
                shade = draw_band(ax, own[x], own["lower"], own["upper"], look["color"])
                if len(populations) == 1:
                    entries = {band: (shade, entries[name])}
        if len(populations) == 1 and not band:
            entries = {}
    style.legend(ax, entries)
    time_axis(ax, rows[x])
    return whose(rows)


def time_axis(ax: Axes, years: pd.Series) -> None:
    """Ticks at whole years, also when there is only one."""
    style.whole_numbers(ax.xaxis)
    margin = 0.02 * (years.max() - years.min()) or 0.9
    ax.set_xlim(years.min() - margin, years.max() + margin)


def whose(rows: pd.DataFrame) -> str:
    """The name of the one population, or how many there are."""
    names = rows["name"].unique()
    return shorten(names[0]) if len(names) == 1 else how_many(rows)


def _draw_crowd(ax: Axes, rows: pd.DataFrame, x: str, y: str) -> dict[str, Any]:
    paths = [finite(own[[x, y]]) for _, own in rows.groupby("name", sort=False)]
    look: dict[str, Any] = {"color": style.GREY, "alpha": min(0.55, 3.5 / len(paths) ** 0.5)}
    crowd = LineCollection(paths, linewidth=0.6, rasterized=len(rows) > 5000, **look)
    ax.add_collection(crowd)
    alone = np.concatenate([path[_alone(path[:, 1])] for path in paths])
    ax.plot(*alone.T, **style.DOTS | look)
    by_time = rows.groupby(x)[y]
    # Where few populations have data, a median would only follow who they are.
    median = by_time.median().where(by_time.count() >= by_time.count().max() / 2)
    middle = draw_line(ax, median.index, median, color=style.BLUE, linewidth=2)
    ax.margins(y=0.1)
    return {"each population": crowd, "median": middle}


def _alone(values: np.ndarray) -> np.ndarray:
    known = np.pad(~np.isnan(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]
