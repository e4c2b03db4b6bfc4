"""Ordinary damage to a table of rates, with the rates that followed as the truth."""

import numpy as np
import pandas as pd

KINDS = ("tiny", "short", "gappy", "grouped", "few ages", "high", "low", "no exposure", "periods")


def in_groups(table):
    groups = table.assign(age=table["age"] // 5 * 5, width=5)
    keys = ["population", "lexis", "year", "age", "width"]
    sums = groups.groupby(keys, as_index=False)[["births", "exposure"]].sum()
    return sums.assign(rate=sums["births"] / sums["exposure"])


def damaged(rates, cut, name, random):
    """One population's table up to `cut`, its later TFRs, and what was done to it."""
    kinds = set(random.choice(KINDS, random.integers(1, 4), replace=False))
    factor = 3 if "high" in kinds else 0.4 if "low" in kinds else 1
    women = int(10 ** random.uniform(1, 3.3)) if "tiny" in kinds else 500_000
    table = rates.loc[rates["age"].between(15, 44 if "few ages" in kinds else 49)]
    births = random.poisson(women * factor * table["rate"].to_numpy()).astype(float)
    table = table[["lexis", "year", "age", "width"]].assign(
        population=name, rate=births / women, births=births, exposure=float(women)
    )
    truth = table[table["year"] > cut].groupby("year")["rate"].sum()
    table = table[
        table["year"].between(cut - (random.integers(4, 9) if "short" in kinds else 39), cut)
    ]
    if "grouped" in kinds:
        table = in_groups(table)
    if "periods" in kinds and "short" not in kinds:
        start = cut - 4 - (cut - table["year"]) // 5 * 5
        keys = ["population", "lexis", "year", "age", "width"]
        table = table.assign(year=start).groupby(keys, as_index=False)[["births", "exposure"]].sum()
        table = table.assign(rate=table["births"] / table["exposure"], period_length=5)
    elif "gappy" in kinds:
        lost = table["year"].isin(random.choice(np.arange(cut - 20, cut), 6))
        table = table[~lost & (random.random(len(table)) > 0.03)]
    if "no exposure" in kinds:
        table = table.assign(births=np.nan, exposure=np.nan)
    return table, truth, ", ".join(sorted(kinds))


def sweep(source, count, seed, cuts):
    """Damaged copies of random populations in one table, and their truths."""
    random, tables, truths = np.random.default_rng(seed), [], []
    populations = [rows for _, rows in source.groupby("population")]
    while len(tables) < count:
        rates, cut = populations[random.integers(len(populations))], random.integers(*cuts)
        if set(range(cut - 39, cut + 2)) <= set(rates["year"]):
            table, truth, kinds = damaged(rates, cut, name := f"case {len(tables):04}", random)
            tables.append(table)
            truths.append(truth.reset_index(name="truth").assign(population=name, kinds=kinds))
    table = pd.concat(tables, ignore_index=True)
    lengths = table.get("period_length", pd.Series(1, table.index)).fillna(1).astype("int64")
    return table.assign(period_length=lengths), pd.concat(truths)
