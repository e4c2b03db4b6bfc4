"""Small areas in the split-half test, beside mgcv's bam and a dense version of the model."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import fertjax as fj
from benchmarks.measure import Measurement, first_calls, main, python, shared, timed
from benchmarks.peers import small_areas as peers
from tests.areas.halves import aligned, coverage, deviance, halves

NAMES = {"paraiba": "Paraíba", "sweden": "Sweden", "colombia": "Colombia"}
COPIES = 10
QUICK_AREAS = 40
_DENSE = "a dense posterior for each area, and 25 rounds of EM; arrays in, rates out"
_BAM = (
    "`discrete=TRUE`: a smooth of age for each year, and each area's random level, slopes in age "
    "and age², and level in each year; the fit alone"
)


def run(quick: bool) -> list[Measurement]:
    """Every job; `quick` takes the first few areas of each table."""
    areas = QUICK_AREAS if quick else 0
    return [row for name in NAMES for row in _split_half(name, areas)] + _growth(areas)


def _table(name: str, areas: int) -> pd.DataFrame:
    path = shared(f"data/small-areas/{name}.csv.gz")
    table = fj.read(path, lexis="VV" if name == "sweden" else "RR")
    kept = table["population"].unique()[: areas or None]
    return table[table["population"].isin(kept)].reset_index(drop=True)


def _split_half(name: str, areas: int) -> list[Measurement]:
    half, unseen = halves(_table(name, areas))
    size = " × ".join(f"{half[key].nunique():,}" for key in ("population", "year", "age"))
    job = f"{NAMES[name]}, {size} cells"
    _smooth(half)
    began = time.process_time()
    seconds, result = timed(partial(_smooth, half), repeats=3)
    processor, rates = (time.process_time() - began) / 3, aligned(half, result)
    ours = Measurement(
        job,
        "fertjax",
        seconds,
        **(first_calls(prepare, name, areas) if name == "paraiba" else {}),
        accuracy=f"deviance {deviance(half, unseen, rates['rate']):.4f}; 90% predictive "
        f"intervals hold {coverage(half, unseen, rates):.1%}",
        method=f"table in, tables with intervals out; {processor:.2g} s of processor time",
    )
    others = [("dense NumPy", peers.dense(half), _DENSE, 10 if name == "colombia" else None)]
    if name == "paraiba":
        others.append(("mgcv bam", peers.bam(half), _BAM, 100))
    return [ours] + [
        Measurement(
            job,
            engine,
            found.seconds,
            accuracy=f"deviance {deviance(half, unseen, found.rate):.4f}",
            target=None if areas else target,
            method=f"{method}; {found.processor_seconds:.2g} s of processor time",
        )
        for engine, found, method, target in others
        if found
    ]


def _growth(areas: int) -> list[Measurement]:
    """Each size in a process of its own, which gives its peak of memory."""
    rows: list[Measurement] = []
    for copies in (1, COPIES):
        code = (
            "from benchmarks.measure import timed; from benchmarks.smoothing import prepare\n"
            f"print(timed(prepare('colombia', {areas}, {copies}), repeats={2 + (copies == 1)})[0])"
        )
        process = python("-c", code, cache="off")
        seconds, method = float(process.output), "the whole process's peak, with reading"
        if rows:
            method = f"{seconds / rows[0].seconds:.1f} times as long as one (the target is 11)"
        job = f"Colombia's areas × {copies}"
        rows.append(Measurement(job, "fertjax", seconds, peak_mib=process.peak_mib, method=method))
    return rows


def _smooth(table: pd.DataFrame) -> Any:
    with warnings.catch_warnings(action="ignore", category=fj.FertjaxWarning):
        return fj.smooth(table)


def prepare(name: str, areas: int, copies: int = 1) -> Callable[[], Any]:
    """`smooth` with its table read. Each copy of the areas has its own half of the births."""
    table = _table(name, areas)
    if copies > 1:
        named = (table.assign(population=f"{k} " + table["population"]) for k in range(copies))
        table = pd.concat(named, ignore_index=True)
    half = halves(table)[0]
    return lambda: len(_smooth(half).rates)


if __name__ == "__main__":
    main(run)
