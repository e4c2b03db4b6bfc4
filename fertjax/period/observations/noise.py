"""Take chance out of a small population's recent rates, so that no method carries it on.

The TFR is a random walk, and so is each cosine of the schedule's shape. Cosines over the years
diagonalise a random walk, so the best linear smoother multiplies each coefficient by
signal / (signal + noise), where the noise is Poisson's.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fertjax.period.arrays import AGES, Floats, History
from fertjax.period.rules import TYPICAL_CHANGE

_LEVEL_STEP, _SHAPE_STEP = 0.035, 0.04
"""A typical yearly change of the TFR, and of the rates around one age, as a share."""
_LASTING_DETAIL = 0.12
"""How far a lasting schedule typically lies from a smooth version of itself."""
_FEW_FOR_POOLED, _FEW_FOR_RULES = 20_000, 2_000
"""Births a year."""
_LOOK_BACK = 16


class Recent(NamedTuple):
    """What a method starts from; each field has a row for each case."""

    rates: Any
    """(WINDOW, A), the latest year first; NaN before the series begins."""
    women: Any
    """Of each age; infinite where chance plays no part."""
    level_variance: Any
    """What remains uncertain of the latest TFR, as a share."""
    shape_variance: Any
    """The same of the latest rates, over the rate."""
    hidden_change: Any
    """The mean yearly change of log TFR that smoothing and gaps conceal."""


def recent(history: History, population: np.ndarray, origin: np.ndarray, learnt: bool) -> Recent:
    """The years up to each origin, smoothed where births are few.

    A `learnt` method can tell a restless series from a trend. The published rules cannot, and
    see rates as they are down to fewer births.
    """
    rates = history.windows(population, origin)
    back = origin[:, None] - np.arange(6)
    observed = history.observed[population[:, None], back.clip(0)] & (back >= 0)
    women = history.panel.main(history.panel.women)[population, origin]
    tfr = np.nanmean(rates[:, :5].sum(axis=2), axis=1)
    known = ~np.isnan(women)
    weight = known * np.exp(-0.5 * ((AGES - 29) / 6) ** 2)
    given = weight.sum(axis=1) / np.maximum(np.nansum(weight / women, axis=1), 1e-300)
    women = np.where(known.any(axis=1), given, history.implied_women[population])
    women = np.where(women * tfr < (_FEW_FOR_POOLED if learnt else _FEW_FOR_RULES), women, np.inf)

    level, shape, lost = np.zeros((3, len(rates)))
    length = (~np.isnan(rates[..., 0])).sum(axis=1)
    for years in np.unique(length[np.isfinite(women)]):
        rows = np.isfinite(women) & (length == years)
        found = _smooth(rates[rows, :years], women[rows], learnt)
        rates[rows, :years], level[rows], shape[rows], lost[rows] = found
    unseen = 1 - observed.sum(axis=1) / np.minimum(length, 6)
    return Recent(rates, women, level, shape, np.maximum(lost, TYPICAL_CHANGE * unseen))


def _smooth(rates: Floats, women: Floats, adapt: bool) -> tuple[Floats, Floats, Floats, Floats]:
    """The smoothed rates, `level_variance`, `shape_variance`, and the change that is lost."""
    years = rates.shape[1]
    over_years, over_ages = _cosines(years), _cosines(len(AGES))
    steepness = 2 - 2 * np.cos(np.pi * np.arange(years) / years)
    total = rates.sum(axis=2)
    tfr = np.maximum(total[:, :10].mean(axis=1), 0.5 / (women * min(years, 10)))
    births = (women * tfr)[:, None]
    # Changes well beyond chance, as where registration comes and goes, widen the walk's steps.
    changes = np.square(np.diff(total[:, :_LOOK_BACK]) / tfr[:, None]).mean(axis=1, keepdims=True)
    step = _LEVEL_STEP**2 + np.maximum(changes - 3 / births, 0)
    gain = 1 / (1 + steepness / (births * (step if adapt else _LEVEL_STEP**2)))
    level = np.maximum((total @ over_years * gain) @ over_years.T, 0.01 * tfr[:, None])

    near = np.exp(-0.5 * ((AGES[:, None] - AGES) / 2) ** 2)
    usual = rates.sum(axis=1) @ (near / near.sum(axis=0)) + 1e-12
    usual += 0.002 * usual.sum(axis=1, keepdims=True) * np.exp(-0.5 * ((AGES - 29) / 8) ** 2)
    usual = (usual / usual.sum(axis=1, keepdims=True))[:, None]
    signal = _SHAPE_STEP**2 * _spectrum(3) / np.maximum(steepness, 1e-12)[:, None]
    signal[0] = years * _LASTING_DETAIL**2 * _spectrum(5)
    gains = 1 / (1 + 1 / (births[..., None] * signal))
    detail = over_years.T @ ((rates - total[..., None] * usual) / np.sqrt(usual)) @ over_ages
    detail = over_years @ (gains * detail) @ over_ages.T
    smooth = np.maximum(level[..., None] * usual + np.sqrt(usual) * detail, 1e-12)
    smooth *= (level / smooth.sum(axis=2))[..., None]
    latest = over_years[0] ** 2
    uncertain = (gain @ latest / births[:, 0], gains.mean(axis=2) @ latest / women)
    lost = 1 - gain[:, 1:].mean(axis=1)
    return smooth, *uncertain, lost * np.sqrt(step[:, 0]) * TYPICAL_CHANGE / _LEVEL_STEP


@cache
def _cosines(count: int) -> Floats:
    """The orthonormal basis of the discrete cosine transform, in columns."""
    basis = np.cos(np.pi * np.outer(np.arange(count) + 0.5, np.arange(count)) / count)
    return basis / np.linalg.norm(basis, axis=0)


def _spectrum(corner: float) -> Floats:
    """The shares of a smooth change that fall on each cosine over age."""
    power = (1 + (np.arange(len(AGES)) / corner) ** 2) ** -2
    return power / power.sum()
