"""Ordinary damage to a series whose true rates are known, and how far forecasts then lie off."""

import numpy as np
import pandas as pd

KEYS = ["population", "lexis", "year", "age", "width"]
FAULTS = ("level", "tiny", "short", "early", "gaps", "ages", "periods", "unweighted", "zeros")


def completed(table):
    """The sum over ages 15 to 44 of each cohort, year − age, that has them all."""
    rows = table[table["age"].between(15, 44)]
    cohorts = rows.groupby(["population", (rows["year"] - rows["age"]).rename("cohort")])["rate"]
    return cohorts.sum()[cohorts.count() == 30]


def sampled(table, women, random):
    """What a population of so many women at each age would record."""
    births = random.poisson(table["rate"].fillna(0) * women).astype(float)
    return table.assign(rate=births / women, births=births, exposure=float(women))


def grouped(table, key):
    """Whole groups of five ages, or periods of five years."""
    table = table.assign(**{key: table[key] // 5 * 5})
    keys = KEYS + ["period_length"] * ("period_length" in table)
    groups = table.groupby(keys)
    sums = groups[[name for name in ("births", "exposure") if name in table]].sum()
    found = sums.assign(rate=groups["rate"].mean())[groups["rate"].count() == 5].reset_index()
    return found.assign(**{"width" if key == "age" else "period_length": 5})


def short_series(source, count, year, random):
    """Spans of 5 to 15 years; a third end up to 18 years before `year`. Names gain a number."""
    pool, parts = [rows for _, rows in source.groupby("population")], []
    for number in range(count):
        last = year - (number % 3 == 0) * random.integers(1, 19)
        rows = pool[random.integers(len(pool))]
        rows = rows[rows["year"].between(last - random.integers(4, 15), last)]
        parts.append(rows.assign(population=rows["population"] + f" {number}"))
    return pd.concat(parts, ignore_index=True)


def damage(series, year, random, faults):
    """One population's table up to `year` with these `FAULTS`, and its true rates."""
    series = series[[*KEYS, "rate"]]
    if "level" in faults:
        series = series.assign(rate=series["rate"] * random.choice([0.3, 0.5, 2, 2.5]))
    women = round(10 ** random.uniform(*((0.7, 3.5) if "tiny" in faults else (4, 6))))
    last = year - (random.integers(1, 16) if "early" in faults else 0)
    first = last - (random.integers(4, 25) if "short" in faults else 200)
    table = sampled(series[series["year"].between(first, last)], women, random)
    if "ages" in faults:
        table = grouped(table, "age")
    if "periods" in faults:
        table = grouped(table, "year")
    years = table["year"].unique()
    if "gaps" in faults and len(years):
        start = random.choice(years)
        lost = table["year"].between(start, start + random.integers(0, 8))
        table = table[~lost & (random.random(len(table)) > random.choice([0, 0.02, 0.2]))]
    if "zeros" in faults and len(years):
        table = table.copy()
        table.loc[table["year"] == random.choice(years[-12:]), ["rate", "births"]] = 0.0
    if "unweighted" in faults:
        table = table.assign(births=np.nan, exposure=np.nan)
    return table, series


def damaged_tables(source, count, year, random, faults=FAULTS):
    """`count` populations with one to four faults each, named by those; and their true rates."""
    pool, tables, truths = [rows for _, rows in source.groupby("population")], [], []
    for number in range(count):
        chosen = sorted(random.permutation(faults)[: random.integers(1, 5)])
        series = pool[random.integers(len(pool))].assign(population=f"{number} {' '.join(chosen)}")
        table, truth = damage(series, year, random, chosen)
        tables.append(table.assign(period_length=table.get("period_length", 1)))
        truths.append(truth)
    table = pd.concat(tables, ignore_index=True).astype({"period_length": "int64"})
    return table, pd.concat(truths, ignore_index=True)


def judged(cohorts, truth):
    """The `ok` cohorts whose `truth` is known: whether the interval `holds` it, or is `far` off.

    Far is both more than three standard deviations and more than 0.3 children.
    """
    rows = cohorts.join(truth.rename("truth"), on=["population", "cohort"]).dropna(subset="truth")
    rows = rows[rows["status"] == "ok"] if "status" in rows else rows
    miss = (rows["cfr"] - rows["truth"]).abs()
    holds = rows["truth"].between(rows["lower"], rows["upper"])
    return rows.assign(holds=holds, far=(miss > 3 * rows["sd"]) & (miss > 0.3))
