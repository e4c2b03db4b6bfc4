"""How often the intervals of `smooth` hold known rates: python -m benchmarks.smoothing_sweep"""

import argparse
import logging
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.measure import shared
from tests.areas.damaged import AGES, KINDS, damaged, judged

UNSEEN = ["DNK", "ESP", "ITA", "POL"]
"""In the HFD of 2018, and in neither source of the prior."""
BIRTHS = (100, 1000, 10_000, 30_000)


def _sources() -> dict[str, pd.DataFrame]:
    hfd = fj.read(shared("data/hfd-2018/asfrRR.txt"), population=UNSEEN)
    costa_rica = fj.read(shared("data/costa-rica/births.csv"))
    return {"HFD": hfd.assign(exposure=1.0), "Costa Rica": costa_rica}


def _noisy(rows: pd.DataFrame, births: int, random: np.random.Generator) -> pd.DataFrame:
    women = rows["exposure"] * births / (rows["exposure"] @ rows["rate"])
    drawn = random.poisson(women * rows["rate"]).astype(float)
    return rows.assign(rate=drawn / women, births=drawn, exposure=women)


def single_schedules(count: int) -> Iterator[dict[str, object]]:
    """National schedules, each scaled down and smoothed alone; judged at ages 15 to 44."""
    for name, table in _sources().items():
        schedules = [rows for _, rows in table.groupby(["population", "year"])]
        for births in BIRTHS:
            random, found = np.random.default_rng(births), []
            for index in random.permutation(len(schedules))[:count]:
                rates = fj.smooth(_noisy(schedules[index], births, random)).rates
                found.append(rates.assign(truth=schedules[index]["rate"].to_numpy()))
            yield {"source": name, "births": births, "schedules": len(found)} | _scores(found)


def _scores(found: list[pd.DataFrame]) -> dict[str, object]:
    rows = pd.concat(found).query("15 <= age <= 44")
    ours, raw = (((rows[name] - rows["truth"]) ** 2).sum() for name in ("rate", "observed_rate"))
    held = rows["truth"].between(rows["lower"], rows["upper"]).mean()
    return {"held": held, "error / raw": np.sqrt(ours / raw)}


def split_groups(count: int) -> Iterator[dict[str, object]]:
    """The same schedules in five-year groups, smoothed to single ages."""
    for name, table in _sources().items():
        table = table[table["age"].isin(AGES)]
        schedules = [rows for _, rows in table.groupby(["population", "year"])]
        for births in (100, 30_000):
            random, found = np.random.default_rng(births), []
            for index in random.permutation(len(schedules))[:count]:
                single = _noisy(schedules[index], births, random)
                sums = single[["births", "exposure"]].to_numpy().reshape(-1, 5, 2).sum(axis=1).T
                groups = single[::5].assign(
                    width=5, rate=sums[0] / sums[1], births=sums[0], exposure=sums[1]
                )
                truth = {"truth": schedules[index]["rate"], "observed_rate": single["rate"]}
                rates = fj.smooth(groups, single_ages=True).rates
                found.append(rates.assign(**{k: v.to_numpy() for k, v in truth.items()}))
            yield {"source": name, "births": births, "schedules": len(found)} | _scores(found)


def damaged_tables(count: int) -> Iterator[dict[str, object]]:
    """`count` tables of each kind, of 1 to 60 areas and 2 to 12 years."""
    surfaces = [
        rows.pivot(index="year", columns="age", values="rate")[AGES].to_numpy()
        for table in _sources().values()
        for _, rows in table.groupby("population")
    ]
    for number, kind in enumerate(KINDS):
        found, schedules = [], 0
        for seed in range(count):
            random = np.random.default_rng([number, seed])
            areas, years = (1, 2, 3, 5, 10, 20, 60)[seed % 7], random.choice([2, 5, 12])
            case = damaged(kind, surfaces, random, areas=areas, years=years)
            found.append([rows.assign(table=seed) for rows in judged(case)])
            schedules += len(case.truth.drop_duplicates(["population", "year"]))
        rates, summary = map(pd.concat, zip(*found, strict=True))
        rates = rates[rates["age"] <= 44]
        yield {
            "kind": kind,
            "schedules": schedules,
            "ok": len(summary) / schedules,
            "rates held": rates.groupby("table")["held"].mean().mean(),
            "TFR held": summary.groupby("table")["held"].mean().mean(),
            "gross rates": rates["gross"].sum(),
            "of": len(rates),
            "gross TFR": summary["gross"].sum(),
        }


if __name__ == "__main__":
    sweeps = {each.__name__: each for each in (single_schedules, split_groups, damaged_tables)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=sweeps, action="append", help="run this part")
    parser.add_argument("--count", type=int, default=56, help="tables for each row")
    options = parser.parse_args()
    logging.getLogger("fertjax").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", fj.FertjaxWarning)
    for name in options.only or sweeps:
        scores = pd.DataFrame(sweeps[name](options.count))
        print(f"{name}\n{scores.round(3).to_string(index=False)}\n", flush=True)
