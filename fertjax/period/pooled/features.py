"""What `pooled` sees of a population's recent years. Each feature is of about unit size."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fertjax.period import rules
from fertjax.period.arrays import AGES
from fertjax.runtime.special import log

SMALL_RATE = 0.002
"""Added to a rate before its logarithm is taken."""
WHOLE = (
    "constant", "log_tfr", "below_peak", "volatility", "roughness", "mean_age", "sd_age",
    "surprise", "trend_short", "trend", "trend_long", "rough_trend", "widening",
)  # fmt: skip
BY_AGE = (
    "cohort_gap", "growth", "growth_short", "outlier", "younger_gap", "younger_growth",
    "growth_long", "log_rate", "slope", "curvature", "youth", "relative_age", "tilt_by_level",
    "tilt_by_postponement",
)  # fmt: skip
OF_COHORT = 4
"""The first features by age also go with the cohort that is now of that age."""
OF_LAST_YEAR = ("surprise", "outlier")
"""The features that tell what was peculiar to the latest year. They are zero in a calm series."""
_YEARS_OF_PEAK = 31


class Features(NamedTuple):
    """One population at one origin."""

    now: Array
    """(A,): the latest rates."""
    whole: Array
    by_age: Array
    """(features, A)"""

    def named(self, name: str) -> Array:
        """One of `WHOLE`."""
        return self.whole[..., WHOLE.index(name)]


def features(window: Array, hidden_change: Array) -> Features:
    """`window` is (years, A), the latest first and NaN before the series begins."""
    recent, now = window[: rules.YEARS], window[0]
    tfr = recent.sum(axis=1)
    mean = recent @ AGES / tfr
    sd = jnp.sqrt(jnp.maximum(recent @ AGES**2 / tfr - mean**2, 1))
    change = _steps(jnp.log(tfr))
    roughness = jnp.log(rules.lately(jnp.abs(_steps(change))) + hidden_change + 0.003) + 4
    trend = {memory: 40 * rules.lately(change, memory) for memory in (0.5, 0.8, 0.95)}
    whole: dict[str, Any] = {
        "constant": 1.0,
        "log_tfr": jnp.log(tfr[0]),
        "below_peak": 3 * jnp.log(tfr[0] / jnp.nanmax(window[:_YEARS_OF_PEAK].sum(axis=1))),
        "volatility": jnp.log(rules.lately(jnp.abs(change)) + hidden_change + 0.003) + 4,
        "roughness": roughness,
        # Bounded, since each decade's is higher than any that was learnt from.
        "mean_age": jnp.clip(mean[0] - 28.5, -4, 0) / 1.5,
        "sd_age": sd[0] - 5.5,
        "surprise": 50 * (change[0] - rules.lately(change[1:], 0.6)),
        "trend_short": trend[0.5],
        "trend": trend[0.8],
        "trend_long": trend[0.95],
        "rough_trend": jnp.clip(trend[0.5], -4, 4) * roughness,
        "widening": 25 * rules.lately(_steps(sd), 0.85),
    }

    near = np.exp(-0.5 * ((AGES[:, None] - AGES) / 1.5) ** 2)
    smooth = recent @ (near / near.sum(axis=0)) + SMALL_RATE
    level, excess = log(smooth), 1 - smooth / (recent + SMALL_RATE)
    level = jnp.where(jnp.isnan(smooth), jnp.nan, level)
    growth = {memory: 25 * rules.lately(_steps(level), memory) for memory in (0.5, 0.8, 0.95)}
    gap = 8 * _cohort_gap(window) / tfr[0]
    relative_age = (AGES - mean[0]) / sd[0]
    tilt = jnp.clip(relative_age, -2, 2)
    # It only tilts the schedule. As a sign of the level, it promises recoveries that may not come.
    postponement = jnp.clip(10 * rules.lately(_steps(mean), 0.85), -4, 4)
    by_age = {
        "cohort_gap": gap,
        "growth": growth[0.8],
        "growth_short": growth[0.5],
        "outlier": 25 * (excess[0] - rules.lately(excess[1:], 0.7)),
        "younger_gap": _shifted(gap, -4),
        "younger_growth": _shifted(growth[0.8], -4),
        "growth_long": growth[0.95],
        "log_rate": level[0] + 3,
        "slope": 3 * (_shifted(level[0], 1) - _shifted(level[0], -1)),
        "curvature": 8 * (_shifted(level[0], 2) + _shifted(level[0], -2) - 2 * level[0]),
        "youth": jnp.clip(25.0 - AGES, 0, 9) / 4,
        "relative_age": relative_age,
        "tilt_by_level": tilt * 3 * (whole["log_tfr"] - 0.6),
        "tilt_by_postponement": tilt * postponement,
    }
    stacked = jnp.stack([whole[name] for name in WHOLE]), jnp.stack([by_age[n] for n in BY_AGE])
    return Features(now, *(jnp.clip(each, -4, 4) for each in stacked))


def _cohort_gap(window: Array) -> Array:
    """Σ_{b ≤ a} (f(b, T − a + b) − f(b, T)): the cohort's births so far, less today's rates."""
    age = np.arange(len(AGES))
    known = (~jnp.isnan(window[:, 0])).sum()
    ago = age[:, None] - age
    then = window[jnp.clip(ago, 0, known - 1), age]
    return (then - window[0]).sum(axis=1)


def _steps(values: Array) -> Array:
    return values[:-1] - values[1:]


def _shifted(by_age: Array, years: int) -> Array:
    return by_age[np.clip(np.arange(len(AGES)) + years, 0, len(AGES) - 1)]
