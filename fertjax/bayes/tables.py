"""Lay the summaries of all series out as tables, and say which should not be trusted."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fertjax.bayes.arrays import Counts
from fertjax.bayes.diagnostics import COLUMNS
from fertjax.bayes.priors import Hyperparameters
from fertjax.bayes.summary import PARAMETERS, Summary
from fertjax.data.series import labels, population_keys
from fertjax.runtime.messages import listing, notice, warn

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 100
SIGNIFICANT = 0.001
_RULED_OUT = -2.33
"""Below this, Φ is under 1%."""

_FIGURES = ("misfit", "dispersion", "p_value", "acceptance", "divergences")


def _status(counts: Counts, summary: Summary | None) -> str:
    if summary is None:
        return counts.status
    mean, *_, ess, r_hat = summary.parameters.T
    if np.isnan(mean).any():
        return "sampler_failed"
    return "ok" if ((r_hat < HIGHEST_R_HAT) & (ess >= LOWEST_ESS)).all() else "not_converged"


def build_tables(
    keys: pd.DataFrame,
    counts: Sequence[Counts],
    priors: Sequence[Hyperparameters],
    summaries: Mapping[int, Summary],
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The `summary`, `series` and `curves` of a posterior."""
    found = [summaries.get(index) for index in range(len(keys))]
    series = keys.assign(
        status=[_status(*pair) for pair in zip(counts, found, strict=True)],
        model=[each.model for each in counts],
        births=[each.births.sum() for each in counts],
        age_offset=[each.edges[0] - each.ages[0] + 0.5 for each in counts],
        **{
            name: [float(each.figures.get(name, np.nan)) if each else np.nan for each in found]
            for name in _FIGURES
        },
        **dict(zip(Hyperparameters._fields, np.transpose(priors), strict=True)),
    )

    names = [PARAMETERS if each.model == "poisson" else PARAMETERS[:-1] for each in counts]
    values = [
        each.parameters if each else np.full((len(own), len(COLUMNS)), np.nan)
        for each, own in zip(found, names, strict=True)
    ]
    rows = _repeat(series, [len(own) for own in names])
    summary = rows[keys.columns].assign(
        parameter=[name for own in names for name in own],
        **dict(zip(COLUMNS, np.concatenate(values).T, strict=True)),
        status=rows["status"],
        misfit=rows["misfit"],
    )

    ages = [own.ages if each else own.ages[:1] for own, each in zip(counts, found, strict=True)]
    bands = np.concatenate([np.empty((0, 4)), *(each.curve for each in found if each)])
    curves = _repeat(keys, [len(own) - 1 for own in ages]).assign(
        age=np.concatenate([own[:-1] for own in ages]),
        width=np.concatenate([np.diff(own) for own in ages]),
        **dict(zip(("observed", "fitted", "lower", "upper"), bands.T, strict=True)),
    )
    return summary, series, curves


def _repeat(table: pd.DataFrame, times: list[int]) -> pd.DataFrame:
    return table.iloc[np.repeat(np.arange(len(table)), times)].reset_index(drop=True)


def tell_doubts(series: pd.DataFrame, sampler: str) -> None:
    """Name the series that were not sampled, have not converged, or do not fit."""
    names, status = np.array(labels(series), dtype=object), series["status"].to_numpy()
    for cause in sorted(set(status) - {"ok", "not_converged"}):
        warn(f"No posterior, with status {cause}: {listing(names[status == cause])}")
    if len(stuck := names[status == "not_converged"]):
        remedy = "" if sampler == "collapsed" else ", or use the collapsed sampler"
        warn(
            f"Chains have not converged (R-hat of {HIGHEST_R_HAT} or more, or fewer than "
            f"{LOWEST_ESS} effective draws) for {listing(stuck, most=40)}. "
            f"Raise draws or thin{remedy}."
        )
    if len(diverged := names[series["divergences"] > 0]):
        warn(f"NUTS diverged for {listing(diverged)}. Compare with the collapsed sampler.")
    poor = series[series["p_value"] < SIGNIFICANT].sort_values("misfit", ascending=False)
    if len(poor):
        worst = (f"{names[row]} ({misfit:.1%})" for row, misfit in poor["misfit"].items())  # type: ignore[call-overload]
        notice(
            f"Lack of fit: the skew-normal curve misses the data by more than chance in "
            f"{len(poor):,} of {len(series):,} series. Intervals assume that its shape is right, "
            f"so theirs are too narrow. Births put at the wrong age: {listing(worst, most=4)}"
        )


def tell_reversals(series: pd.DataFrame, summary: pd.DataFrame) -> None:
    """Name the years whose sequential prior all but rules out the α of the year before."""
    alpha = summary.loc[summary["parameter"] == "alpha", "mean"].to_numpy()
    rows = series.assign(alpha=alpha).dropna(subset="alpha")
    before = rows.groupby(population_keys(rows))["alpha"].shift()
    tilt = rows["lambda0"] * (before - rows["alpha0"]) / rows["psi0"]
    if len(hit := rows.index[tilt < _RULED_OUT]):
        names = np.array(labels(series), dtype=object)[hit]
        warn(
            f"The sequential prior all but rules out the skew of the year before for "
            f"{listing(names)}: lambda0 follows the lopsidedness of that year's draws of alpha, "
            "not their sign. Do not trust alpha or the skewness there; compare with a run that "
            "is not sequential."
        )
