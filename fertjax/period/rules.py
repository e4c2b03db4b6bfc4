"""Methods that carry the latest period schedule forward: f(a, T + h) from f(a, T), f(a, T − 1), ...

`recent` is (YEARS, A): row k is the schedule of year T − k, or NaN before the series begins. The
first five rows must be known. `horizon` is (..., A): the years h ≥ 0 after T, by age.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

YEARS = 16
MEMORY = 0.8
"""The weight of a year's change, relative to that of the year after it."""
SLOW, FAST = 0.9, 0.6
"""The share of a movement that survives each further year."""
TREND_DOUBT = 0.5
TYPICAL_CHANGE = 0.025
"""Of the TFR in a year, as a share: it stands in for the changes that gaps and means hide."""
_TAPER = 5


def freeze_rates(recent: Array, horizon: Array) -> Array:
    """f(a, T + h) = f(a, T)."""
    return jnp.broadcast_to(recent[0], horizon.shape)


def extrapolate(recent: Array, horizon: Array) -> Array:
    """f(a, T + h) = max(0, f(a, T) + min(h, 5) (f(a, T) − f(a, T − 4)) / 4).

    Myrskylä, Goldstein and Cheng (2013).
    """
    return jnp.maximum(recent[0] + jnp.minimum(horizon, 5) * (recent[0] - recent[4]) / 4, 0)


def blend(recent: Array, horizon: Array) -> Array:
    """f(a, T + h) = f(a − v D(0.9, h), T) exp(g_a D(0.6, h) + k r_a D(0.9, h)).

    D(φ, h) = φ + φ² + ... + φʰ damps three recent yearly movements: v, of the mean age, slides
    the schedule along the ages; g_a is the relative growth of the rates around age a; and r_a, the
    fall in births up to age a as a share of the TFR, is made up by women who have waited.
    That holds (k = 1) up to a TFR of 2. From 3 on, such a fall is the start of a lasting decline
    and spreads to later ages (k = −1); k is linear in between.
    """
    ages = np.arange(recent.shape[1])
    total = recent.sum(axis=1)
    mean_age = recent @ ages / jnp.where(total > 0, total, jnp.nan)
    change = lately(recent[:-1] - recent[1:])
    level = lately((recent[:-1] + recent[1:]) / 2)
    near = np.exp(-0.5 * (ages[:, None] - ages) ** 2)
    near /= near.sum(axis=0)
    # The constants keep the growth of rates near zero, which is mostly noise, from exploding.
    growth = change @ near / (level @ near + 1e-3)
    shortfall = -jnp.cumsum(change) / (level.sum() + 1e-3)
    shortfall *= jnp.clip(5 - 2 * total[0], -1, 1)
    slow, fast = _damped(SLOW, horizon), _damped(FAST, horizon)
    slid = _at(recent[0], jnp.asarray(ages) - lately(mean_age[:-1] - mean_age[1:]) * slow)
    return slid * jnp.exp(growth * fast + shortfall * slow)


METHODS = {"freeze_rates": freeze_rates, "extrapolate": extrapolate, "blend": blend}


def trend_doubt(method: str, recent: Array, ahead: Array) -> Array:
    """One standard deviation of an error that all ages and years share: in the trend itself.

    `extrapolate` takes five years' change for a lasting trend, which seldom goes on in full.
    """
    return (method == "extrapolate") * TREND_DOUBT * (ahead - recent[0])


def volatility(recent: Array, least: Array | float = 0.0) -> Array:
    """TFR × √(recent mean of |ΔTFR| / TFR): how large a population's relative errors tend to be.

    The TFR counts as no less than 1 and no more than 3, and the change as no less than 0.2%
    or `least`.
    """
    total = recent.sum(axis=1)
    change = lately(2 * jnp.abs(total[:-1] - total[1:]) / (total[:-1] + total[1:]))
    return jnp.clip(total[0], 1, 3) * jnp.sqrt(jnp.maximum(change, jnp.maximum(least, 0.002)))


def lately(values: Array, memory: float = MEMORY) -> Array:
    """The mean over the first axis, with fading weights and without NaN; zero if all are NaN."""
    known = ~jnp.isnan(values)
    fading = memory ** np.arange(len(values))
    return fading @ jnp.where(known, values, 0) / jnp.maximum(fading @ known, 1e-12)


def _damped(share: float, horizon: Array) -> Array:
    return share * (1 - jnp.exp(np.log(share) * horizon)) / (1 - share)


def _at(schedule: Array, position: Array) -> Array:
    """Interpolate between ages; beyond either end, rates fall to zero over `_TAPER` years."""
    ramp = np.arange(_TAPER) / _TAPER
    padded = jnp.concatenate([schedule[0] * ramp, schedule, schedule[-1] * ramp[::-1]])
    position = jnp.clip(position + _TAPER, 0, len(padded) - 1)
    below = jnp.minimum(position.astype(int), len(padded) - 2)
    return padded[below] + (padded[below + 1] - padded[below]) * (position - below)
