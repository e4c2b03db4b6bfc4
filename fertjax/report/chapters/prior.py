"""The chapter on the prior of cohort forecasts."""

from functools import partial
from typing import TYPE_CHECKING

from fertjax.report.chapters import words
from fertjax.report.chapters.words import count
from fertjax.report.content import Chapter, Sheet
from fertjax.report.plots.prior import plot_components, plot_weights

if TYPE_CHECKING:
    from fertjax.cohort.calibration.result import Prior

METHOD = (
    "Schmertmann, Zagheni, Goldstein and Myrskylä (2014). Bayesian forecasting of cohort "
    "fertility. Journal of the American Statistical Association 109, 500–513."
)


def describe(prior: "Prior", shown: list[str]) -> Chapter:
    """Where the prior came from, its shapes and its weights."""
    told, weights = prior.settings, prior.weights
    pooled = [
        f"The method pooled was learnt from {count(each['populations'], 'population')}, and from "
        f"data up to {each['year']}."
        for each in filter(None, [prior.pooled])
    ]
    if weights.empty:
        return Chapter(
            "Forecasting prior", [*pooled, "It has no penalties for schmertmann."], [], []
        )
    ranges = weights.groupby("penalty", sort=False)["weight"].agg(["count", "min", "median", "max"])
    miss = (weights["trace"] - weights["target"]).abs().max()
    findings = [
        f"The prior was learnt from {count(told['schedules'], 'complete schedule')} of "
        f"{count(len(told['populations']), 'population')}, born {told['history'][0]} to "
        f"{told['history'][1]}, and from data up to {told['year']}.",
        f"After {count(int(prior.iterations['iteration'].max()), 'iteration')}, no penalty's trace "
        f"is further than {miss:.1g} from its target.",
        *pooled,
    ]
    table = words.table(
        "The weights of the penalties",
        ranges.reset_index(),
        penalty=("Penalty", ""),
        count=("Number", ""),
        min=("Lowest", ".3f"),
        median=("Median", ".3f"),
        max=("Highest", ".3f"),
    )
    return Chapter("Forecasting prior", findings, [sheet(prior), table], [METHOD])


def sheet(prior: "Prior") -> Sheet:
    """The two figures of a prior."""
    caption = (
        "The prior: schedules are expected to be mixtures of these shapes, and to change little "
        "from cohort to cohort. Each penalty's weight is tuned until the prior matches history."
    )
    panels = [partial(plot_components, prior), partial(plot_weights, prior)]
    return Sheet("shapes-and-weights", caption, [panels], [3.2])
