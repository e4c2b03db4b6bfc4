"""Lay the summaries of all series out as tables, and say which should not be trusted."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fertjax.bayes import cautions
from fertjax.bayes.arrays import Counts
from fertjax.bayes.diagnostics import COLUMNS
from fertjax.bayes.engine import Engine
from fertjax.bayes.priors import Hyperparameters
from fertjax.bayes.settings import RATE_MODELS, Settings
from fertjax.bayes.summary import Summary
from fertjax.data.series import keys_at, labels, population_keys
from fertjax.runtime.messages import listing, notice, warn

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 100
SIGNIFICANT = 0.001
_RULED_OUT = -2.33
"""Below this, Φ is under 1%."""

_FIGURES = ("misfit", "dispersion", "p_value", "acceptance", "divergences")
_BANDS = ("observed", "fitted", "lower", "upper")
_CURVE_ALONE = ("curve", "curve_lower", "curve_upper")


def _status(counts: Counts, summary: Summary | None) -> str:
    if summary is None:
        return counts.status
    mean, *_, ess, r_hat = summary.parameters[summary.judged].T
    if np.isnan(mean).any():
        return "sampler_failed"
    converged = summary.mixed and ((r_hat < HIGHEST_R_HAT) & (ess >= LOWEST_ESS)).all()
    return "ok" if converged else "not_converged"


def build_tables(
    keys: pd.DataFrame,
    counts: Sequence[Counts],
    priors: Sequence[Any],
    summaries: Mapping[int, Summary],
    engine: Engine,
    settings: Settings,
) -> dict[str, Any]:
    """The `summary`, `series`, `curves` and `modes` of a posterior."""
    found = [summaries.get(index) for index in range(len(keys))]
    pairs = list(zip(counts, found, strict=True))

    def figures(*names: str) -> dict[str, list[float]]:
        return {
            name: [float(each.figures.get(name, np.nan)) if each else np.nan for each in found]
            for name in names
        }

    hyperparameters = np.transpose([engine.hyperparameters(prior) for prior in priors])
    series = keys.assign(
        status=[_status(*pair) for pair in pairs],
        model=[each.model for each in counts],
        births=[each.births.sum() for each in counts],
        age_offset=[each.age_offset for each in counts],
        **figures(*_FIGURES),
        **dict(zip(Hyperparameters._fields, hyperparameters, strict=True)),
        curve=settings.curve.name if settings.curve else "skew_normal",
        **figures(*["two_humps"] * bool(settings.curve)),
        caution=[cautions.caution(*pair) for pair in pairs],
    )

    names = [engine.reported(each) for each in counts]
    values = [
        each.parameters if each else np.full((len(own), len(COLUMNS)), np.nan)
        for each, own in zip(found, names, strict=True)
    ]
    rows = pd.DataFrame(keys_at(series, np.arange(len(keys)).repeat([len(own) for own in names])))
    summary = rows[keys.columns].assign(
        parameter=[name for own in names for name in own],
        **dict(zip(COLUMNS, np.concatenate(values).T, strict=True)),
        **{name: rows[name] for name in ("status", "misfit", "caution")},
    )

    bands = (*_BANDS, *_CURVE_ALONE * (settings.model == "overdispersed"))
    classes = [_classes(own, each.curve) if each and each.curve else None for own, each in pairs]
    curves = _stack(keys, classes, ("age", "width", *bands, "births", "exposure"))
    tables = {"summary": summary, "series": series, "curves": curves}
    if settings.curve:
        modes = [each.modes if each else None for each in found]
        tables["modes"] = _stack(keys, modes, next(filter(None, modes), ("mode", "share")))
    return tables


def _classes(counts: Counts, bands: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        "age": counts.ages[:-1],
        "width": np.diff(counts.ages),
        **bands,
        "births": np.where(counts.seen, counts.births, np.nan),
        "exposure": np.where(counts.exposure > 0, counts.exposure, np.nan),
    }


def _stack(
    keys: pd.DataFrame, parts: Sequence[Mapping[str, np.ndarray] | None], names: Iterable[str]
) -> pd.DataFrame:
    """Under the keys of each series, its rows of some columns, if it has any."""
    lengths = [len(next(iter(part.values()))) if part else 0 for part in parts]
    columns = {
        name: np.concatenate([p[name] for p in parts if p] or [np.empty(0)]) for name in names
    }
    return pd.DataFrame(keys_at(keys, np.arange(len(keys)).repeat(lengths)) | columns)


def tell_doubts(series: pd.DataFrame, settings: Settings) -> None:
    """Name the series that were not sampled, have not converged, or do not fit."""
    names, status = np.array(labels(series), dtype=object), series["status"].to_numpy()
    for cause in sorted(set(status) - {"ok", "not_converged"}):
        warn(f"No posterior, with status {cause}: {listing(names[status == cause])}")
    if len(stuck := names[status == "not_converged"]):
        remedy = "" if settings.sampler == "collapsed" else ", or use the collapsed sampler"
        modes = "modes visited out of proportion, " if settings.curve else ""
        warn(
            f"Chains have not converged (R-hat of {HIGHEST_R_HAT} or more, {modes}or fewer than "
            f"{LOWEST_ESS} effective draws) for {listing(stuck, most=40)}. "
            f"Raise draws or thin{remedy}."
        )
    if len(diverged := names[series["divergences"] > 0]):
        warn(f"NUTS diverged for {listing(diverged)}. Compare with the collapsed sampler.")
    poor = series[(series["p_value"] < SIGNIFICANT) & (series["model"] != "overdispersed")]
    if len(poor):
        misfits = poor["misfit"].sort_values(ascending=False)
        worst = (f"{names[row]} ({misfit:.1%})" for row, misfit in misfits.items())  # type: ignore[call-overload]
        notice(
            f"Lack of fit: the {settings.curve.name if settings.curve else 'skew-normal'} curve "
            f"misses the data by more than chance in {len(poor):,} of {len(series):,} series. "
            "Intervals assume that its shape is right, so theirs are too narrow. With exposure, "
            "--model overdispersed allows for the misfit, and `smooth` needs no curve. "
            f"Births put at the wrong age: {listing(worst, most=4)}"
        )
    # Of the models of mothers' ages, this was said when their counts were read.
    partial = series["caution"].str.contains("|".join(cautions.UNSEEN_AGES))
    if len(guessed := names[partial & series["model"].isin(RATE_MODELS)]):
        notice(
            "The measures rest on the curve at ages that were not observed, so their intervals "
            f"may be too narrow; see the column caution ({listing(guessed, most=4)})"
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
