"""Ten curves on the Human Fertility Database of 2018, beside SciPy, minpack.lm and Optimistix."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.measure import Measurement, first_calls, main, python, shared, timed
from benchmarks.peers import other_curves, scipy_curves
from fertjax.curves import MODELS
from fertjax.curves.algebra import sums
from fertjax.curves.arrays import pack
from fertjax.curves.search.driver import Solver
from fertjax.data.csv_text import write_csv
from fertjax.runtime.batching import cores, in_parallel
from fertjax.runtime.devices import batch_size, computing
from fertjax.runtime.kernels import kernel
from fertjax.runtime.rows import ROW_BY_ROW, over_rows

RATES = "data/hfd-2018/asfrRR.txt"
TEN = list(scipy_curves.CURVES)


def prepare() -> Callable[[], fj.Fits]:
    """The job, with its table read."""
    return partial(fj.fit, fj.read(shared(RATES)), TEN)


def _accuracy(found: pd.DataFrame) -> str:
    best = pd.read_csv(shared("expected/best-known-ssr.csv"))
    rows = found.merge(best.melt(["population", "year"], var_name="model", value_name="best"))
    hits = (rows["ssr"] <= 1.01 * rows["best"]).groupby(rows["model"]).mean()
    return f"{hits.mean():.2%} at the optimum; {hits.min():.2%} for {hits.idxmin()}"


def database(quick: bool) -> list[Measurement]:
    """Warm, tables in and out. The quick mode gives the peers every fortieth schedule."""
    job, work = "Ten curves on hfd-2018", prepare()
    seconds, fits = timed(work, repeats=4)
    table = fits.data
    some = table[table.groupby(["population", "year"]).ngroup() % (40 if quick else 1) == 0]
    rows = [
        Measurement(
            job,
            "fertjax",
            seconds,
            **first_calls(prepare),
            accuracy=_accuracy(fits.summary),
            method=f"{len(fits.summary):,} global searches with standard errors and measures, on "
            "all cores. At the optimum means within 1% of the best known SSR.",
        )
    ]
    peers = [
        ("SciPy", lambda t: timed(lambda: scipy_curves.fit(t)), 60, "`least_squares` in a loop"),
        ("R minpack.lm", other_curves.minpack, 8, "the loop over `nls.lm` alone"),
        ("Optimistix", other_curves.optimistix, None, "`vmap` in eights, arrays in and out"),
    ]
    for engine, peer, target, how in peers:
        if found := peer(some):
            scaled = f", scaled up from {len(found[1]):,} fits" if quick else ""
            rows.append(
                Measurement(
                    job,
                    engine,
                    found[0] * len(fits.summary) / len(found[1]),
                    accuracy=_accuracy(found[1]),
                    target=target,
                    method=f"one moment-based start in the same box; {how}{scaled}",
                )
            )
    return [*rows, _floor(job, table)]


@kernel(**ROW_BY_ROW)
def _bare_ssr(params: jax.Array, ages: jax.Array, rates: jax.Array, *, name: str) -> jax.Array:
    return over_rows(lambda p: sums([(MODELS[name].function(ages, *p) - rates) ** 2]), params)


def _floor(job: str, table: pd.DataFrame) -> Measurement:
    """The search's own evaluations, if each cost no more than the SSR without its derivatives."""
    seconds = count = 0
    with computing():
        (block,) = pack(table, "ssr", None).blocks
        optima = Solver().optima([MODELS[name] for name in TEN], block)
        for model, (found, _) in optima.items():
            params = np.resize(found.params, (batch_size(cpu=4096, gpu=2**20), len(model.names)))
            arrays = jax.device_put((params, block.schedules.age[0], block.schedules.rate[0]))

            def repeat(_: int, arrays: tuple = arrays, name: str = model.name) -> None:
                jax.block_until_ready([_bare_ssr(*arrays, name=name) for _ in range(20)])

            each = timed(lambda: in_parallel(repeat, range(cores())), repeats=3)[0]
            seconds += found.evaluations.sum() * each / (20 * cores() * len(params))
            count += found.evaluations.sum()
    method = (
        f"{count / 1e6:.2f} million evaluations at {1e9 * seconds / count:.0f} ns, the cost on all "
        "cores of an SSR with no derivatives and no step"
    )
    return Measurement(job, "floor", float(seconds), method=method)


def one_country(folder: Path) -> list[Measurement]:
    """Whole processes, from the pooled file to files of results."""
    models = [word for name in TEN for word in ("--model", name)]
    words = ["fit", shared(RATES), "--population", "USA", *models, "-q", "--out", folder / "usa"]

    def quickest(*words: object, repeats: int) -> tuple[float, float]:
        return min(python(*words, cache=folder / "cache")[:2] for _ in range(repeats))

    ours = {
        "first run": (quickest("-m", "fertjax", *words, repeats=1), 0.25),
        "cache filled": (quickest("-m", "fertjax", *words, repeats=3), 1),
    }
    peer = quickest(scipy_curves.__file__, shared(RATES), "USA", folder / "scipy.csv", repeats=3)
    rows = []
    for when, ((seconds, peak), target) in ours.items():
        job = f"Ten curves for the USA, whole process, {when}"
        rows += [
            Measurement(job, "fertjax", seconds, peak_mib=peak),
            Measurement(job, "SciPy script", peer[0], peak_mib=peer[1], target=target),
        ]
    return rows


def growth(folder: Path, quick: bool) -> list[Measurement]:
    """`fgsn` on copies of the database, as whole processes with the cache filled."""
    table, rows = fj.read(shared(RATES)), []
    for copies in (1, 10) if quick else (5, 50):
        many = [table.assign(population=table["population"] + f"-{k}") for k in range(copies)]
        write_csv(pd.concat(many), folder / "many.csv")
        words = ["fit", folder / "many.csv", "--model", "fgsn", "-q", "--out", folder / "many"]
        seconds, peak, _ = python("-m", "fertjax", *words, cache=folder / "cache")
        growing = (
            f"{seconds / rows[0].seconds:.1f} times as long as a tenth of them" if rows else ""
        )
        job = f"fgsn on {copies * 2255:,} schedules, whole process"
        rows.append(Measurement(job, "fertjax", seconds, peak_mib=peak, method=growing))
    return rows


def run(quick: bool) -> list[Measurement]:
    """All the fitting jobs."""
    with tempfile.TemporaryDirectory() as folder:
        return [*database(quick), *one_country(Path(folder)), *growth(Path(folder), quick)]


if __name__ == "__main__":
    main(run)
