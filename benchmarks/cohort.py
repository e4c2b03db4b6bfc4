"""Calibration and cohort forecasts on the Human Fertility Database of 2014, beside their peers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.measure import Measurement, first_calls, in_turns, main, shared, timed
from benchmarks.peers import cohort as peers
from fertjax.cohort.methods import METHODS
from tests.cohort import dense

YEAR = 2010
BORN = range(YEAR - 54, YEAR - 14)
VALUES = {"cohorts": "cfr", "rates": "rate", "periods": "tfr", "differences": "difference"}
FLOPS = 3 * 1050 * 150**2
"""n b² for the Cholesky factor of n cells with bandwidth b, and 2 n b² for the inverse's band."""


def run(quick: bool) -> list[Measurement]:
    """Every job; `quick` times fewer steps of the peers and grows less far."""
    table = _table()
    return [
        *_calibration(table, quick),
        *_forecasts(table, quick),
        *_growth(table, quick),
        _memory(100 if quick else 1000),
    ]


def _table() -> pd.DataFrame:
    return fj.read(shared("data/hfd-2014/asfrVV.txt"), exposure=shared("data/hfd-2014/exposVV.txt"))


def _surfaces(table: pd.DataFrame, cohorts: range, **options: Any) -> np.ndarray:
    groups = table.groupby("population")
    return np.array([dense.surface(rows, cohorts, **options) for _, rows in groups])


def _warm(work: Callable[[], Any]) -> tuple[float, Any]:
    work()
    return timed(work, repeats=7)


def _floor(job: str, passes: int, what: str) -> Measurement:
    matrix = np.random.default_rng(0).normal(size=(2000, 2000))
    other = matrix.copy()
    rate = 2 * len(matrix) ** 3 / timed(lambda: matrix @ other, repeats=3)[0]
    method = (
        f"{FLOPS / 1e6:.0f} Mflop for each of {passes} {what}, at the {rate / 1e9:.0f} Gflop/s "
        "of a large matrix product on all cores"
    )
    return Measurement(job, "floor", passes * FLOPS / rate, method=method)


def _calibration(table: pd.DataFrame, quick: bool) -> list[Measurement]:
    job, steps = "Calibration on hfd-2014", 3 if quick else 30
    warm, prior = _warm(partial(fj.calibrate, table, methods=METHODS))
    _, shape, variances = dense.learn(_surfaces(table, range(1900, 1950)))
    parts, targets = dense.penalties(shape, variances, 40), np.repeat([27.0, 30.0], [30, 60])
    seconds, weights = timed(lambda: peers.dense_weights(parts, targets, 153, steps))

    def accuracy(weights: np.ndarray) -> str:
        miss = np.abs(dense.traces(parts, weights, 153) - targets).max()
        return f"dense traces within {miss:.0e} of their targets"

    passes = prior.iterations["iteration"].nunique()
    return [
        Measurement(
            job,
            "fertjax",
            warm,
            **first_calls(prepare, "calibrate"),
            accuracy=accuracy(prior.weights["weight"].to_numpy()),
            method=f"table in, prior out: {passes} steps, and the error scales of three methods",
        ),
        Measurement(
            job,
            "dense NumPy",
            seconds * 30 / steps,
            accuracy=accuracy(weights),
            target=40,
            method="30 eigendecompositions of K" + (f", scaled up from {steps}" if quick else ""),
        ),
        _floor(job, passes, "steps"),
    ]


def _forecasts(table: pd.DataFrame, quick: bool) -> list[Measurement]:
    rates, women = (_surfaces(table, BORN, column=c, until=YEAR) for c in ("rate", "exposure"))
    job, count = f"Cohort forecast of {len(rates)} populations", 5 if quick else len(rates)
    forecast = partial(fj.forecast, table, year=YEAR)
    result = forecast()
    ours = result.cohorts[["cfr", "sd"]].to_numpy().reshape(-1, len(BORN), 2).transpose(0, 2, 1)
    prior = fj.Prior.shipped()
    _, shape, variances = prior.penalties()
    matrix = dense.precision(dense.penalties(shape, variances, 40), prior.weights["weight"])

    # The peers do less for the populations with gaps in their first cohorts, and differ there.
    whole = np.isfinite(rates[:, : peers.FREE + 1]).all(axis=(1, 2))

    inverses = partial(map, partial(peers.dense_forecast, matrix), rates[:count], women[:count])
    banded = partial(peers.banded_tables, peers.as_band(matrix, 30), table, YEAR)
    (warm, _), (banded_seconds, tables), (dense_seconds, found) = in_turns(
        1 if quick else 3, (forecast, 7), (banded, 7), (lambda: list(inverses()), 1)
    )
    dense_gap = np.abs(found - ours[:count, :, peers.FREE :])[whole[:count]].max()
    banded_gap = max(
        np.abs(tables[name][column] - getattr(result, name)[column])
        .to_numpy()
        .reshape(len(rates), -1)[whole]
        .max()
        for name, value in VALUES.items()
        for column in (value, "sd")
    )

    return [
        Measurement(
            job,
            "fertjax",
            warm,
            **first_calls(prepare, "forecast"),
            method="table in; rates, CFR, differences and TFR out, all with their sd",
        ),
        Measurement(
            job,
            "dense NumPy",
            dense_seconds * len(rates) / count,
            accuracy=f"CFR and sd within {dense_gap:.0e} of fertjax",
            target=20,
            method="one inverse for each" + f", scaled up from {count} populations" * quick,
        ),
        Measurement(
            job,
            "SciPy banded LAPACK",
            banded_seconds,
            accuracy=f"all four tables within {banded_gap:.0e} of fertjax",
            target=2,
            method=(
                "the same table in and the same numbers out, with Takahashi's recursion in BLAS; "
                f"it does not extend the {np.sum(~whole)} surfaces with gaps, as fertjax does"
            ),
        ),
        _floor(job, len(rates), "populations"),
    ]


def _growth(table: pd.DataFrame, quick: bool) -> list[Measurement]:
    rows: list[Measurement] = []
    for cohorts in (40, 80) if quick else (40, 80, 160, 320):
        prior = fj.calibrate(table, methods=METHODS, cohorts=cohorts)
        seconds, _ = _warm(partial(fj.forecast, table, year=YEAR, prior=prior))
        method = f"{1000 * seconds / cohorts:.2f} ms for each cohort"
        job = f"Cohort forecast, growth: {cohorts} cohorts"
        rows.append(Measurement(job, "fertjax", seconds, method=method))
    return rows


def _memory(populations: int) -> Measurement:
    first = first_calls(prepare, "forecast", populations)
    return Measurement(
        f"Cohort forecast of {populations:,} populations",
        "fertjax",
        timed(prepare("forecast", populations), repeats=2)[0],
        **first,
        method="copies of hfd-2014 with all its ages and years; the peak of a whole process",
    )


def prepare(verb: str, populations: int = 0) -> Callable[[], Any]:
    """A verb with its table read, or with so many copies of the table's populations."""
    table = _table()
    if populations:
        groups = [rows for _, rows in table.groupby("population")]
        copies = [groups[k % len(groups)].assign(population=f"P{k:04}") for k in range(populations)]
        table = pd.concat(copies, ignore_index=True)
    options = {"year": YEAR} if verb == "forecast" else {"methods": METHODS}
    return partial(getattr(fj, verb), table, **options)


if __name__ == "__main__":
    main(run)
