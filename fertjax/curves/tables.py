"""From solutions back to tables."""

from collections.abc import Iterable, Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.curves.arrays import Packed
from fertjax.curves.curve import Curve
from fertjax.curves.measures.demographic import SMOOTH
from fertjax.curves.measures.grid import index_names
from fertjax.curves.measures.standard_errors import Reason
from fertjax.curves.search.driver import Solution
from fertjax.data.series import keys_at, words_at

Solved = Mapping[Curve, Sequence[tuple[NDArray[np.intp], Solution]]]
"""For each curve, the series of each block and their solutions."""

HEADLINE = ("tfr", "mean_age", "sd_age", "skewness")
MODES = ("mode_1_age", "mode_1_height", "mode_2_age", "mode_2_height")


def tabulate(packed: Packed, solved: Solved, loss: str, level: float) -> dict[str, Any]:
    """`summary`, `parameters` and `measures`, each sorted by series and then by model."""
    curves, count = list(solved), len(packed.keys)
    sizes = np.array([len(curve.parameters) for curve in curves])
    smooth = [*SMOOTH, *dict.fromkeys(name for curve in curves for name in index_names(curve))]
    names = [each for name in smooth for each in (name, f"{name}_se")]
    names[2 * len(SMOOTH) : 2 * len(SMOOTH)] = ["modes", *MODES, "share_outside"]

    fitted = {name: np.full((count, len(curves)), np.nan) for name in ["ssr", "loss", *names]}
    converged = np.zeros((count, len(curves)), dtype=bool)
    estimates, std_errors = np.full((2, count, sizes.sum()), np.nan)
    reasons = np.zeros((count, sizes.sum()), dtype=np.intp)
    for column, (curve, end) in enumerate(zip(curves, np.cumsum(sizes), strict=True)):
        own = slice(end - sizes[column], end)
        for rows, solution in solved[curve]:
            # Most tables are one block, and a slice is filled much faster than a list of rows.
            series = slice(None) if np.array_equal(rows, np.arange(count)) else rows
            for name, values in _columns(curve, solution):
                fitted[name][series, column] = values
            optimum, description = solution
            converged[series, column], estimates[series, own] = optimum.converged, optimum.params
            std_errors[series, own] = description.std_errors[:, : sizes[column]]
            reasons[series, own] = description.reasons[:, : sizes[column]]

    codes, of_schedules = pd.factorize(packed.status)
    statuses = [*of_schedules, "too_short", "no_fit", "not_converged"]
    classes = packed.classes[:, None]
    faults = [
        np.broadcast_to((packed.status != "ok")[:, None], converged.shape),
        classes <= sizes,
        ~(np.isfinite(fitted["loss"]) & (fitted["tfr"] > 0)),
    ]
    last = len(statuses)
    status = np.select(
        [*faults, ~converged], [codes[:, None], last - 3, last - 2, last - 1], codes[:, None]
    )
    unusable = np.logical_or.reduce(faults)
    model_of = np.repeat(np.arange(len(curves)), sizes)
    if unusable.any():
        for values in fitted.values():
            values[unusable] = np.nan
        for values in (estimates, std_errors):
            values[unusable[:, model_of]] = np.nan
        # A parameter of a fit that failed gives the fit's status as its reason.
        reasons = np.where(unusable[:, model_of], len(Reason) + status[:, model_of], reasons)

    model_names = [curve.name for curve in curves]
    each_fit = _keyed(packed.keys, model=(model_names, np.arange(len(curves))))
    each_fit["status"] = words_at(statuses, status)
    scores = {
        "ssr": fitted["ssr"],
        "rmse": np.sqrt(fitted["ssr"] / np.maximum(classes, 1)),
        **({"deviance": fitted["loss"]} if loss == "poisson" else {}),
        "aicc": _aicc(fitted["loss"], classes, sizes, loss),
        **{name: fitted[name] for name in HEADLINE},
        "n_ages": np.broadcast_to(classes, status.shape),
    }
    parameter_names = [name for curve in curves for name in curve.names]
    parameters = _keyed(
        packed.keys,
        model=(model_names, model_of),
        parameter=(parameter_names, np.arange(len(parameter_names))),
    ) | _flat({"estimate": estimates, "std_error": std_errors})
    reach = -NormalDist().inv_cdf((1 - level) / 2) * std_errors
    lower, upper = np.concatenate([curve.box for curve in curves], axis=1)
    parameters |= _flat(
        {
            "lower": np.maximum(estimates - reach, lower),
            "upper": np.minimum(estimates + reach, upper),
        }
    )
    parameters["reason"] = words_at(
        ["", *(each.name for each in list(Reason)[1:]), *statuses], reasons
    )
    measures = each_fit | _flat({name: fitted[name] for name in names})
    measures["modes"] = pd.arrays.IntegerArray(
        np.nan_to_num(measures["modes"]).astype(np.int64), np.isnan(measures["modes"])
    )
    return {
        "summary": pd.DataFrame(each_fit | _flat(scores)),
        "parameters": pd.DataFrame(parameters, copy=False),
        "measures": pd.DataFrame(measures, copy=False),
    }


def _columns(curve: Curve, solution: Solution) -> Iterable[tuple[str, Any]]:
    optimum, measures = solution.optimum, solution.description.measures
    yield from [("ssr", optimum.ssr), ("loss", optimum.loss), ("modes", measures.modes)]
    yield "share_outside", measures.share_outside
    for index, name in enumerate((*SMOOTH, *index_names(curve))):
        yield name, measures.values[:, index]
        yield f"{name}_se", measures.std_errors[:, index]
    for index in range(2):
        yield MODES[2 * index], measures.mode_ages[:, index]
        yield MODES[2 * index + 1], measures.mode_heights[:, index]


def _aicc(value: NDArray[Any], n: NDArray[Any], size: NDArray[Any], loss: str) -> NDArray[Any]:
    """−2 log L + 2kn/(n − k − 1), less what is the same for all models of a schedule."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # Least squares also estimates the variance of the residuals.
        misfit, k = (n * np.log(value / n), size + 1) if loss == "ssr" else (value, size)
        return np.where(n > k + 1, misfit + 2 * k * n / (n - k - 1), np.nan)


def _keyed(keys: pd.DataFrame, **labels: tuple[list[str], NDArray[np.intp]]) -> dict[str, Any]:
    """Key columns for a table that has the same run of labelled rows under each series."""
    run = len(next(iter(labels.values()))[1])
    return keys_at(keys, np.repeat(np.arange(len(keys)), run)) | {
        name: words_at(words, np.tile(codes, len(keys))) for name, (words, codes) in labels.items()
    }


def _flat(columns: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    return {name: values.ravel() for name, values in columns.items()}
