"""Figures of posterior curves and moments."""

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

_SKEWED = {"xi": "Location ξ (years)", "omega": "Scale ω (years)", "alpha": "Shape α"}
_LABELS = style.MEASURES | {
    "tau": "Scatter τ of the true rates",
    "modes": "Number of modes",
    "two_humps": "Probability of two humps",
    "mode_1_age": "Age at the first mode (years)",
    "mode_2_age": "Age at the second mode (years)",
    "mode_1_height": "Rate at the first mode",
    "mode_2_height": "Rate at the second mode",
    "share_outside": "Share of the TFR at ages not observed",
}
SHARE = "Share of births (per year of age)"


def plot_band(
    posterior: "Posterior",
    *,
    population: str | None = None,
    year: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One series' posterior mean curve with its credible band, over the data.

    Under the overdispersed model these are the true rates, and the curve alone is dashed.
    """
    rows = one_series(posterior, population, year)
    ax, row = style.axes(ax), rows.iloc[0]
    classes = matching(posterior.curves, row, schedule_keys(rows))
    if classes.empty:
        style.say_empty(ax, f"No posterior: {row['status']}")
    else:
        scattered = row["model"] == "overdispersed"
        fine, curve = _mean_curves(posterior, rows, classes, per_year=4)
        shown = classes if scattered else curve
        ages = marks.midpoints(classes, row["age_offset"]) if scattered else fine
        dots = marks.draw_classes(ax, classes, row["age_offset"], "observed")
        band = marks.draw_band(ax, ages, shown["lower"], shown["upper"], style.BLUE, 0.25)
        mean = marks.draw_line(ax, ages, shown["fitted"], **style.line(0))
        level = style.percent(posterior.settings["level"])
        what = "true rates" if scattered else "mean"
        entries = {"observed": dots, f"{what}, {level} band": (band, mean)}
        if scattered:
            look = style.line(1, linestyle=style.DASHES[1], linewidth=1)
            entries["curve alone"] = marks.draw_line(ax, fine, curve["fitted"], **look)
        style.legend(ax, entries, "upper right")
        ax.set_ylim(bottom=0)
    return style.finish(ax, title(rows), style.age_label(row["lexis"]), unit(row["model"]))


def _mean_curves(
    posterior: "Posterior",
    rows: pd.DataFrame,
    classes: pd.DataFrame,
    per_year: int,
    most: int | None = None,
) -> tuple[np.ndarray, pd.DataFrame]:
    """Fine ages, and the curve of each of `rows` there, with its band."""
    offset = rows["age_offset"].iloc[-1]
    ages = marks.fine_ages(classes, offset, per_year)
    if not posterior._is_own_curve() or posterior._known_curve():
        return ages, part(posterior, rows, most).predict(ages)
    # A user's function is not saved, so the rates of the classes are joined instead.
    alone = {"fitted": "curve", "lower": "curve_lower", "upper": "curve_upper"}
    joined: dict[str, list[np.ndarray]] = {name: [] for name in alone}
    for _, row in rows.iterrows():
        own = matching(classes, row, [time_key(rows)])
        for name, other in alone.items():
            values = own[other if other in own else name]
            joined[name].append(np.interp(ages, marks.midpoints(own, offset), values))
    return ages, pd.DataFrame({name: np.concatenate(each) for name, each in joined.items()})


def plot_moment(
    posterior: "Posterior",
    parameter: str = "mean_age",
    *,
    population: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior of `mean_age`, `variance`, `skewness` or any parameter by year, with a band.

    `two_humps` gives the probability that the curve has two.
    """
    expect(posterior, "posterior")
    choose("parameter", parameter, posterior.summary["parameter"].unique())
    series = some(posterior.series, population)
    own = posterior.summary[posterior.summary["parameter"] == parameter]
    rows = series[[*schedule_keys(series), "name"]].merge(own, how="left")
    ax, time = style.axes(ax), time_key(rows)
    band = f"mean, {style.percent(posterior.settings['level'])} band"
    whose = marks.draw_paths(ax, rows, time, "mean", "" if parameter == "two_humps" else band)
    if parameter == "two_humps":
        ax.set_ylim(-0.03, 1.03)
    if len(stuck := rows[rows["status"] == "not_converged"]):
        ax.plot(stuck[time], stuck["mean"], "x", color=style.INK, markersize=4)
        whose += " (× not converged)"
    return style.finish(ax, whose, style.TIME[time], label(posterior, parameter))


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
        ages, curves = _mean_curves(posterior, rows, classes, per_year=2, most=64)
        fitted = curves["fitted"].to_numpy()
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
    return posterior._part(rows.index, step)


def label(posterior: "Posterior", parameter: str) -> str:
    """A parameter or measure, as the title of an axis."""
    if posterior.settings.get("curve") in (None, "skew_normal", "fgsn") and parameter in _SKEWED:
        return _SKEWED[parameter]
    if (plain := parameter.removeprefix("curve_")) != parameter and plain in _LABELS:
        return f"{_LABELS[plain]}, curve alone"
    return _LABELS.get(parameter, shorten(parameter))


def title(rows: pd.DataFrame) -> str:
    """Name one series, and say if it has not converged."""
    row, time = rows.iloc[0], time_key(rows)
    doubt = " (not converged)" * (row["status"] == "not_converged")
    return f"{shorten(row['name'], 30)}, {'cohort ' * (time == 'cohort')}{row[time]}{doubt}"


def unit(model: str) -> str:
    """What this model's curves measure."""
    return style.RATE if model in ("poisson", "overdispersed") else SHARE
