"""Reading beside a bare `pandas.read_csv`, and graduation beside a monotone spline."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

import fertjax as fj
from benchmarks.measure import Measurement, main, shared, timed
from fertjax.data.csv_text import write_csv


def regroup(table: pd.DataFrame) -> tuple[NDArray[np.float64], pd.DataFrame]:
    """The rates at 15 to 49 of the schedules that have them all, and their five-year means."""
    table = table[table["age"].between(15, 49) & (table["width"] == 1)]
    table = table[table.groupby(["population", "year"])["rate"].transform("count") == 35]
    rates = table["rate"].to_numpy()
    groups = table[::5].assign(width=5, rate=rates.reshape(-1, 5).mean(axis=1))
    return rates, groups[["population", "lexis", "year", "age", "width", "rate"]]


def monotone_spline(groups: pd.DataFrame) -> NDArray[np.float64]:
    """Differences of a PCHIP curve through the cumulated rates."""
    cumulated = np.cumsum(5 * groups["rate"].to_numpy().reshape(-1, 7), axis=1)
    spline = PchipInterpolator(np.arange(15, 51, 5), np.pad(cumulated, ((0, 0), (1, 0))), axis=1)
    return np.diff(spline(np.arange(15, 51)), axis=1).ravel()


def _reading(job: str, path: Path, repeats: int) -> list[Measurement]:
    ours, bare = [], []
    spaced: dict[str, Any] = {"skiprows": 2, "sep": r"\s+"} if path.suffix == ".txt" else {}
    for _ in range(repeats):  # In turns, so that both meet the same load.
        ours.append(timed(lambda: len(fj.read(path)))[0])
        bare.append(timed(lambda: len(pd.read_csv(path, **spaced)))[0])
    return [
        Measurement(job, "fertjax", min(ours), method="fj.read, to the checked and sorted table"),
        Measurement(job, "pandas.read_csv", min(bare), target=1 / 3, method="cells only"),
    ]


def _copies(path: Path, times: int, folder: Path) -> Path:
    """The pooled file with each population repeated under new codes."""
    lines = path.read_text().splitlines(keepends=True)
    with (folder / path.name).open("w") as target:
        target.writelines(lines[:3])
        for copy in range(times):
            target.writelines(f"P{copy}{line}" for line in lines[3:])
    return folder / path.name


def _graduation(job: str, path: Path) -> list[Measurement]:
    truth, groups = regroup(fj.read(path))
    rows = []
    for engine, work in (
        ("fertjax", lambda: fj.graduate(groups)["rate"].to_numpy()),
        ("monotone spline", lambda: monotone_spline(groups)),
    ):
        seconds, rates = timed(work, 3)
        error = 1000 * np.sqrt(np.mean((rates - truth) ** 2))
        accuracy = f"RMSE {error:.2f} per 1,000 over {len(groups) // 7:,} schedules"
        method = "ages 15 to 49 averaged in fives and split again"
        rows.append(Measurement(job, engine, seconds, accuracy=accuracy, method=method))
    return rows


def run(quick: bool) -> list[Measurement]:
    """Read the pooled HFD file, and ten million rows as published and tidy; graduate three sets."""
    pooled = shared("data/hfd-2018/asfrRR.txt")
    rows = _reading("Read the pooled HFD rates", pooled, 5 if quick else 15)
    rows += _graduation("Graduate the HFD", pooled)
    if not quick:
        rows += _graduation("Graduate Eurostat", shared("data/eurostat/estat_demo_frate.tsv"))
        rows += _graduation("Graduate Costa Rica", shared("data/costa-rica/births.csv"))
        with tempfile.TemporaryDirectory() as folder:
            large, tidy = _copies(pooled, 101, Path(folder)), Path(folder) / "tidy.csv"
            rows += _reading("Read ten million rows", large, 2)
            write_csv(fj.read(large), tidy)
            rows += _reading("Read ten million tidy rows", tidy, 2)
    return rows


if __name__ == "__main__":
    main(run)
