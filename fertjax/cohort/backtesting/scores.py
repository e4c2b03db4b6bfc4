"""How good a set of forecasts was."""

import numpy as np
import pandas as pd

from fertjax.cohort.tables import half_width

COVERAGES = (50, 80, 90, 95)
_BAND = 5


def summarise(errors: pd.DataFrame, level: float) -> pd.DataFrame:
    """Each method's scores in each five-year band of age at the forecast, then over all ages.

    The interval score (Gneiting and Raftery 2007) is the width of the interval, plus
    2 / (1 − level) times the distance by which it missed.
    """
    error, lower, upper, truth = (errors[name] for name in ("error", "lower", "upper", "true_cfr"))
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    losses = pd.DataFrame(
        {
            "bias": error,
            "mae": error.abs(),
            "mape": errors["percentage_error"].abs(),
            **{
                f"coverage_{p}": error.abs() <= half_width(p / 100) * errors["sd"]
                for p in COVERAGES
            },
            "interval_score": upper - lower + 2 / (1 - level) * miss,
        }
    )
    band = errors["age"] // _BAND
    rows = []
    for method in errors["method"].unique():
        own = errors["method"] == method
        for part in [*np.unique(band[own]), None]:
            chosen = own if part is None else own & (band == part)
            age = errors["age"][chosen]
            label = "all" if part is None else f"{age.min()}-{age.max()}"
            scores = losses[chosen].mean().to_dict()
            rows.append({"method": method, "ages": label, "forecasts": len(age), **scores})
    return pd.DataFrame(rows)
