"""Figures of one schedule and the curves fitted to it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fertjax.data.series import age_offsets, schedule_keys, time_key
from fertjax.report import style
from fertjax.report.choosing import Names, at, expect, matching, one
from fertjax.report.lettering import shorten
from fertjax.report.plots import marks
from fertjax.report.plots.models import asked, best_first, drawable, looks
from fertjax.runtime.messages import InputError

if TYPE_CHECKING:
    from fertjax.curves.result import Fits

MOST_CURVES = 3


def plot_fit(
    fits: "Fits",
    *,
    population: str | None = None,
    year: int | None = None,
    models: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """One schedule's rates under its fitted curves, by default the three best."""
    schedule = _Schedule(fits, population, year, models)
    ax, data = style.axes(ax), schedule.data
    entries = {"observed": marks.draw_classes(ax, data, schedule.offset, "rate")}
    ages = marks.fine_ages(data, schedule.offset, per_year=4)
    for model, curve in schedule.predicted(ages).items():
        name = schedule.label(model)
        entries[name] = marks.draw_line(ax, ages, curve["rate"], **schedule.looks[model])
    style.legend(ax, entries, "upper right")
    if not (data["rate"] < 0).any():
        ax.set_ylim(bottom=0)
    return schedule.finish(ax, style.RATE)


def plot_residuals(
    fits: "Fits",
    *,
    population: str | None = None,
    year: int | None = None,
    models: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Observed minus fitted rates by age, for the curves of `plot_fit`."""
    schedule = _Schedule(fits, population, year, models)
    ax = style.axes(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    entries = {}
    for model, rows in schedule.predicted(None).items():
        look: dict[str, Any] = dict(schedule.looks[model], linewidth=1, marker="o", markersize=2)
        ages = marks.midpoints(rows, schedule.offset)
        name = schedule.label(model)
        (entries[name],) = ax.plot(ages, marks.finite(rows["residual"]), **look)
    style.legend(ax, entries)
    return schedule.finish(ax, "Observed − fitted\n(births per woman-year)")


def plot_fgsn_shapes(
    *,
    alpha: float | Iterable[float] = 2.0,
    beta: float | Iterable[float] = (0.0, 2.0, -0.5, -2.0),
    ax: Axes | None = None,
) -> Axes:
    """The FGSN density 2 φ(z) Φ(αz + βz³), for each `alpha` with each `beta`."""
    from scipy.special import ndtr

    alphas, betas = (
        np.array(list(each) if isinstance(each, Iterable) else [each], dtype=float)
        for each in (alpha, beta)
    )
    if not (np.isfinite(alphas).all() and np.isfinite(betas).all()):
        raise InputError("alpha and beta must be finite numbers")
    ax, z = style.axes(ax), np.linspace(-3.5, 3.5, 211)
    entries: dict[str, Any] = {}
    for a, b in ((a, b) for a in alphas for b in betas):
        density = np.sqrt(2 / np.pi) * np.exp(-z * z / 2) * ndtr(a * z + b * z**3)
        name = f"β = {b:g}" if len(alphas) == 1 else f"α = {a:g}, β = {b:g}"
        (entries[name.replace("-", "−")],) = ax.plot(z, density, **style.line(len(entries)))
    style.legend(ax, entries, "upper left")
    ax.set_ylim(0, 0.85)
    title = f"FGSN, α = {alphas[0]:g}".replace("-", "−") if len(alphas) == 1 else "FGSN"
    return style.finish(ax, title, "Standardised age, z = (x − ξ)/ω", "Density (per unit of z)")


class _Schedule:
    """The chosen schedule, with those of the chosen models that can be drawn."""

    def __init__(
        self, fits: "Fits", population: str | None, year: int | None, models: Names
    ) -> None:
        expect(fits, "fits")
        rows = at(one(fits.summary, population), year)
        self.fits, self.row, self.looks = fits, rows.iloc[0], looks(fits)
        self.keys, self.time = schedule_keys(rows), time_key(rows)
        self.data = matching(fits.data, self.row, self.keys)
        self.offset = age_offsets(rows, fits.settings["age_offset"])[0]
        status = dict(zip(rows["model"], rows["status"], strict=True))
        wanted = (
            drawable(fits, best_first(rows))[:MOST_CURVES]
            if models is None
            else asked(fits, models)
        )
        self.models = [name for name in wanted if status[name] == "ok"]
        self.faults = sorted({status[name] for name in wanted or status} - {"ok"})
        self.cautions = dict(zip(rows["model"], rows["caution"], strict=True))

    def label(self, model: str) -> str:
        return f"{model} (caution)" if self.cautions[model] else model

    def predicted(self, ages: np.ndarray | None) -> dict[str, pd.DataFrame]:
        if not self.models:
            return {}
        years = (int(self.row[self.time]),) * 2
        found = self.fits.predict(
            ages, models=self.models, population=self.row["population"], years=years
        )
        found = matching(found, self.row, self.keys)
        return {name: found[found["model"] == name] for name in self.models}

    def finish(self, ax: Axes, y: str) -> Axes:
        if not self.models:
            style.say_empty(
                ax, f"No curve: {', '.join(self.faults) or 'its function is not saved'}"
            )
        ax.set_xlim(*marks.fine_ages(self.data, self.offset, per_year=1)[[0, -1]])
        when = f"{'cohort ' * (self.time == 'cohort')}{self.row[self.time]}"
        title = f"{shorten(self.row['name'], 30)}, {when}"
        return style.finish(ax, title, style.age_label(self.row["lexis"]), y)
