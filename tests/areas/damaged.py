"""Damaged but ordinary tables of small areas whose true rates are known.

No table comes from the model of `smooth`: areas are shifted, stretched and scaled copies of a
national surface, or other countries altogether. `benchmarks/smoothing_sweep.py` uses real surfaces.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import fertjax as fj

AGES = np.arange(15, 50)
KINDS = (
    "plain",
    "tiny",
    "short",
    "gappy",
    "grouped",
    "unfinished",
    "high",
    "low",
    "lopsided",
    "mixed",
)


class Case(NamedTuple):
    table: pd.DataFrame
    truth: pd.DataFrame
    """`population year age width true_rate`, also for the cells that the table lacks."""


def damaged(kind, surfaces, random, *, areas, years, grouped=False):
    """`surfaces` are arrays of year × age. Where `kind` is `mixed`, each area follows its own."""

    def stretch():
        surface = surfaces[random.integers(len(surfaces))]
        first = random.integers(len(surface) - years + 1)
        return surface[first : first + years]

    years = 1 if kind == "short" else years
    national, unlike = stretch(), random.uniform(0.3, 1.5)
    rates = np.array(
        [stretch() if kind == "mixed" else _vary(national, random, unlike) for _ in range(areas)]
    )
    if kind in ("high", "low"):
        rates *= {"high": 7.0, "low": 0.8}[kind] / national.sum(axis=1).mean()
    fewest, most = (2, 15) if kind == "tiny" else (15, 14_000)
    size = np.exp(random.uniform(np.log(fewest), np.log(most), areas))
    if kind == "lopsided":
        size = np.append(5e6, random.uniform(5, 60, areas - 1))
    women = random.gamma(20, 1 / 20, rates.shape) * np.exp(-0.01 * (AGES - 15))
    women *= (size / (women * rates).sum(axis=2).mean(axis=1))[:, None, None]

    width = 5 if grouped or kind == "grouped" else 1
    expected, women = (
        x.reshape(areas, years, -1, width).sum(axis=3) for x in (rates * women, women)
    )
    area, year, group = np.indices(women.shape).reshape(3, -1)
    table = pd.DataFrame(
        {
            "population": [f"Area {number:03}" for number in area],
            "region": [f"Region {number % 3}" for number in area],
            "lexis": "RR",
            "year": 2000 + year,
            "age": AGES[::width][group],
            "width": width,
            "rate": np.nan,
            "births": random.poisson(expected).ravel().astype(float),
            "exposure": women.ravel(),
        }
    )
    truth = table[["population", "year", "age", "width"]].assign(
        true_rate=(expected / women).ravel()
    )
    table = table.assign(rate=table["births"] / table["exposure"])
    if random.random() < 0.5:
        table = table.drop(columns="region")
    if kind == "gappy":
        lost = random.random(women.shape) < 0.1
        lost |= (random.random((areas, years, 1)) < 0.2) & (
            np.arange(years) % (years - 1 or 1) > 0
        )[:, None]
        table.loc[random.random(len(table)) < 0.05, ["rate", "births", "exposure"]] = np.nan, 0, 0
        table = table[~lost.ravel()]
    if kind == "unfinished":
        last_age = np.where(random.random(areas) < 0.5, random.integers(24, 45, areas), 99)
        table = table[(year < years - 1) | (table["age"] < last_age[area])]
    return Case(table.reset_index(drop=True), truth)


def _vary(surface, random, unlike):
    """Move the ages, widen them and scale the level, each by an amount that wanders."""
    shift, widen, level = (
        unlike * sd * (random.standard_t(8) + np.cumsum(random.normal(0, 0.15, len(surface))))
        for sd in (0.8, 0.04, 0.12)
    )
    ages = 28 + (AGES - 28 - shift[:, None]) * np.exp(-widen[:, None])
    padded = np.log(surface.clip(1e-5))
    padded = np.column_stack([padded[:, 0] - 8, padded, padded[:, -1] - 4])
    moved = [np.interp(x, [5, *AGES, 59], row) for x, row in zip(ages, padded, strict=True)]
    return np.exp(moved + level[:, None])


def judged(case):
    """The ok rows of `rates` and `summary`, with `held` and `gross`.

    A gross error is of more than four standard deviations, and more than a tenth of the TFR or
    of the area's highest rate.
    """
    result = fj.smooth(case.table)
    rates = result.rates.merge(case.truth, validate="1:1")
    by_year = rates.assign(part=rates["true_rate"] * rates["width"]).groupby(["population", "year"])
    true_tfr = by_year["part"].sum().to_numpy()
    peak = by_year["true_rate"].transform("max")
    return _judge(rates, "rate", rates["true_rate"], peak), _judge(
        result.summary, "tfr", true_tfr, true_tfr
    )


def _judge(rows, column, truth, scale):
    error = (rows[column] - truth).abs()
    return rows.assign(
        truth=truth,
        held=(rows["lower"] <= truth) & (truth <= rows["upper"]),
        gross=~(error <= np.maximum(4 * rows["sd"], 0.1 * scale)),
    )[rows["status"] == "ok"]
