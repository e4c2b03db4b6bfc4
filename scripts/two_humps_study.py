"""The probability that fertility has two humps, year by year: the USA, and England and Wales.

python scripts/two_humps_study.py BIRTHS_FILE EXPOSURE_FILE [--years FIRST:LAST] [--out DIR]
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import fertjax as fj

NAMES = {"USA": "USA", "GBRTENW": "England and Wales"}
CURVES = ("fgsn", "pk2")


def study(births: pd.DataFrame, out: Path, curves: tuple[str, ...] = CURVES) -> pd.DataFrame:
    """Sample each curve, and write its results, the comparison by year, and one figure."""
    births = births.assign(population=births["population"].replace(NAMES))
    posteriors = [fj.sample(births, curve=curve, model="overdispersed") for curve in curves]
    figure = Figure(figsize=(4.5 * len(curves), 3.2), layout="constrained")
    for posterior, curve, ax in zip(
        posteriors, curves, figure.subplots(1, len(curves)), strict=True
    ):
        posterior.save(out / curve)
        fj.report.plot_moment(posterior, "two_humps", ax=ax).set_title(curve, loc="right")
    figure.savefig(out / "two-humps.png", dpi=110)

    columns = ["population", "year", "curve", "two_humps"]
    table = fj.bayes.compare(posteriors).merge(pd.concat(p.series[columns] for p in posteriors))
    table.to_csv(out / "two-humps.csv", index=False)
    return table


def main() -> None:
    """Run the study, and print the years in which two humps are likelier than one."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("births", type=Path, help="birthsRR.txt of the Human Fertility Database")
    parser.add_argument("exposure", type=Path, help="its exposRR.txt")
    parser.add_argument("--years", default="1980:2011")
    parser.add_argument("--out", type=Path, default=Path("results/two-humps"))
    options = parser.parse_args()
    try:
        births = fj.read(
            options.births, exposure=options.exposure, population=list(NAMES), years=options.years
        )
        table = study(births, options.out)
    except fj.InputError as error:
        parser.exit(2, f"Error: {error}\n")
    for (population, curve), rows in table.groupby(["population", "curve"]):
        years = " ".join(map(str, rows.loc[rows["two_humps"] > 0.5, "year"])) or "none"
        best = (rows["rank"] == 1).sum()
        print(f"{population}, {curve} (best in {best} of {len(rows)} years): {years}")
    print(f"Wrote {options.out}")


if __name__ == "__main__":
    main()
