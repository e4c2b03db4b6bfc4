"""Small-area rates by R's mgcv, and by the dense NumPy prototype that FERTJAX_DATA holds."""

import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.measure import shared, timed


class Run(NamedTuple):
    """A peer's work on one table."""

    seconds: float
    processor_seconds: float
    rate: np.ndarray
    """For each row of the table."""


def bam(table: pd.DataFrame) -> Run | None:
    """Only the call of `bam` is timed. None without R and mgcv."""
    probe = ["Rscript", "-e", "library(mgcv)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print("Skipping mgcv's bam: install R and r-cran-mgcv.", file=sys.stderr)
        return None
    cells = table[["year", "age", "births", "exposure"]].assign(
        population=pd.factorize(table["population"])[0]
    )
    with tempfile.TemporaryDirectory() as folder:
        asked, answered = Path(folder) / "births.csv", Path(folder) / "rates.csv"
        cells.to_csv(asked, index=False)
        script = Path(__file__).with_name("bam_areas.R")
        seconds, processor = subprocess.check_output(["Rscript", script, asked, answered]).split()
        return Run(float(seconds), float(processor), pd.read_csv(answered)["rate"].to_numpy())


def dense(table: pd.DataFrame) -> Run:
    """25 rounds of EM, each inverting one matrix over all years and coefficients for each area."""
    pooled = runpy.run_path(str(shared("prototypes/small_areas.py")))["pooled"]
    at = tuple(pd.factorize(table[key], sort=True)[0] for key in ("population", "year", "age"))
    births, women = np.zeros((2, *(index.max() + 1 for index in at)))
    births[at], women[at] = table["births"], table["exposure"]
    began = time.process_time()
    seconds, rates = timed(lambda: pooled(births, women))
    return Run(seconds, time.process_time() - began, rates[at])
