"""Figures of the prior of cohort forecasts."""

from typing import TYPE_CHECKING, cast

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fertjax.report import style
from fertjax.report.choosing import expect
from fertjax.runtime.messages import InputError

if TYPE_CHECKING:
    from fertjax.cohort.calibration.result import Prior
    from fertjax.cohort.result import Forecast


def plot_components(prior: "Prior | Forecast", *, ax: Axes | None = None) -> Axes:
    """The shapes whose mixtures the prior takes for plausible cohort schedules."""
    shapes = _as_prior(prior).components.set_index("age")
    ax = style.axes(ax)
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    entries = {
        str(name).replace("_", " "): ax.plot(shapes.index, shapes[name], **style.line(index))[0]
        for index, name in enumerate(shapes)
    }
    style.legend(ax, entries)
    style.whole_numbers(ax.xaxis)
    return style.finish(ax, "Shape components", "Age (years)", "Loading (unit length)")


def plot_weights(prior: "Prior | Forecast", *, ax: Axes | None = None) -> Axes:
    """The weight of every penalty, from 1 to where its trace meets its target."""
    steps = _as_prior(prior).iterations
    ax = style.axes(ax)
    entries = {}
    for index, (penalty, rows) in enumerate(steps.groupby("penalty", sort=False)):
        paths = [own[["iteration", "weight"]].to_numpy() for _, own in rows.groupby("position")]
        lines = LineCollection(paths, color=style.COLOURS[index], linewidth=0.8, alpha=0.6)
        entries[str(penalty).replace("_", " ")] = ax.add_collection(lines)
    ax.autoscale_view()
    ax.set_ylim(0, 1.25 * steps["weight"].max())
    style.legend(ax, entries, "upper right")
    style.whole_numbers(ax.xaxis)
    return style.finish(ax, "Convergence of the weights", "Iteration", "Weight of a penalty")


def shipped_prior(forecast: "Forecast") -> "Prior | None":
    """The prior that comes with fertjax, if it is the one that made this forecast."""
    from fertjax.cohort.calibration.result import Prior

    shipped = Prior.shipped()
    return shipped if forecast.settings["prior"] == {"shipped": True, **shipped.settings} else None


def _as_prior(result: "Prior | Forecast") -> "Prior":
    if getattr(type(result), "kind", None) != "forecast":
        expect(result, "prior")
        if cast("Prior", result).weights.empty:
            raise InputError("this prior has no penalties to draw")
        return cast("Prior", result)
    if prior := shipped_prior(cast("Forecast", result)):
        return prior
    raise InputError("a forecast does not hold the prior that it was given; pass that prior")
