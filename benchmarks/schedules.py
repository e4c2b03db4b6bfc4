"""Schedules of many kinds on which to rank starts and to check the search."""

import zlib

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.measure import shared


def corpus() -> dict[str, pd.DataFrame]:
    """Tidy tables by name, thinned over the years, since neighbouring years are much alike."""
    eurostat = fj.read(shared("data/eurostat/estat_demo_frate.tsv"))
    world = fj.read(shared("data/wpp-2024/percentASFR5.txt"), tfr=shared("data/wpp-2024/tfr.txt"))
    world = _thinned(world[world["year"] < 2024], 25)
    national = [shared("data/costa-rica/births.csv"), shared("data/national/france.csv")]
    return {
        "HFD periods": _thinned(fj.read(shared("data/hfd-2018/asfrRR.txt")), 2),
        "HFD cohorts, many cut short": _thinned(fj.read(shared("data/hfd-2014/asfrVH.txt")), 4),
        "Eurostat": _thinned(eurostat, 4),
        "Costa Rica and France": pd.concat(map(fj.read, national)).drop(
            columns=["births", "exposure"]
        ),
        "WPP, five-year groups": world,
        "WPP split to single ages, with noise": _with_noise(fj.graduate(world)),
    }


def held_out(populations: pd.Series) -> np.ndarray:
    """A fixed half of the populations, which the ranking of starts never sees."""
    return np.array([zlib.crc32(name.encode()) % 2 == 1 for name in populations])


def _thinned(table: pd.DataFrame, every: int) -> pd.DataFrame:
    time = table["year" if "year" in table else "cohort"]
    return table[(time + pd.factorize(table["population"])[0]) % every == 0]


def _with_noise(table: pd.DataFrame) -> pd.DataFrame:
    """Poisson noise as from 3,000 to a million women of each age."""
    random = np.random.default_rng(0)
    series = table.groupby(["population", "year"]).ngroup().to_numpy()
    women = 10 ** random.uniform(3.5, 6, series.max() + 1)[series]
    return table.assign(rate=random.poisson(table["rate"] * women) / women)
