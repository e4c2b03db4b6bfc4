"""How often cohort forecasts hold the truth on small, short, converted and damaged real series.

python -m benchmarks.forecast_checks [small short lexis damaged learning] [--quick] [--seed N]
"""

import argparse
import logging
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.measure import shared
from fertjax.cohort.methods import EVERY_METHOD
from tests.cohort import damage

Rows = Iterator[dict[str, Any]]


@cache
def database(lexis: str = "VV") -> pd.DataFrame:
    """The Human Fertility Database of 2014, with exposures where it has them."""
    exposure = None if lexis == "VH" else shared(f"data/hfd-2014/expos{lexis}.txt")
    return fj.read(shared(f"data/hfd-2014/asfr{lexis}.txt"), exposure=exposure)


def long_series(first: int) -> pd.DataFrame:
    """The populations whose data begin by this year, at the ages that matter."""
    table = database().query("14 <= age <= 49")
    return table[table.groupby("population")["year"].transform("min") <= first]


def small(random: np.random.Generator, quick: bool) -> Rows:
    """Births drawn for few women from real rates, against the cohorts of those rates."""
    source = long_series(1950)
    truth = damage.completed(source)
    for women in (10, 1000) if quick else (10, 30, 100, 300, 1000):
        tables = [(year, damage.sampled(source, women, random)) for year in range(1975, 2001, 5)]
        for method in ("schmertmann", "blend", "pooled"):
            found = [fj.forecast(table, year=year, method=method).cohorts for year, table in tables]
            rows = damage.judged(pd.concat(found), truth)
            bias = rows["cfr"].mean() / rows["truth"].mean() - 1
            yield {"women": women, "method": method, "bias": bias, **_shares(rows)}


def short(random: np.random.Generator, quick: bool) -> Rows:
    """Spans of 5 to 15 years, against the whole series' forecast and against what happened."""
    rates, totals = (shared(f"data/wpp-2024/{name}.txt") for name in ("percentASFR5", "tfr"))
    world = fj.read(rates, tfr=totals)
    sources = {
        "hfd-2014": database(),
        "hfd-2018": fj.read(shared("data/hfd-2018/asfrRR.txt")),
        "eurostat": fj.read(shared("data/eurostat/estat_demo_frate.tsv")),
        "wpp-2024": world[world["population"].isin(world["population"].unique()[::4])],
    }
    for name, source in sources.items():
        end, keys = source["year"].max(), ["population", "cohort"]
        # A surface of 100 cohorts holds every complete one as it was observed.
        final = fj.forecast(source, cohorts=100).cohorts.query("observed_ages == 30")
        found: dict[str, list[pd.DataFrame]] = {"whole series": [], "outcome": []}
        for year in [end - 10] if quick else range(end - 35, end + 1, 7):
            parts = damage.short_series(source, 60, year, random)
            whole, cut = (fj.forecast(table, year=year).cohorts for table in (source, parts))
            cut["population"] = cut["population"].str.rpartition(" ")[0]
            for against, truth in zip(found, (whole, final), strict=True):
                rows = damage.judged(cut, truth.set_index(keys)["cfr"])
                found[against].append(rows.assign(ok=(cut["status"] == "ok").mean()))
        for against, pieces in found.items():
            rows = pd.concat(pieces)
            yield {"data": name, "against": against, "ok": rows["ok"].mean(), **_shares(rows)}


def lexis(random: np.random.Generator, quick: bool) -> Rows:
    """The mean difference from the forecast of `VV`, in each band of five cohorts.

    A star marks a table without its exposures.
    """
    tables = {shape: database(shape) for shape in ("VV", "RR", "VH")}
    tables |= {f"{k}*": tables[k].drop(columns=["births", "exposure"]) for k in ("VV", "RR")}
    for year in (2010,) if quick else (1980, 1990, 2000, 2005, 2010, 2012):
        found = {name: fj.forecast(table, year=year).cohorts for name, table in tables.items()}
        band = (found["VV"]["cohort"] - found["VV"]["cohort"].min()) // 5
        for one, other in (("RR", "VV"), ("RR*", "VV*"), ("VH", "VV"), ("VV*", "VV")):
            change = (found[one]["cfr"] - found[other]["cfr"]).groupby(band).mean()
            yield {"year": year, "lexis": f"{one} - {other}", **change.to_dict()}


def damaged(random: np.random.Generator, quick: bool) -> Rows:
    """Every method on series with one to four faults; rows with a caution are left out."""
    found = []
    for year in (1994,) if quick else (1979, 1984, 1989, 1994, 1999, 2004):
        table, truth = damage.damaged_tables(long_series(1960), 50 if quick else 200, year, random)
        table, truth = fj.read(table), damage.completed(truth)
        for method in EVERY_METHOD:
            cohorts = fj.forecast(table, year=year, method=method).cohorts
            found.append(damage.judged(cohorts.query("caution == ''"), truth).assign(method=method))
    for method, rows in pd.concat(found).groupby("method", sort=False):
        # Where every rate is taken as exact there is no interval to hold anything.
        rows = rows.assign(holds=rows["holds"].where(rows["sd"] > 0).astype(float))
        far = {
            fault: rows["far"][rows["population"].str.contains(fault)] for fault in damage.FAULTS
        }
        worst = max(far, key=lambda fault: far[fault].mean())
        yield {"method": method, **_shares(rows), "worst": worst, "its far": far[worst].mean()}


def learning(random: np.random.Generator, quick: bool) -> Rows:
    """Priors from damaged tables, tried on whole series; and backtests of those tables."""
    source = long_series(1950)
    clean, found = damage.completed(source), []
    for _ in range(2 if quick else 20):
        faults = random.permutation(damage.FAULTS)[:4]
        table, truth = damage.damaged_tables(source, 30, 2009, random, faults)
        table, truth = fj.read(table), damage.completed(truth)
        try:
            prior, scores = fj.calibrate(table, year=1994), fj.backtest(table, years=1994)
        except fj.InputError as error:
            print(f"{' '.join(faults)}: {error}")
            continue
        found.append(damage.judged(scores.errors, truth).assign(verb="backtest"))
        for method in ("schmertmann", "blend"):
            cohorts = fj.forecast(source, year=1994, prior=prior, method=method).cohorts
            rows = damage.judged(cohorts.query("caution == '' and observed_ages < 30"), clean)
            found.append(rows.assign(verb="calibrate", method=method))
    for (verb, method), rows in pd.concat(found).groupby(["verb", "method"]):
        yield {"verb": verb, "method": method, **_shares(rows)}


def _shares(rows: pd.DataFrame) -> dict[str, Any]:
    return {"cohorts": len(rows), "coverage": rows["holds"].mean(), "far": rows["far"].mean()}


def main() -> None:
    checks = {check.__name__: check for check in (small, short, lexis, damaged, learning)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checks", nargs="*", help=f"any of {', '.join(checks)}; all by default")
    parser.add_argument("--quick", action="store_true", help="a small part of each check")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.getLogger("fertjax").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", fj.FertjaxWarning)
    for name in options.checks or checks:
        table = pd.DataFrame(checks[name](np.random.default_rng(options.seed), options.quick))
        print(f"{checks[name].__doc__}\n{table.round(4).to_string(index=False)}\n", flush=True)


if __name__ == "__main__":
    main()
