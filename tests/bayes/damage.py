"""Ordinary tables with something wrong, whose true TFR and mean age are known."""

import numpy as np
import pandas as pd

DAMAGE = ("none", "tiny", "short", "gappy", "grouped", "unfinished", "high", "low")


def damaged(schedules, count, seed):
    """A table of `count` series, drawn from true rates at ages 12 to 55, and their truths."""
    random, tables, truths = np.random.default_rng(seed), [], []
    for number in range(count):
        kind, rates = DAMAGE[number % len(DAMAGE)], schedules[random.integers(len(schedules))]
        ages, width = np.arange(12, 56), 1
        tfr = {"high": random.uniform(7, 10), "low": 10 ** random.uniform(-2, -0.3)}
        rates = rates * tfr.get(kind, rates.sum()) / rates.sum()
        births = 10 ** (random.uniform(0.5, 1.6) if kind == "tiny" else random.uniform(2, 5))
        women = 1 - random.uniform(0, 0.015) * (ages - 12)
        women *= births / (women @ rates)
        rows = pd.DataFrame(
            {"age": ages, "births": random.poisson(women * rates), "exposure": women}
        )
        if kind == "short":
            rows = rows[rows["age"].between(random.integers(14, 22), random.integers(36, 48))]
        elif kind == "gappy":
            rows.loc[random.random(len(rows)) < random.uniform(0.03, 0.4), "births"] = np.nan
        elif kind == "unfinished":
            rows = rows[rows["age"] < random.integers(22, 45)]
        elif kind == "grouped":
            rows, width = rows[rows["age"].between(15, 49)], 5
            rows = rows.groupby(rows["age"] // 5 * 5)[["births", "exposure"]].sum().reset_index()
        name = f"{kind} {number}"
        tables.append(rows.assign(population=name, year=2000, width=width))
        for parameter, value in (
            ("tfr", rates.sum()),
            ("mean_age", (ages + 0.5) @ rates / rates.sum()),
        ):
            truths.append(
                {"population": name, "damage": kind, "parameter": parameter, "truth": value}
            )
    return pd.concat(tables, ignore_index=True), pd.DataFrame(truths)


def judge(posterior, truths):
    """Each truth beside its row. `far` is over 4 sd from it, and over 2% (TFR) or 0.2 years."""
    rows = truths.merge(posterior.summary)
    error = (rows["mean"] - rows["truth"]).abs()
    slight = np.where(rows["parameter"] == "tfr", 0.02 * rows["truth"], 0.2)
    return rows.assign(
        trusted=(rows["status"] == "ok") & (rows["caution"] == ""),
        held=rows["truth"].between(rows["lower"], rows["upper"]),
        far=(error > 4 * rows["sd"]) & (error > slight),
    )
