"""Which models a figure of fits shows, and how each looks."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fertjax.data.series import schedule_keys
from fertjax.report import style
from fertjax.report.choosing import Names, as_list, prefer
from fertjax.runtime.messages import InputError, choose

if TYPE_CHECKING:
    from fertjax.curves.result import Fits

_PEAK, _TOTAL = "births per woman-year", "births per woman"
_IN_YEARS = {
    "hadwiger": "c",
    "hadwiger_mixture": "c1 c2",
    "gamma": "c d",
    "beta": "alpha beta",
    "pk1": "mu sigma11 sigma12",
    "pk2": "mu1 mu2 sigma1 sigma2",
    "pk3": "mu1 mu2 sigma11 sigma12 sigma2",
    "quadratic_spline": "alpha P H",
    "skew_normal": "xi omega",
    "fgsn": "xi omega",
    "coale_trussell": "a0",
    "brass": "s w",
    "gompertz": "mu s",
}


def parameter_label(model: str, parameter: str) -> str:
    """The name of a parameter, with its unit if it has one."""
    if model not in _IN_YEARS:
        return parameter
    if parameter in _IN_YEARS[model].split():
        return f"{parameter} (years)"
    if parameter in ("R", "a", "c1", "c2"):
        peak = model.startswith(("pk", "quadratic"))
        return f"{parameter} ({_PEAK if peak else _TOTAL})"
    return parameter


def looks(fits: "Fits") -> dict[str, dict[str, Any]]:
    """Each model's line, the same in every figure. Those that win most often come first."""
    ranked = fits.ranking.sort_values("share_best", ascending=False, kind="stable")
    return {name: style.line(index) for index, name in enumerate(ranked["model"])}


def asked(fits: "Fits", models: Names) -> list[str]:
    """Check that these models were fitted."""
    return [choose("model", name, fits.settings["models"]) for name in as_list(models)]


def best_first(rows: pd.DataFrame) -> list[str]:
    """The models that fitted any of these rows of the summary, as `Fits.ranking` orders them."""
    rows = _usable(rows)
    schedule = rows.groupby(schedule_keys(rows), sort=False).ngroup()
    rivals = rows["reasons"].where(rows["aicc"].notna())
    aicc = rows["aicc"].mask(rivals > rivals.groupby(schedule).transform("min"), np.inf)
    above = aicc - aicc.groupby(schedule).transform("min")
    medians = rows.assign(above=above).groupby("model", sort=False)[["above", "rmse"]].median()
    return list(medians.sort_values(["above", "rmse"]).index)


def winners(rows: pd.DataFrame) -> pd.DataFrame:
    """Each schedule's fit of fewest cautions and then lowest AICc; failing an AICc, lowest SSR."""
    rows = _usable(rows).assign(unjudged=lambda own: own["aicc"].isna())
    ranked = rows.sort_values(["unjudged", "reasons", "aicc", "ssr"], kind="stable")
    return ranked.drop_duplicates(schedule_keys(rows)).sort_index()


def _usable(rows: pd.DataFrame) -> pd.DataFrame:
    from fertjax.curves.cautions import count_reasons

    rows = rows[rows["status"] == "ok"]
    return rows.assign(reasons=count_reasons(rows["caution"]))


def judged(won: pd.DataFrame) -> pd.DataFrame:
    """Those of the `winners` that won by AICc, if any did."""
    return prefer(won, won["aicc"].notna())


def drawable(fits: "Fits", models: list[str]) -> list[str]:
    """Leave out a user's curves whose functions were lost when the result was saved."""
    return [name for name in models if name in _IN_YEARS or _has_function(fits, name)]


def _has_function(fits: "Fits", model: str) -> bool:
    try:
        fits.predict([], models=model, population=fits.summary["population"].iloc[0])
    except InputError:
        return False
    return True
