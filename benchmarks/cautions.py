"""How often a wrong fit lacks a caution, and how often a right one has one.

Real schedules, whose totals are known, are cut, thinned and grouped as ordinary tables are.
"""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import fertjax as fj
from benchmarks.measure import shared
from fertjax.data.series import schedule_keys

AGES = np.arange(12, 56)
WRONG = 0.1
FEW_MODELS = ["hadwiger", "pk2", "fgsn"]
# Each kind of table, as the steps that make it from a whole one.
DAMAGE = {
    "whole": (),
    "ending early": ("end",),
    "starting late": ("start",),
    "cut at both ends": ("start", "end"),
    "with gaps": ("gaps",),
    "grouped": ("group",),
    "grouped and cut": ("group", "cut"),
    "few births": ("thin",),
    "few births, grouped": ("thin", "group"),
    "few births, cut": ("thin", "cut"),
    "few births, rates alone": ("thin", "hide"),
    "few births, grouped, rates alone": ("thin", "group", "hide"),
}


def real_schedules() -> list[NDArray[np.float64]]:
    """For each source, its complete schedules by `AGES`."""
    world = fj.read(shared("data/wpp-2024/percentASFR5.txt"), tfr=shared("data/wpp-2024/tfr.txt"))
    tables = [
        fj.read(shared("data/hfd-2018/asfrRR.txt")),
        fj.read(shared("data/hfd-2014/asfrVH.txt")),
        fj.read(shared("data/hfd-germany/DEUTNPasfrRRbo.txt")),
        fj.read(shared("data/costa-rica/births.csv")),
        fj.graduate(world[world["year"].isin([1950, 1975, 2000, 2020])]),
    ]
    wide = [t.pivot(index=schedule_keys(t), columns="age", values="rate") for t in tables]
    return [
        each.dropna(subset=range(15, 50)).reindex(columns=AGES).fillna(0).to_numpy()
        for each in wide
    ]


def damaged(rates: NDArray[np.float64], kind: str, random: np.random.Generator) -> pd.DataFrame:
    """One schedule after the steps of `DAMAGE[kind]`, each of a random severity."""
    steps = [random.choice(["start", "end", "gaps"]) if s == "cut" else s for s in DAMAGE[kind]]
    first, last = [(12, 55), (15, 49)][random.integers(2)]
    age = np.arange(first, last + 1)
    rate, women = rates[age - AGES[0]], np.full(len(age), 1e6 / rates.sum())
    if "thin" in steps:
        # From 10 to 10,000 births, and a number of women that changes with age.
        pyramid = np.exp(random.normal(0, 0.02) * (age - 30))
        women = 10 ** random.uniform(1, 4) / rate.sum() * pyramid
        rate = random.poisson(rate * women) / women
    starts = np.arange(len(age))
    if "group" in steps:
        width = random.choice([2, 3, 5, 5, 5, 5, 10])
        starts = np.unique(((age - 15) // width), return_index=True)[1]
    width = np.diff(starts, append=len(age))
    births, women = np.add.reduceat(rate * women, starts), np.add.reduceat(women, starts)
    age, rate = age[starts], births / women
    keep = np.ones(len(age), dtype=bool)
    if "start" in steps:
        keep &= age >= random.integers(16, 31)
    if "end" in steps:
        keep &= age <= random.integers(22, 45)
    if "gaps" in steps and random.random() < 0.5:
        keep &= random.random(len(age)) > random.uniform(0.1, 0.7)
    elif "gaps" in steps:
        keep &= np.abs(age - random.integers(18, 42)) > random.integers(1, 8)
    known = np.nan if "hide" in steps else 1.0
    return pd.DataFrame(
        {
            "age": age,
            "width": width,
            "rate": np.where(keep, rate, np.nan),
            "births": np.where(keep, births * known, np.nan),
            "exposure": women * known,
        }
    )


def damaged_table(
    sources: Sequence[NDArray[np.float64]], kinds: Sequence[str], each: int, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A tidy table with `each` schedules of each kind, which is its population; and the truth."""
    random, pieces, truths = np.random.default_rng(seed), [], []
    for kind in kinds:
        for number in range(each):
            source = sources[number % len(sources)]
            rates, keys = source[random.integers(len(source))], {"population": kind, "year": number}
            pieces.append(damaged(rates, kind, random).assign(lexis="RR", **keys))
            mean_age = (AGES + 0.5) @ rates / rates.sum()
            truths.append(keys | {"true_tfr": rates.sum(), "true_mean_age": mean_age})
    return fj.read(pd.concat(pieces)), pd.DataFrame(truths)


def judged(table: pd.DataFrame, truth: pd.DataFrame, **options: Any) -> pd.DataFrame:
    """The measures of every `ok` fit, with the truth, `wrong` and `cautioned`."""
    with warnings.catch_warnings(action="ignore", category=fj.FertjaxWarning):
        rows = fj.fit(table, **options).measures.merge(truth).query("status == 'ok'")
    error = (rows["tfr"] / rows["true_tfr"] - 1).abs()
    return rows.assign(error=error, wrong=error > WRONG, cautioned=rows["caution"] != "")


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """By kind of table, and for all together."""
    rows = pd.concat([rows, rows.assign(population="all")])
    kinds, trusted = rows["population"], rows[~rows["cautioned"]]
    age_errors = (trusted["mean_age"] - trusted["true_mean_age"]).abs()
    wrong = rows["wrong"].groupby(kinds).sum()
    columns = {
        "fits": kinds.value_counts(),
        "% with a caution": 100 * rows["cautioned"].groupby(kinds).mean(),
        "wrong": wrong,
        "% of them without": 100 * trusted.groupby("population")["wrong"].sum() / wrong,
        "worst TFR without, %": 100 * trusted.groupby("population")["error"].max(),
        "worst mean age without": age_errors.groupby(trusted["population"]).max(),
    }
    return pd.DataFrame(columns).reindex([*DAMAGE, "all"]).dropna(subset="fits").round(1)


def graduation_errors(table: pd.DataFrame) -> pd.Series:
    """The worst faults of `graduate` on a table: each should be nothing, or rounding."""
    single, widths = fj.graduate(table), table["width"].to_numpy()
    means = np.add.reduceat(single["rate"].to_numpy(), np.cumsum(widths) - widths) / widths
    return pd.Series(
        {
            "error of a group's mean": np.nanmax(np.abs(means - table["rate"])),
            "groups lost or invented": (np.isnan(means) != table["rate"].isna()).sum(),
            "negative rates": (single["rate"] < 0).sum(),
        }
    )


def main() -> None:
    """Print the tables of docs/cautions.md."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few schedules and three models")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    each, models = (20, FEW_MODELS) if arguments.quick else (250, None)

    table, truth = damaged_table(real_schedules(), list(DAMAGE), each, arguments.seed)
    print("Least squares", scores(judged(table, truth, models=models)).to_csv(), sep="\n")
    counted = table[table["population"].isin([k for k in DAMAGE if "thin" in DAMAGE[k]])]
    by_poisson = judged(counted.dropna(subset="exposure"), truth, models=FEW_MODELS, loss="poisson")
    print("The Poisson loss", scores(by_poisson).to_csv(), sep="\n")
    print("graduate", graduation_errors(table).to_csv(header=False), sep="\n")
    with warnings.catch_warnings(action="ignore", category=fj.FertjaxWarning):
        fits = fj.fit(shared("data/hfd-2018/asfrRR.txt"), models)
    counts = fits.ranking.set_index("model")[["fits", "cautions"]]
    print("Cautions on hfd-2018", counts.to_csv(), sep="\n")


if __name__ == "__main__":
    main()
