"""Repeat the study of Griggio (2014): Costa Rica from 1972, with both of its Gibbs samplers.

Each year uses 1,000 births drawn at random, and its prior follows from the year before. The
thesis found that its two models agree. This writes both posteriors and `comparison.csv`, and
fails unless they agree here too and the posterior mean age follows that of all the births.
"""

import argparse
import os
import sys
from pathlib import Path

import pandas as pd

import fertjax as fj

ITERATIONS = {"continuous": 10_000, "grouped": 5_000}
BURN_IN = 1_000
SHAPE = ["xi", "omega", "alpha"]


def study(births: pd.DataFrame, model: str, seed: int) -> fj.Posterior:
    """One model, as the thesis ran it. One seed gives both models the same births."""
    return fj.sample(
        births, model=model, sampler="gibbs", prior="griggio", sequential=True, subsample=1_000,
        age_offset=0, warmup=BURN_IN, draws=ITERATIONS[model] - BURN_IN, seed=seed,
    )  # fmt: skip


def compare(births: pd.DataFrame, posteriors: dict[str, fj.Posterior]) -> pd.DataFrame:
    """By year: the data's mean age, each model's estimates, and how far apart they are."""
    totals = births.assign(ages=births["age"] * births["births"]).groupby("year")
    table = (totals["ages"].sum() / totals["births"].sum()).to_frame("data_mean_age")
    first, second = (
        each.summary.pivot(index="year", columns="parameter") for each in posteriors.values()
    )
    for model, wide in zip(posteriors, (first, second), strict=True):
        table = table.join(wide["mean"][[*SHAPE, "mean_age"]].add_prefix(f"{model}_"))
    table["gap_in_sd"] = ((first["mean"] - second["mean"]) / first["sd"])[SHAPE].abs().max(axis=1)
    return table


def main() -> None:
    """Run the study and judge it."""
    data = Path(os.environ.get("FERTJAX_DATA", Path(__file__).parents[2] / "shared"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=data / "data/costa-rica/births.csv")
    parser.add_argument("--years", default="1972:2011")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("results/costa-rica"))
    options = parser.parse_args()
    try:
        births = fj.read(options.file, years=options.years)
        posteriors = {model: study(births, model, options.seed) for model in ITERATIONS}
        for model, posterior in posteriors.items():
            posterior.save(options.out / model)
    except fj.InputError as error:
        parser.error(str(error))
    table = compare(births, posteriors)
    table.to_csv(options.out / "comparison.csv")
    print(table.round(2).to_string())

    gap = table["gap_in_sd"].max()
    error = table["grouped_mean_age"] - table["data_mean_age"]
    print(f"\nThe models' posterior means differ by at most {gap:.2f} standard deviations.")
    print(
        f"The posterior mean age is {error.mean():+.2f} years from the data's on average and "
        f"{error.abs().max():.2f} at most; their correlation is "
        f"{table['grouped_mean_age'].corr(table['data_mean_age']):.2f}."
    )
    # The mean age of 1,000 births has a standard error of 0.2 years.
    if not (gap < 1 and error.abs().max() < 1):
        sys.exit("The thesis's findings do not hold.")


if __name__ == "__main__":
    main()
