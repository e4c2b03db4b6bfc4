"""Ten curves on four published tables, beside SciPy, minpack.lm and Optimistix."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.measure import Measurement, first_calls, main, python, shared, timed
from benchmarks.peers import other_curves, scipy_curves
from benchmarks.schedules import FILES, published, sampled
from fertjax.curves import MODELS
from fertjax.curves.algebra import sums
from fertjax.curves.arrays import pack
from fertjax.curves.search.driver import Solver
from fertjax.data.csv_text import write_csv
from fertjax.runtime.batching import cores, in_parallel
from fertjax.runtime.devices import batch_size, computing
from fertjax.runtime.kernels import kernel
from fertjax.runtime.rows import ROW_BY_ROW, over_rows

RATES = FILES["hfd-2018"]
MOST_STEPS = 1500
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
    """Warm, tables in and out. The peers get a random sample of the schedules."""
    job, work = "Ten curves on hfd-2018", prepare()
    seconds, fits = timed(work, repeats=4)
    table = fits.data
    some = sampled(table, 20 if quick else 200)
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
        ("SciPy", lambda t: timed(lambda: scipy_curves.fit(t)), 130, "`least_squares` in a loop"),
        ("R minpack.lm", other_curves.minpack, 8, "the loop over `nls.lm` alone"),
        ("Optimistix", other_curves.optimistix, None, "`vmap` in eights, arrays in and out"),
    ]
    for engine, peer, target, how in peers:
        if found := peer(some):
            rows.append(
                Measurement(
                    job,
                    engine,
                    found[0] * len(fits.summary) / len(found[1]),
                    accuracy=_accuracy(found[1]),
                    target=target,
                    method=f"one moment-based start in the same box; {how}, scaled up from "
                    f"{len(found[1]):,} fits to random schedules",
                )
            )
    return [*rows, _floor(job, table), *_cohorts(seconds / len(fits.summary), quick)]


def _cohorts(on_periods: float, quick: bool) -> list[Measurement]:
    job, table = "Ten curves on HFD cohorts, each fit", published("HFD cohorts")
    seconds, fits = timed(partial(fj.fit, sampled(table, 300) if quick else table, TEN), repeats=3)
    count = fits.summary["ssr"].count()
    method = (
        f"the cohorts of hfd-2014, most of them cut off: the whole time over the {count:,} fits "
        "that have enough ages"
    )
    return [
        Measurement(job, "fertjax", seconds / count, method=method),
        Measurement(job, "fertjax on hfd-2018", on_periods, target=0.5),
    ]


def with_groups(name: str, target: float, quick: bool) -> list[Measurement]:
    """A table with groups of ages, or 3,000 of its schedules."""
    job, table = f"Ten curves on {name}", sampled(published(name), 300 if quick else 3000)
    seconds, fits = timed(partial(fj.fit, table, TEN), repeats=3)
    theirs, found = timed(partial(scipy_curves.fit, sampled(table, 10 if quick else 80)))
    both = found.merge(fits.summary, on=["population", "year", "model"], suffixes=("", "_ours"))
    both = both.dropna(subset="ssr_ours")
    near = both[["ssr_ours", "ssr"]].le(1.01 * both[["ssr_ours", "ssr"]].min(axis=1), axis=0).mean()
    accuracy = [f"{share:.1%} within 1% of the lower SSR of the two" for share in near]
    method = f"{len(fits.summary) // len(TEN):,} schedules" + " drawn at random" * (name == "WPP")
    return [
        Measurement(job, "fertjax", seconds, accuracy=accuracy[0], method=method),
        Measurement(
            job,
            "SciPy",
            theirs * len(fits.summary) / len(found),
            accuracy=accuracy[1],
            target=target,
            method="one moment-based start, a group being the mean of its years; scaled up from "
            f"{len(found):,} fits to random schedules",
        ),
    ]


def flat_loop(quick: bool) -> Measurement:
    """The GPU's way of searching, on whatever device there is, with its steps counted."""
    table, steps = published("hfd-2018"), []
    with computing():
        packed = pack(sampled(table, 100) if quick else table, "ssr", None)
        solver = Solver(flat=True, on_steps=steps.append)
        seconds, optima = timed(lambda: solver.optima([MODELS[m] for m in TEN], *packed.blocks))
    found = [packed.keys.assign(model=m.name, ssr=each.optimum.ssr) for m, each in optima.items()]
    verdict = "met" if sum(steps) <= MOST_STEPS else "**missed**"
    return Measurement(
        "Ten curves on hfd-2018, all starts side by side",
        "fertjax",
        seconds,
        accuracy=f"{sum(steps):,} sequential steps (at most {MOST_STEPS:,}, {verdict}); "
        + _accuracy(pd.concat(found)),
        method=f"the search as a GPU runs it, on {len(packed.keys):,} schedules. The steps are "
        f"summed over its {len(steps)} loops, each of which lasts as long as its slowest start. "
        "The time includes compiling, and on a CPU says nothing about a GPU",
    )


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
        "first run": (quickest("-m", "fertjax", *words, repeats=1), 1 / 1.5),
        "cache filled": (quickest("-m", "fertjax", *words, repeats=2), 1),
    }
    peer = quickest(scipy_curves.__file__, shared(RATES), "USA", folder / "scipy.csv", repeats=2)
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
    for copies in (1, 10) if quick else (2, 20):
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
    warnings.simplefilter("ignore", fj.FertjaxWarning)
    rows = [*database(quick), *with_groups("Eurostat", 60, quick), *with_groups("WPP", 40, quick)]
    with tempfile.TemporaryDirectory() as folder:
        rows += [*one_country(Path(folder)), *growth(Path(folder), quick)]
    return [*rows, flat_loop(quick)]


if __name__ == "__main__":
    main(run)
