"""Figures of one series' draws."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fertjax.report import style
from fertjax.report.plots.posterior import label, one_series, part, title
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
    parameter = _chosen(posterior, parameter, draws)
    chains = draws[parameter][..., 0]
    ax = style.axes(ax)
    shown = np.arange(0, chains.shape[1], -(-chains.shape[1] // _MOST_DRAWS))
    if np.isfinite(chains).any():
        for index, chain in enumerate(chains):
            colour = style.line(index)["color"]
            ax.plot(shown + 1, chain[shown], color=colour, linewidth=0.4, alpha=0.7)
        ax.margins(x=0)
    else:
        style.say_empty(ax, _why_none(rows, parameter))
    style.whole_numbers(ax.xaxis)
    return style.finish(ax, title(rows), "Draw after warm-up", label(posterior, parameter))


def plot_prior_posterior(
    posterior: "Posterior",
    parameter: str = "alpha",
    *,
    population: str | None = None,
    year: int | None = None,
    zoom: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The marginal prior of a parameter, such as `xi` or `alpha`, and a histogram of its draws.

    Each is scaled to a peak of 1 in view, since a posterior is often a hundred times the narrower.
    `zoom` shows only the range of the draws.
    """
    rows = one_series(posterior, population, year)
    parameter = _chosen(posterior, parameter, posterior._parameter_names)
    draws = posterior.sampled[parameter][..., rows.index[0]].ravel()
    ax, prior = style.axes(ax), _prior_of(posterior, parameter, rows.iloc[0])
    if np.isfinite(draws).all():
        heights, edges = np.histogram(draws, bins=int(np.clip(len(draws) ** 0.5 / 2, 5, 40)))
        bars = ax.stairs(
            heights / heights.max(), edges, fill=True, facecolor=f"{style.BLUE}55",
            edgecolor=style.BLUE, linewidth=1,
        )  # fmt: skip
        ends = np.array(
            [edges[0], edges[-1], *(prior.ppf(_PRIOR_SHOWN) if prior and not zoom else [])]
        )
        room = 0.05 * np.ptp(ends)
        x, entries = np.linspace(ends.min() - room, ends.max() + room, 200), {}
        if prior:
            # Scaled to its peak in view, a prior's far tail shows how steep it is.
            log_density = prior.logpdf(x)
            carried = posterior.settings["sequential"] and posterior.settings.get("curve")
            (entries["weak prior" if carried else "prior"],) = ax.plot(
                x, np.exp(log_density - log_density.max()), color=style.RED, linewidth=1.4
            )
        style.legend(ax, entries | {"posterior": bars}, "upper right")
        ax.set(xlim=(x[0], x[-1]), ylim=(0, 1.3), yticks=[0, 0.5, 1])
        ax.locator_params(axis="x", nbins=4)
    else:
        style.say_empty(ax, _why_none(rows, parameter))
    return style.finish(ax, title(rows), label(posterior, parameter), "Density (peak = 1)")


def _chosen(posterior: "Posterior", parameter: str, names: Iterable[str]) -> str:
    """The default, `alpha`, stands for the first parameter of a curve that has none so called."""
    if parameter == "alpha" and "alpha" not in posterior.sampled:
        return next(iter(posterior.sampled))
    return choose("parameter", parameter, names)


def _prior_of(posterior: "Posterior", parameter: str, series: pd.Series) -> Any:
    """A SciPy law; None for a user's curve that was loaded, since its box is not saved."""
    from scipy import stats

    from fertjax.bayes.parametric.priors import space_of

    if posterior.settings.get("curve") in (None, "skew_normal") and parameter != "tau":
        return marginal_prior(parameter, series)
    if not (curve := posterior._known_curve()):
        return None
    place = posterior._parameter_names.index(parameter)
    lower, upper, mean, sd, logged, uniform = (each[place] for each in space_of(curve, True))
    if logged:
        return stats.lognorm(sd, scale=np.exp(mean))
    if uniform:
        return stats.uniform(lower, upper - lower)
    return stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)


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
