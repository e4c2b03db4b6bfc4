"""Least squares against the Poisson loss, on simulated small areas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import fertjax as fj
from fertjax.curves import from_moments

TRUTH = {"tfr": 1.8, "mean_age": 28.5, "sd_age": 5.5}
AGES = np.arange(12, 56)


def simulate(areas: int, women: Sequence[int]) -> pd.DataFrame:
    """Error of each estimate, and how often ±1.96 standard errors cover the truth.

    An area has `women` of each age on average, unevenly spread over the ages.
    """
    random = np.random.default_rng(1)
    curve = from_moments(tfr=TRUTH["tfr"], mean=TRUTH["mean_age"], sd=TRUTH["sd_age"], alpha=2)
    rows = []
    for size in women:
        exposure = size * random.gamma(4, 1 / 4, (areas, len(AGES)))
        table = pd.DataFrame(
            {
                "year": np.repeat(np.arange(areas), len(AGES)),
                "age": np.tile(AGES, areas),
                "births": random.poisson(exposure * curve(AGES + 0.5)).ravel(),
                "exposure": exposure.ravel(),
            }
        )
        for loss in ("ssr", "poisson"):
            measures = fj.fit(table, "skew_normal", loss=loss).measures
            for name, truth in TRUTH.items():
                errors = measures[name] - truth
                covered = errors.abs() <= 1.96 * measures[f"{name}_se"]
                rows.append((size, loss, name, np.sqrt((errors**2).mean()), covered.mean()))
    return pd.DataFrame(rows, columns=["women", "loss", "quantity", "rmse", "coverage"])


if __name__ == "__main__":
    scores = simulate(areas=2000, women=(50, 200, 1000))
    print(scores.pivot(index=["women", "loss"], columns="quantity").round(3))
