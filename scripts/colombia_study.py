"""Smooth the births of Colombia's municipalities, and join them into departments.

This writes both results with their reports, and `small-areas.png`, the figure of the manual. It
prints the figures that the manual gives.
"""

import argparse
import os
from pathlib import Path

from matplotlib.figure import Figure

import fertjax as fj
from fertjax import report

ROOT = Path(__file__).parent.parent
SMALL_TOWN = "15114 Busbanzá"
SIZES = {"under 30": (0, 30), "30 to 299": (30, 300), "300 or more": (300, float("inf"))}


def figure(areas: fj.Smoothed) -> Figure:
    """All municipalities, and one small one."""
    sheet = Figure(figsize=(10, 6.4), layout="constrained")
    ranking, shrinkage, schedule, trend = sheet.subplots(2, 2).ravel()
    report.plot_ranking(areas, ax=ranking)
    report.plot_shrinkage(areas, ax=shrinkage)
    report.plot_area(areas, population=SMALL_TOWN, ax=schedule)
    report.plot_area_trend(areas, population=SMALL_TOWN, ax=trend)
    return sheet


def describe(areas: fj.Smoothed, departments: fj.Smoothed) -> None:
    """Print what smoothing does at each size of municipality, and what it learnt."""
    summary = areas.summary
    steps = summary.groupby("population")[["observed_tfr", "tfr"]].diff().abs()
    for name, (fewest, most) in SIZES.items():
        rows = summary[
            summary["births"].between(fewest, most, "left") & (summary["status"] == "ok")
        ]
        raw, smoothed = steps.loc[rows.index].median()
        print(
            f"{name} births: {len(rows):,} schedules; the TFR moves by {raw:.2f} a year raw and "
            f"{smoothed:.2f} smoothed; interval {(rows['upper'] - rows['lower']).median():.2f} "
            f"wide; shrinkage {rows['shrinkage'].median():.2f}"
        )
    print(summary.groupby("status")["population"].agg(["size", "nunique"]))
    print(summary.groupby("year")["standard_tfr"].first().iloc[[0, -1]])
    print(areas.variances.round(3), departments, sep="\n")


if __name__ == "__main__":
    folder = Path(os.environ.get("FERTJAX_DATA", ROOT.parent / "shared"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", default=folder / "data/small-areas/colombia.csv.gz")
    parser.add_argument("--out", type=Path, default=Path("results/colombia"))
    options = parser.parse_args()
    areas = fj.smooth(options.file)
    departments = areas.aggregate("region")
    for result, out, shown in [
        (areas, options.out, SMALL_TOWN),
        (departments, options.out / "region", None),
    ]:
        result.save(out)
        report.write_report(result, out / "report.html", population=shown)
    figure(areas).savefig(options.out / "small-areas.png", dpi=100)
    describe(areas, departments)
