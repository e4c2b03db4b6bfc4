"""The ten curves by R's minpack.lm and by Optimistix, from the same starts as SciPy."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import timed
from benchmarks.peers.scipy_curves import BOXES, moment_start
from fertjax.runtime.devices import enable_x64

Timed = tuple[float, pd.DataFrame]


def _jobs(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for (population, year), schedule in table.groupby(["population", "year"]):
        x, rates = schedule["age"].to_numpy() + 0.5, schedule["rate"].to_numpy()
        for model, box in BOXES.items():
            start = moment_start(model, x, rates)
            rows.append((population, year, model, x, rates, start, *np.transpose(box)))
    columns = ["population", "year", "model", "x", "rates", "start", "lower", "upper"]
    return pd.DataFrame(rows, columns=columns)


def minpack(table: pd.DataFrame) -> Timed | None:
    """Seconds in R's loop over the fits, and their SSR; None without R."""
    probe = ["Rscript", "-e", "library(minpack.lm)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print("Skipping minpack.lm: install R and r-cran-minpack.lm.", file=sys.stderr)
        return None
    jobs = _jobs(table)
    texts = jobs.iloc[:, 3:].map(lambda numbers: " ".join(map(str, numbers)))
    with tempfile.TemporaryDirectory() as folder:
        asked, answered = Path(folder) / "jobs.csv", Path(folder) / "ssr.csv"
        pd.concat([jobs["model"], texts], axis=1).to_csv(asked, index=False)
        script = Path(__file__).with_name("minpack_curves.R")
        seconds = subprocess.check_output(["Rscript", script, asked, answered])
        return float(seconds), jobs.assign(ssr=pd.read_csv(answered)["ssr"])


def optimistix(table: pd.DataFrame) -> Timed | None:
    """Warm seconds of Levenberg-Marquardt under `vmap`, and the SSR; None if not installed."""
    if not find_spec("optimistix"):
        print("Skipping Optimistix: install the `bench` extra.", file=sys.stderr)
        return None

    total, pieces = 0.0, []
    with enable_x64(True):
        for model, jobs in _jobs(table).groupby("model"):
            arrays = [np.stack(list(jobs[name])) for name in ("x", "rates", "start")]
            solve = _optimistix_solver(str(model))
            seconds, ssr = timed(lambda s=solve, a=arrays: np.asarray(s(*a)), repeats=2)
            total += seconds
            pieces.append(jobs.assign(ssr=ssr))
    return total, pd.concat(pieces)


def _optimistix_solver(model: str) -> Callable[..., Any]:
    import jax
    import lineax
    import optimistix as optx

    from fertjax.curves import MODELS
    from fertjax.runtime.devices import batch_size

    lower, upper = np.transpose(BOXES[model])
    solver = optx.LevenbergMarquardt(1e-6, 1e-8, linear_solver=lineax.Normal(lineax.Cholesky()))

    def one(job: tuple[Any, Any, Any]) -> Any:
        x, rates, start = job

        # It has no bounds, so it works on logits.
        def residuals(logits: Any, _: None) -> Any:
            params = lower + (upper - lower) * jax.nn.sigmoid(logits)
            return MODELS[model].function(x, *params) - rates

        logits = jax.scipy.special.logit((start - lower) / (upper - lower))
        found = optx.least_squares(residuals, solver, logits, max_steps=100, throw=False)
        return (residuals(found.value, None) ** 2).sum()

    return jax.jit(lambda *jobs: jax.lax.map(one, jobs, batch_size=batch_size(cpu=8, gpu=4096)))
