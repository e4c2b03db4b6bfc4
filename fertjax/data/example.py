"""A small simulated database, so that every verb can be tried without a download."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.runtime.messages import InputError

AGES = np.arange(15, 50)
YEARS = np.arange(1940, 2021)
_TURNING_YEARS = (1940, 1950, 1963, 1975, 1987, 2000, 2010, 2020)


class _History(NamedTuple):
    """One invented population; the tuples hold values at `_TURNING_YEARS`."""

    women_per_age: int
    tfr: tuple[float, ...]
    mean_age: tuple[float, ...]
    early_share: float
    """The share of births in a hump around age 20, once it has grown."""


_HISTORIES = {
    "Simulated Island": _History(
        2_500,
        (3.0, 3.6, 3.8, 2.7, 2.2, 2.05, 2.05, 1.75),
        (29.5, 28.8, 27.8, 26.9, 27.3, 28.7, 29.8, 30.6),
        0.0,
    ),
    "Simulated North": _History(
        60_000,
        (2.0, 2.35, 2.6, 1.8, 1.75, 1.7, 1.9, 1.65),
        (29.2, 28.3, 27.4, 26.9, 28.2, 29.7, 30.6, 31.2),
        0.0,
    ),
    "Simulated South": _History(
        280_000,
        (2.8, 2.55, 2.85, 2.5, 1.5, 1.25, 1.4, 1.25),
        (30.4, 30.0, 29.3, 28.3, 28.5, 30.3, 31.2, 32.1),
        0.0,
    ),
    "Simulated West": _History(
        450_000,
        (2.3, 3.0, 3.3, 1.9, 1.85, 2.0, 1.95, 1.7),
        (27.8, 27.2, 26.6, 26.3, 27.6, 29.2, 30.0, 30.9),
        0.17,
    ),
}


def example(*, seed: int = 0) -> pd.DataFrame:
    """Births ~ Poisson(exposure × rate) for four simulated populations, as a tidy table.

    Ages run from 15 to 49 and years from 1940 to 2020. All four have a baby boom, a decline and
    a move to later ages; "Simulated West" grows an early hump and "Simulated Island" is small.
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number, 0 or more; got {seed!r}")
    tables = []
    for index, (name, history) in enumerate(_HISTORIES.items()):
        random = np.random.default_rng([seed, index])
        exposure = _women(history, random)
        births = random.poisson(exposure * _rates(history, random)).astype(float)
        columns = {
            "population": name,
            "lexis": "RR",
            "year": np.repeat(YEARS, len(AGES)),
            "age": np.tile(AGES, len(YEARS)),
            "width": 1,
            "rate": (births / exposure).ravel(),
            "births": births.ravel(),
            "exposure": exposure.ravel(),
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def example_areas(*, seed: int = 0) -> tuple[pd.DataFrame, NDArray[np.float64]]:
    """Eighty simulated towns in four regions, 2013 to 2020: a tidy table, and its true rates.

    A region follows one population of `example`. Its towns have from a few to a few thousand births
    a year, and their own level and timing, which wander.
    """
    towns, years, tables, truths = 20, YEARS[-8:], [], []
    for index, (name, history) in enumerate(_HISTORIES.items()):
        random = np.random.default_rng([seed, index, 1])
        level, timing = (
            random.normal(0, sd, (towns, 1))
            + [_wander(random, len(years), sd / 5) for _ in range(towns)]
            for sd in (0.12, 0.02)
        )
        tilt = level[..., None] + timing[..., None] * (AGES - 30)
        truths.append((_rates(history, random)[-len(years) :] * np.exp(tilt)).ravel())
        size = np.geomspace(8, 2000, towns)[:, None, None] / history.women_per_age
        exposure = np.round(size * _women(history, random)[-len(years) :]).ravel()
        births = random.poisson(exposure * truths[-1]).astype(float)
        names = [f"{name} {number + 1:02}" for number in range(towns)]
        columns = {
            "population": np.repeat(names, len(years) * len(AGES)),
            "region": name,
            "lexis": "RR",
            "year": np.tile(np.repeat(years, len(AGES)), towns),
            "age": np.tile(AGES, towns * len(years)),
            "width": 1,
            "rate": births / exposure,
            "births": births,
            "exposure": exposure,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True), np.concatenate(truths)


def _rates(history: _History, random: np.random.Generator) -> NDArray[np.float64]:
    """Years by ages: a beta curve on ages 14 to 51, plus the early hump."""
    tfr = _path(history.tfr) * np.exp(_wander(random, len(YEARS), 0.012))
    mean = (_path(history.mean_age) + _wander(random, len(YEARS), 0.04) - 14) / 37
    spread = _path((6.2, 6.0, 5.7, 5.2, 5.0, 5.0, 5.1, 5.1)) / 37
    size = mean * (1 - mean) / spread**2 - 1
    x = (AGES + 0.5 - 14) / 37
    main = x ** (mean * size - 1)[:, None] * (1 - x) ** ((1 - mean) * size - 1)[:, None]
    early = np.exp(-0.5 * ((AGES + 0.5 - 20) / 2.1) ** 2)
    share = history.early_share * _path((0, 0, 0, 0.15, 0.6, 1, 0.9, 0.55))[:, None]
    shape = (1 - share) * main / main.sum(axis=1, keepdims=True) + share * early / early.sum()
    return tfr[:, None] * shape


def _women(history: _History, random: np.random.Generator) -> NDArray[np.float64]:
    """Years by ages: cohorts of varying size, thinned slowly by age."""
    cohort = YEARS[:, None] - AGES
    cohorts = np.arange(cohort.min(), cohort.max() + 1)
    boom = 0.25 * np.exp(-0.5 * ((cohorts - 1960) / 10) ** 2)
    size = np.exp(0.003 * (cohorts - 1960) + boom + _wander(random, len(cohorts), 0.015))
    return np.round(history.women_per_age * size[cohort - cohorts[0]] * 0.999 ** (AGES - 15))


def _path(values: tuple[float, ...]) -> NDArray[np.float64]:
    """Join the turning points by straight lines and round off the corners."""
    window = np.hanning(11)
    line = np.interp(np.arange(YEARS[0] - 5, YEARS[-1] + 6), _TURNING_YEARS, values)
    return np.convolve(line, window / window.sum(), mode="valid")


def _wander(random: np.random.Generator, length: int, step: float) -> NDArray[np.float64]:
    """Shocks that fade by a fifth each year."""
    return np.convolve(random.normal(0, step, length), 0.8 ** np.arange(length))[:length]
