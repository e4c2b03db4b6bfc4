"""Simulated tables of births, easy and hard."""

import numpy as np
import pandas as pd
from scipy import stats

SHAPES = {
    "skewed": stats.skewnorm(4, 18, 10).cdf,
    "symmetric": stats.norm(30, 5.5).cdf,
    "negative": stats.skewnorm(-3, 38, 8).cdf,
    "slight": stats.skewnorm(0.6, 27, 6).cdf,
    "humps": lambda x: 0.35 * stats.norm.cdf(x, 20, 2) + 0.65 * stats.norm.cdf(x, 32, 4),
    "flat": stats.uniform(15, 30).cdf,
    "peaked": stats.laplace(33.5, 3).cdf,
    "cliff": stats.halfnorm(17, 9).cdf,
    "spike": stats.norm(27.4, 0.3).cdf,
}


def schedule(shape, births, *, width=1, ages=(12, 56), seed=0, year=2000, exact=False):
    """Births by age to women who thin out with age, at a TFR of 2; `exact` draws no noise."""
    age = np.arange(*ages, width)
    share = SHAPES[shape](age + width) - SHAPES[shape](age)
    women = np.ones(len(age)) if exact else 1 - 0.008 * (age - 12)
    expected = share * women * births / (share @ women)
    random = np.random.default_rng(seed)
    counts = expected if exact else random.multinomial(births, expected / expected.sum())
    exposure = women * width * births / (2 * share @ women)
    columns = {"age": age, "width": width, "births": counts.astype(float), "exposure": exposure}
    return pd.DataFrame({"population": f"{shape} {births}", "year": year} | columns)
