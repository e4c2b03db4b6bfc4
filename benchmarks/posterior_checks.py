"""How far the posteriors of `sample` can be trusted: the tables of docs/sampling.md.

python -m benchmarks.posterior_checks coverage|convergence|calibration|agreement|damage
"""

import argparse
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import fertjax as fj
from benchmarks.measure import shared
from fertjax.curves import MODELS
from tests.bayes.damage import damaged, judge
from tests.bayes.reference import NAMES, fgsn_ranks, tempered_draws, two_modes

KEYS = ["population", "year"]
Rows = Iterator[dict[str, Any]]


def national(count: int | None, seed: int) -> pd.DataFrame:
    """Some schedules of the Human Fertility Database, at random, or all of them."""
    births, women = (shared(f"data/hfd-2014/{name}RR.txt") for name in ("births", "expos"))
    table = fj.read(births, exposure=women)
    series = table.groupby(KEYS).ngroup()
    return table[series.isin(np.random.default_rng(seed).permutation(series.max() + 1)[:count])]


def coverage(options: argparse.Namespace) -> Rows:
    """National schedules scaled to fewer births, with Poisson noise: their true rates are known."""
    table, random = (
        national(options.series or 200, options.seed),
        np.random.default_rng(options.seed),
    )
    table = table.assign(truth=table["births"] / table["exposure"])
    sums = (
        table.assign(ages=table["truth"] * (table["age"] + 0.5))
        .groupby(KEYS)[["truth", "ages"]]
        .sum()
    )
    truths = {"tfr": sums["truth"], "mean_age": sums["ages"] / sums["truth"]}
    for births in options.births or (30_000, 1_000, 100, 10_000):
        women = table["exposure"] * births / table.groupby(KEYS)["births"].transform("sum")
        small = table[[*KEYS, "age"]].assign(
            births=random.poisson(women * table["truth"]), exposure=women
        )
        for model in options.model or ("poisson", "overdispersed"):
            for curve in options.curve or [None]:
                posterior = fj.sample(small, model=model, curve=curve, draws=500)
                rates = posterior.curves.merge(table[[*KEYS, "age", "truth"]]).query(
                    "15 <= age <= 44"
                )
                squares = (rates[["fitted", "observed"]].sub(rates["truth"], axis=0) ** 2).mean()
                row = {"births": births, "model": model, "curve": curve or "default"}
                row["rates"] = _held(rates, rates["truth"])
                for name, truth in truths.items():
                    own = posterior.summary[posterior.summary["parameter"] == name]
                    row[name] = _held(own.set_index(KEYS), truth)
                yield row | {"error": (squares["fitted"] / squares["observed"]) ** 0.5}


def _held(rows: pd.DataFrame, truth: pd.Series) -> float:
    return float(truth.between(rows["lower"], rows["upper"]).mean())


def convergence(options: argparse.Namespace) -> Rows:
    """The share of national schedules whose status is `ok`, with the default chains."""
    table = national(options.series, options.seed)
    for curve in options.curve or MODELS:
        for model in options.model or ("poisson", "overdispersed"):
            posterior = fj.sample(table, model=model, curve=curve)
            own = posterior.summary[posterior.summary["parameter"].isin(MODELS[curve].names)]
            second = posterior.modes.query("mode == 2 and share >= 0.05")
            yield {
                "curve": curve,
                "model": model,
                "series": len(posterior.series),
                "ok": (posterior.series["status"] == "ok").mean(),
                "median_ess": int(own.groupby(KEYS)["ess"].min().median()),
                "two_modes": len(second) / len(posterior.series),
            }


def calibration(options: argparse.Namespace) -> Rows:
    """Simulation-based calibration of `fgsn`: the truth's rank among the draws must be uniform."""
    for births in options.births or (200, 20_000):
        for model in options.model or ("poisson", "overdispersed"):
            ranks, status = fgsn_ranks(model, births, options.series or 200, options.seed)
            p_values = {name: stats.kstest(ranks[name], "uniform").pvalue for name in ranks}
            held = ranks.apply(lambda each: each.between(0.05, 0.95)).mean(axis=None)
            row = {"births": births, "model": model, "ok": (status == "ok").mean(), "held": held}
            yield row | p_values


def agreement(options: argparse.Namespace) -> Rows:
    """`fgsn` on a posterior with two modes, beside a tempered sampler that starts at the prior."""
    table = two_modes()
    for model in options.model or ("poisson", "overdispersed"):
        names = NAMES[: 5 + (model == "overdispersed")]
        posterior = fj.sample(table, curve="fgsn", model=model, draws=10_000, seed=options.seed)
        ours = np.stack([posterior.draws[name].ravel() for name in names], axis=1)
        theirs = tempered_draws(table, len(names), 6_000, 10, options.seed)
        yield {
            "model": model,
            "shares": " ".join(f"{share:.3f}" for share in posterior.modes["share"]),
            "alpha_above_0": (ours[:, 3] > 0).mean(),
            "tempered": (theirs[:, 3] > 0).mean(),
            "means_apart_in_sd": (np.abs(ours.mean(0) - theirs.mean(0)) / ours.std(0)).max(),
            "sds_apart": np.abs(theirs.std(0) / ours.std(0) - 1).max(),
        }


def damage(options: argparse.Namespace) -> Rows:
    """Damaged tables: how often a row with no caution is far from the truth."""
    rates = national(None, options.seed).pivot(index=KEYS, columns="age", values="rate")
    table, truths = damaged(rates.dropna().to_numpy(), options.series or 800, options.seed)
    for model in options.model or ("poisson", "overdispersed"):
        for curve in options.curve or [None]:
            rows = judge(fj.sample(table, model=model, curve=curve), truths)
            trusted = rows[rows["trusted"]]
            if trusted["far"].any():
                print(trusted[trusted["far"]].loc[:, "population":"sd"].to_string())
            for kind, own in [*rows.groupby("damage"), ("all", rows)]:
                yield {
                    "model": model,
                    "curve": curve or "default",
                    "damage": kind,
                    "rows": len(own),
                    "trusted": int(own["trusted"].sum()),
                    "held": own["held"][own["trusted"]].mean(),
                    "far": int((own["far"] & own["trusted"]).sum()),
                    "far_but_flagged": int((own["far"] & ~own["trusted"]).sum()),
                }


def main() -> None:
    """Run one check, and print each row when it is known."""
    checks = {
        each.__name__: each for each in (coverage, convergence, calibration, agreement, damage)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--series", type=int, help="how many, at random")
    parser.add_argument("--births", type=int, nargs="+")
    parser.add_argument("--model", nargs="+")
    parser.add_argument("--curve", nargs="+")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.getLogger("fertjax").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", fj.FertjaxWarning)
    for row in checks[options.check](options):
        cells = (f"{k} {v:.3f}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items())
        print("  ".join(cells), flush=True)


if __name__ == "__main__":
    main()
