"""Schedules of many kinds on which to rank starts and to check the search."""

import zlib

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.measure import shared

FILES = {
    "hfd-2018": "data/hfd-2018/asfrRR.txt",
    "Eurostat": "data/eurostat/estat_demo_frate.tsv",
    "WPP": "data/wpp-2024/percentASFR5.txt",
    "HFD cohorts": "data/hfd-2014/asfrVH.txt",
}


def published(name: str) -> pd.DataFrame:
    """The whole of a table in `FILES`."""
    return fj.read(
        shared(FILES[name]), tfr=shared("data/wpp-2024/tfr.txt") if name == "WPP" else None
    )


def corpus() -> dict[str, pd.DataFrame]:
    """Tidy tables by name, thinned over the years, since neighbouring years are much alike."""
    world = thinned(published("WPP"), 25)
    national = [shared("data/costa-rica/births.csv"), shared("data/national/france.csv")]
    return {
        "HFD periods": thinned(published("hfd-2018"), 2),
        "HFD cohorts, many cut short": thinned(published("HFD cohorts"), 4),
        "Eurostat": thinned(published("Eurostat"), 4),
        "Costa Rica and France": pd.concat(map(fj.read, national)).drop(
            columns=["births", "exposure"]
        ),
        "WPP, five-year groups": world,
        "WPP split to single ages, with noise": with_noise(fj.graduate(world)),
    }


def held_out(populations: pd.Series) -> np.ndarray:
    """A fixed half of the populations, from which no starts are learned."""
    return np.array([zlib.crc32(name.encode()) % 2 == 1 for name in populations])


def thinned(table: pd.DataFrame, every: int) -> pd.DataFrame:
    """Each population's schedules so many years apart."""
    time = table["year" if "year" in table else "cohort"]
    return table[(time + pd.factorize(table["population"])[0]) % every == 0]


def with_noise(table: pd.DataFrame) -> pd.DataFrame:
    """Poisson noise as from 3,000 to a million women of each age."""
    random = np.random.default_rng(0)
    series = table.groupby(["population", "year"]).ngroup().to_numpy()
    women = 10 ** random.uniform(3.5, 6, series.max() + 1)[series]
    return table.assign(rate=random.poisson(table["rate"] * women) / women)


def sampled(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """So many schedules, drawn at random with a fixed seed."""
    series = table.groupby(["population", "year" if "year" in table else "cohort"]).ngroup()
    return table[series.isin(np.random.default_rng(0).permutation(series.max() + 1)[:count])]
