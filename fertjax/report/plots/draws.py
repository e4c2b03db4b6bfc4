"""Figures of one series' draws."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fertjax.report import style
from fertjax.report.plots.posterior import LABELS, one_series, part, title
from fertjax.runtime.messages import choose

if TYPE_CHECKING:
    from fertjax.bayes.result import Posterior

_MOST_DRAWS = 1000
_PRIOR_SHOWN = 0.05, 0.95


def plot_trace(
    posterior: "Posterior",
    parameter: str = "alpha",
    *,
    population: str | None = None,
    year: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each chain's draws in order; of a long chain, 1,000 evenly spaced."""
    rows = one_series(posterior, population, year)
    draws = part(posterior, rows).draws
    chains = draws[choose("parameter", parameter, draws)][..., 0]
    ax = style.axes(ax)
    shown = np.arange(0, chains.shape[1], -(-chains.shape[1] // _MOST_DRAWS))
    if np.isfinite(chains).all():
        for index, chain in enumerate(chains):
            colour = style.line(index)["color"]
            ax.plot(shown + 1, chain[shown], color=colour, linewidth=0.4, alpha=0.7)
        ax.margins(x=0)
    else:
        style.say_empty(ax, _why_none(rows, parameter))
    style.whole_numbers(ax.xaxis)
    return style.finish(ax, title(rows), "Draw after warm-up", LABELS[parameter])


def plot_prior_posterior(
    posterior: "Posterior",
    parameter: str = "alpha",
    *,
    population: str | None = None,
    year: int | None = None,
    zoom: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The marginal prior of `xi`, `omega`, `alpha` or `tfr`, and a histogram of its draws.

    Each is scaled to a peak of 1 in view, since a posterior is often a hundred times the narrower.
    `zoom` shows only the range of the draws.
    """
    rows = one_series(posterior, population, year)
    choose("parameter", parameter, posterior.sampled)
    draws = posterior.sampled[parameter][..., rows.index[0]].ravel()
    ax, prior = style.axes(ax), marginal_prior(parameter, rows.iloc[0])
    if np.isfinite(draws).all():
        heights, edges = np.histogram(draws, bins=int(np.clip(len(draws) ** 0.5 / 2, 5, 40)))
        bars = ax.stairs(
            heights / heights.max(), edges, fill=True, facecolor=f"{style.BLUE}55",
            edgecolor=style.BLUE, linewidth=1,
        )  # fmt: skip
        ends = np.array([edges[0], edges[-1], *([] if zoom else prior.ppf(_PRIOR_SHOWN))])
        room = 0.05 * np.ptp(ends)
        x = np.linspace(ends.min() - room, ends.max() + room, 200)
        # Scaled to its peak in view, a prior's far tail shows how steep it is.
        log_density = prior.logpdf(x)
        (curve,) = ax.plot(
            x, np.exp(log_density - log_density.max()), color=style.RED, linewidth=1.4
        )
        style.legend(ax, {"prior": curve, "posterior": bars}, "upper right")
        ax.set(xlim=(x[0], x[-1]), ylim=(0, 1.3), yticks=[0, 0.5, 1])
        ax.locator_params(axis="x", nbins=4)
    else:
        style.say_empty(ax, _why_none(rows, parameter))
    return style.finish(ax, title(rows), LABELS[parameter], "Density (peak = 1)")


def marginal_prior(parameter: str, series: pd.Series) -> Any:
    """ξ ~ ξ₀ + √(κb/a) t₂ₐ;  ω⁻² ~ Gamma(a, b);  α ~ SN(α₀, ψ₀², λ₀);  TFR ~ Gamma."""
    from scipy import stats

    from fertjax.bayes.priors import TFR_RATE, TFR_SHAPE

    a, b = series["a"], series["b"]
    if parameter == "xi":
        return stats.t(2 * a, series["xi0"], np.sqrt(series["kappa"] * b / a))
    if parameter == "omega":
        return stats.gengamma(a, -2, scale=np.sqrt(b))
    if parameter == "alpha":
        return stats.skewnorm(series["lambda0"], series["alpha0"], series["psi0"])
    return stats.gamma(TFR_SHAPE, scale=1 / TFR_RATE)


def _why_none(rows: pd.DataFrame, parameter: str) -> str:
    status = rows["status"].iloc[0]
    return f"Its model has no {parameter}" if status == "ok" else f"No posterior: {status}"
