"""Figures of fits over time."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from fertjax.data.series import time_key
from fertjax.report import style
from fertjax.report.choosing import Names, comparable, expect, some
from fertjax.report.lettering import shorten, write_literally
from fertjax.report.plots import marks
from fertjax.report.plots.models import asked, best_first, judged, looks, parameter_label, winners
from fertjax.runtime.messages import choose

if TYPE_CHECKING:
    from fertjax.curves.result import Fits

_MOST_NAMES = 60
_LEVEL = 0.9
_MOSTLY = 0.75


def plot_ssr(
    fits: "Fits", *, population: Names = None, models: Names = None, ax: Axes | None = None
) -> Axes:
    """Each model's sum of squared residuals by year; of several populations, the median."""
    expect(fits, "fits")
    rows, lines = comparable(some(fits.summary, population)), looks(fits)
    shown = list(lines) if models is None else asked(fits, models)
    ax, time = style.axes(ax, (7.5, 4.0)), time_key(rows)
    ssr = rows["ssr"].where((rows["status"] == "ok") & (rows["ssr"] > 0))
    medians = ssr.groupby([rows[time], rows["model"]]).median().unstack()[shown]
    # The legend runs from the worst model to the best, as the lines do.
    order = medians.median().dropna().sort_values(ascending=False).index
    entries = {
        name: marks.draw_line(ax, medians.index, medians[name], **lines[name]) for name in order
    }
    if entries:
        style.logarithmic(ax, floor=1e-5 * medians.median().max())
    else:
        style.say_empty(ax, "No usable fit")
    style.legend(ax, entries, "outside")
    marks.time_axis(ax, rows[time])
    title = marks.whose(rows)
    if rows["name"].nunique() > 1:
        title += f", median of those with data in each {time}"
    return style.finish(ax, title, style.TIME[time], "SSR (births per woman-year, squared)")


def plot_parameter(
    fits: "Fits",
    parameter: str | None = None,
    *,
    model: str | None = None,
    population: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """The path of a parameter, or of a measure such as `mean_age`, with a 90% interval.

    A cross marks a fit that has a caution; where those are few, the axis need not reach them.
    The default is the first parameter of the best model.
    """
    expect(fits, "fits")
    summary = some(fits.summary, population)
    if model is None:
        ranked = [*best_first(summary), *fits.settings["models"]]
        owners = set(fits.parameters.loc[fits.parameters["parameter"] == parameter, "model"])
        model = next((name for name in ranked if name in owners), ranked[0])
    (model,) = asked(fits, model)
    summary = summary[summary["model"] == model]
    measures = fits.measures.loc[summary.index].assign(name=summary["name"])
    estimates = some(fits.parameters[fits.parameters["model"] == model], population)
    own = list(estimates["parameter"].unique())
    known = own + [name for name in style.MEASURES if name in measures and name not in own]
    parameter = choose("parameter", own[0] if parameter is None else parameter, known)
    if parameter in own:
        rows = estimates[estimates["parameter"] == parameter]
        value, error, label = rows["estimate"], rows["std_error"], parameter_label(model, parameter)
    else:
        rows, label = measures, style.MEASURES[parameter]
        value, error = rows[parameter], rows[f"{parameter}_se"]
    value = value.where((measures["status"] == "ok").to_numpy())
    margin = NormalDist().inv_cdf((1 + _LEVEL) / 2) * error
    rows = rows.assign(value=value, lower=value - margin, upper=value + margin)
    rows = comparable(
        rows.assign(**{name: summary[name].to_numpy() for name in ("n_ages", "caution")})
    )

    ax, time = style.axes(ax), time_key(rows)
    whose = marks.draw_paths(ax, rows, time, "value", f"{style.percent(_LEVEL)} interval")
    _mark_cautions(ax, rows, time)
    # One wild or barely identified year must not flatten the path of all the others.
    if (sound := (rows["caution"] == "") & rows["value"].notna()).mean() > _MOSTLY:
        rows = rows[sound]
    value, usual = rows["value"], np.nan_to_num((rows["upper"] - rows["value"]).dropna().median())
    if (room := max(0.25 * (value.max() - value.min()), 1.5 * usual)) > 0:
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, value.min() - room), min(high, value.max() + room))
    return style.finish(ax, f"{whose}, {model}", style.TIME[time], label)


def _mark_cautions(ax: Axes, rows: pd.DataFrame, time: str) -> None:
    doubtful = rows[(rows["caution"] != "") & rows["value"].notna()]
    if doubtful.empty:
        return
    size = 3.5 if rows["name"].nunique() <= len(style.COLOURS) else 1.5
    look: dict[str, Any] = {"color": style.INK, "markersize": size, "markeredgewidth": 0.6}
    (crosses,) = ax.plot(doubtful[time], doubtful["value"], "x", rasterized=size < 2, **look)
    entries = vars(box)["entries"] if (box := ax.get_legend()) else {}
    style.legend(ax, entries | {"caution": crosses})


def plot_best_model(fits: "Fits", *, population: Names = None, ax: Axes | None = None) -> Axes:
    """The model of lowest AICc, by population and year. Of very many, not all are named."""
    expect(fits, "fits")
    rows = some(fits.summary, population)
    names, time, won = pd.Index(rows["name"].unique()), time_key(rows), judged(winners(rows))
    ax = style.axes(ax, (7.5, map_height(len(names))))
    coloured = pd.Index(list(looks(fits))[: len(style.COLOURS)])
    palette = [*style.COLOURS[: len(coloured)], "#BBBBBB"]
    codes = coloured.get_indexer(pd.Index(won["model"])) % len(palette)

    years = np.unique(rows[time])
    step = int(np.gcd.reduce(np.diff(years))) or 1
    cells = np.full((len(names), (years[-1] - years[0]) // step + 1), np.nan)
    cells[names.get_indexer(pd.Index(won["name"])), (won[time] - years[0]) // step] = codes
    extent = (years[0] - step / 2, years[-1] + step / 2, len(names) - 0.5, -0.5)
    ax.imshow(
        cells, ListedColormap(palette), vmin=-0.5, vmax=len(palette) - 0.5, extent=extent,
        aspect="auto", interpolation="none",
    )  # fmt: skip
    every = -(-len(names) // _MOST_NAMES)
    if every == 1:
        ax.hlines(np.arange(len(names) - 1) + 0.5, *extent[:2], "white", linewidth=0.8)
    shown = [shorten(name, 28) for name in names[::every]]
    ax.set_yticks(range(0, len(names), every), shown, parse_math=False, usetex=False)
    for artist, name in zip(ax.get_yticklabels(), shown, strict=True):
        write_literally(artist, name)
    ax.tick_params(axis="y", length=0)
    ax.grid(False)
    ax.spines["left"].set_visible(False)
    style.whole_numbers(ax.xaxis)

    models = [*coloured, "another"]
    entries = {
        f"{models[code]} ({count / len(codes):.0%})": Patch(color=palette[code])
        for code, count in zip(*np.unique(codes, return_counts=True), strict=True)
    }
    style.legend(ax, entries, "outside")
    if not entries:
        style.say_empty(ax, "No usable fit")
    y = "Population" + f" (one in {every} is named)" * (every > 1)
    title = f"Best model by {'AICc' if won['aicc'].notna().any() else 'SSR'}"
    return style.finish(ax, title, style.TIME[time], y)


def map_height(populations: int) -> float:
    """The inches that `plot_best_model` needs."""
    return max(2.2, 0.9 + 0.15 * min(populations, _MOST_NAMES))
