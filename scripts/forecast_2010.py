"""Forecast cohort fertility as of 2010 for the Human Fertility Database and Singapore.

python scripts/forecast_2010.py HFD_FOLDER SINGAPORE_CSV [--out DIR] [--figures png|svg|pdf]
"""

import argparse
from pathlib import Path

import pandas as pd

import fertjax as fj

YEAR = 2010
IN_FULL = ("Singapore", "USA")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("hfd", type=Path, help="the folder with asfrVV.txt and exposVV.txt")
    parser.add_argument("singapore", type=Path, help="SingStat's rates by five-year age group")
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--figures", choices=("png", "svg", "pdf"), default="png")
    options = parser.parse_args()
    try:
        study(options.hfd, options.singapore, options.out, options.figures)
    except fj.InputError as error:
        parser.exit(2, f"Error: {error}\n")


def study(hfd_folder: Path, singapore_file: Path, out: Path, figures: str) -> None:
    """Calibrate on the database, forecast both sources, and score earlier forecasts."""
    hfd = fj.read(hfd_folder / "asfrVV.txt", exposure=hfd_folder / "exposVV.txt")
    singapore = fj.read(singapore_file).assign(population="Singapore")
    both = pd.concat([hfd, singapore], ignore_index=True)

    # The published forecasts of 2010 rest on data that end in 2009.
    prior = fj.calibrate(hfd, year=YEAR - 1)
    ahead = fj.forecast(both[both["year"] < YEAR], year=YEAR, prior=prior)
    scores = fj.backtest(hfd)

    prior.save(out / "prior.json")
    ahead.save(out)
    scores.save(out)
    results = [ahead, prior, scores]
    shown = [name for name in IN_FULL if name in set(ahead.cohorts["population"])]
    page = fj.report.write_report(results, out / "report.html", population=shown)
    files = fj.report.write_figures(results, out / "figures", figures, population=shown)
    print(ahead.headline().to_string(index=False))
    print(f"Wrote {page} and {len(files)} figures in {out / 'figures'}")


if __name__ == "__main__":
    main()
