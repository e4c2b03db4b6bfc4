"""Figures of posterior curves and moments."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

from fertjax.data.series import population_keys, schedule_keys, time_key
from fertjax.report import style
from fertjax.report.choosing import Names, at, expect, matching, one, some
from fertjax.report.lettering import shorten
from fertjax.report.plots import marks
from fertjax.runtime.messages import choose

if TYPE_CHECKING:
    from fertjax.bayes.result import Posterior

LABELS = {"xi": "Location ξ (years)", "omega": "Scale ω (years)", "alpha": "Shape α"}
LABELS |= style.MEASURES
SHARE = "Share of births (per year of age)"


def plot_band(
    posterior: "Posterior",
    *,
    population: str | None = None,
    year: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One series' posterior mean curve with its credible band, over the data."""
    rows = one_series(posterior, population, year)
    ax, row = style.axes(ax), rows.iloc[0]
    classes = matching(posterior.curves, row, schedule_keys(rows))
    if classes.empty:
        style.say_empty(ax, f"No posterior: {row['status']}")
    else:
        ages = marks.fine_ages(classes, row["age_offset"], per_year=4)
        curve = part(posterior, rows).predict(ages)
        dots = marks.draw_classes(ax, classes, row["age_offset"], "observed")
        band = marks.draw_band(ax, ages, curve["lower"], curve["upper"], style.BLUE, 0.25)
        mean = marks.draw_line(ax, ages, curve["fitted"], **style.line(0))
        level = style.percent(posterior.settings["level"])
        style.legend(ax, {"observed": dots, f"mean, {level} band": (band, mean)}, "upper right")
        ax.set_ylim(bottom=0)
    return style.finish(ax, title(rows), style.age_label(row["lexis"]), unit(row["model"]))


def plot_moment(
    posterior: "Posterior",
    parameter: str = "mean_age",
    *,
    population: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior of `mean_age`, `variance`, `skewness` or any parameter by year, with a band."""
    expect(posterior, "posterior")
    choose("parameter", parameter, posterior.summary["parameter"].unique())
    series = some(posterior.series, population)
    own = posterior.summary[posterior.summary["parameter"] == parameter]
    rows = series[[*schedule_keys(series), "name"]].merge(own, how="left")
    ax, time = style.axes(ax), time_key(rows)
    band = f"mean, {style.percent(posterior.settings['level'])} band"
    whose = marks.draw_paths(ax, rows, time, "mean", band)
    if len(stuck := rows[rows["status"] == "not_converged"]):
        ax.plot(stuck[time], stuck["mean"], "x", color=style.INK, markersize=4)
        whose += " (× not converged)"
    return style.finish(ax, whose, style.TIME[time], LABELS[parameter])


def plot_curves(
    posterior: "Posterior", *, population: str | None = None, ax: Axes | None = None
) -> Axes:
    """One population's posterior mean curves, coloured by year."""
    expect(posterior, "posterior")
    rows = one(posterior.series, population)
    ax, time, row = style.axes(ax), time_key(rows), at(rows, None).iloc[0]
    # Rates and shares of births cannot stand on one axis.
    rows = rows[(rows["model"] == row["model"]) & (rows["status"] == "ok")]
    if rows.empty:
        style.say_empty(ax, f"No usable posterior: {row['status']}")
    else:
        classes = matching(posterior.curves, row, population_keys(rows))
        ages = marks.fine_ages(classes, row["age_offset"], per_year=2)
        fitted = part(posterior, rows, most=64).predict(ages)["fitted"].to_numpy()
        paths = [np.column_stack([ages, curve]) for curve in fitted.reshape(len(rows), -1)]
        lines = LineCollection(
            paths,
            array=rows[time].to_numpy(),
            cmap=ListedColormap(colormaps["viridis"](np.linspace(0.9, 0, 256))),
            norm=Normalize(rows[time].min() - 0.5, rows[time].max() + 0.5),
            linewidth=0.9 if len(rows) > 10 else 1.4,
        )
        ax.add_collection(lines)
        ax.autoscale_view()
        ax.set_ylim(bottom=0)
        scale = style.colour_bar(ax, lines, style.TIME[time]).ax
        style.whole_numbers(scale.yaxis)
        scale.ticklabel_format(axis="y", useOffset=False)
    return style.finish(ax, shorten(row["name"]), style.age_label(row["lexis"]), unit(row["model"]))


def one_series(posterior: "Posterior", population: str | None, year: int | None) -> pd.DataFrame:
    """The chosen row of `series`; its index is its place in the draws."""
    expect(posterior, "posterior")
    return at(one(posterior.series.reset_index(drop=True), population), year)


def part(posterior: "Posterior", rows: pd.DataFrame, most: int | None = None) -> "Posterior":
    """The draws of these rows of `series` alone, thinned to about `most` of each chain."""
    step = max(1, posterior.settings["draws"] // most) if most else 1
    sampled = {name: each[:, ::step, rows.index] for name, each in posterior.sampled.items()}
    return replace(posterior, series=rows.reset_index(drop=True), sampled=sampled)


def title(rows: pd.DataFrame) -> str:
    """Name one series, and say if it has not converged."""
    row, time = rows.iloc[0], time_key(rows)
    doubt = " (not converged)" * (row["status"] == "not_converged")
    return f"{shorten(row['name'], 30)}, {'cohort ' * (time == 'cohort')}{row[time]}{doubt}"


def unit(model: str) -> str:
    """What this model's curves measure."""
    return style.RATE if model == "poisson" else SHARE
