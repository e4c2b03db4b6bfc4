"""Compare posteriors by how well each predicts the births of an age class from the other classes.

    elpd = Σⱼ log p(nⱼ | n₋ⱼ),    p(nⱼ | n₋ⱼ) = Σₛ wₛ p(nⱼ | θₛ) / Σₛ wₛ,    wₛ = 1/p(nⱼ | θₛ)

The largest weights are smoothed by a generalised Pareto law, as in Vehtari, Gelman and Gabry
(2017), Statistics and Computing 27, 1413–1432.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fertjax.bayes.arrays import Floats
from fertjax.data.series import schedule_keys
from fertjax.runtime.messages import InputError

if TYPE_CHECKING:
    from fertjax.bayes.result import Posterior

HIGHEST_PARETO_K = 0.7
"""Above this, a class sways the posterior too much to be left out by weighting."""
_SHORTEST_TAIL = 5


def leave_one_out(log_likelihoods: Floats) -> tuple[Floats, Floats]:
    """log p(nⱼ | n₋ⱼ) and the Pareto shape k of each class, from log p(nⱼ | θₛ) (class, draw)."""
    from scipy.special import logsumexp

    ordered = -np.sort(-log_likelihoods)
    log_weights, count = ordered[:, -1:] - ordered, ordered.shape[1]
    tail, shape = int(np.ceil(min(count / 5, 3 * count**0.5))), np.full(len(ordered), np.inf)
    if tail >= _SHORTEST_TAIL:
        cut = np.exp(log_weights[:, -tail - 1, None])
        with np.errstate(all="ignore"):
            k, scale = _fit_pareto(np.exp(log_weights[:, -tail:]) - cut)
            levels = np.log1p(-(np.arange(tail) + 0.5) / tail)
            smoothed = np.minimum(np.log(cut + scale * np.expm1(-k * levels) / k), 0)
        fitted = np.isfinite(smoothed).all(1)
        log_weights[fitted, -tail:], shape[fitted] = smoothed[fitted], k[fitted, 0]
    return logsumexp(log_weights + ordered, axis=1) - logsumexp(log_weights, axis=1), shape


def _fit_pareto(excess: Floats) -> tuple[Floats, Floats]:
    """The shape and scale of each sorted row, as columns (Zhang and Stephens 2009).

    The profile likelihood of θ = −k/σ is averaged over a grid, and k is shrunk a little to ½.
    """
    from scipy.special import softmax

    count = excess.shape[1]
    points = 30 + int(count**0.5)
    grid = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    grid = grid / (3 * excess[:, int(count / 4 + 0.5) - 1, None]) + 1 / excess[:, -1:]
    shapes = np.log1p(-grid[..., None] * excess[:, None]).mean(2)
    weights = softmax(count * (np.log(-grid / shapes) - shapes - 1), axis=1)
    theta = (weights * grid).sum(1, keepdims=True)
    k = np.log1p(-theta * excess).mean(1, keepdims=True)
    return (count * k + 5) / (count + 10), -k / theta


def totals(classes: pd.DataFrame, series: pd.DataFrame) -> pd.DataFrame:
    """From the `elpd` and `pareto_k` of each class to a row for each series."""
    keys = schedule_keys(series)
    each = classes.assign(doubtful=classes["pareto_k"] > HIGHEST_PARETO_K).groupby(keys)
    sums = {
        "elpd": each["elpd"].sum(),
        "elpd_se": _standard_error(each["elpd"]),
        "doubtful_ages": each["doubtful"].sum().astype("Int64"),
    }
    return series[[*keys, "curve", "model", "status"]].join(pd.DataFrame(sums), on=keys)


def _standard_error(terms: "pd.api.typing.SeriesGroupBy") -> pd.Series:
    return (terms.count() * terms.var(ddof=0)) ** 0.5


def compare(posteriors: Iterable["Posterior"]) -> pd.DataFrame:
    """Rank posteriors of the same births, series by series, by leave-one-out predictive density.

    Each series has a row for each posterior, the best first, with the columns of `Posterior.loo`.
    `difference` is its `elpd` less that of the best, and `difference_se` the standard error of
    that over the ages. A posterior that has not converged ranks after those that have.
    """
    from fertjax.bayes.result import Posterior

    given = list(posteriors) if isinstance(posteriors, Iterable) else []
    if len(given) < 2 or not all(isinstance(each, Posterior) for each in given):
        raise InputError("compare needs a list of two or more results of sample")
    keys = schedule_keys(given[0].series)
    if not all(each.series.filter(keys).equals(given[0].series[keys]) for each in given):
        raise InputError("these posteriors are of different series, so they cannot be compared")
    own = [each.loo(pointwise=True).assign(entry=entry) for entry, each in enumerate(given)]
    classes = pd.concat(own, ignore_index=True)
    shared = classes.groupby([*keys, "age", "births", "exposure"])["entry"].transform("size")
    if (shared != classes.groupby(keys)["entry"].transform("nunique")).any():
        raise InputError("these posteriors are of different births, so they cannot be compared")

    rows = pd.concat(
        totals(own[entry], each.series).assign(entry=entry) for entry, each in enumerate(given)
    )
    rows = rows.assign(place=rows.index, late=rows["status"] != "ok")
    rows = rows.sort_values(["place", "late", "elpd"], ascending=[True, True, False])
    best = rows.drop_duplicates("place")[[*keys, "entry"]].merge(classes)
    paired = classes.merge(best[[*keys, "age", "elpd"]], on=[*keys, "age"], suffixes=("", "_best"))
    gaps = paired.assign(gap=paired["elpd"] - paired["elpd_best"]).groupby([*keys, "entry"])["gap"]
    differences = pd.DataFrame({"difference": gaps.sum(), "difference_se": _standard_error(gaps)})
    rows = rows.assign(rank=rows.groupby("place").cumcount() + 1)
    rows = rows.join(differences, on=[*keys, "entry"])
    return rows.drop(columns=["entry", "place", "late"]).reset_index(drop=True)
