"""The samplers beside NumPyro's NUTS and a NumPy Gibbs sampler, on Costa Rica 1972–2011.

Small areas and the grouped model are set beside those same jobs.
"""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import fertjax as fj
from benchmarks.measure import Measurement, first_calls, main, python, shared, timed
from benchmarks.peers import numpy_gibbs, numpyro_nuts
from fertjax.bayes.diagnostics import COLUMNS, describe
from fertjax.bayes.distributions.truncated_normal import quantile_above
from fertjax.bayes.samplers.blocks import WIDE_VECTORS
from fertjax.runtime.batching import cores, in_parallel
from fertjax.runtime.devices import batch_size, computing
from fertjax.runtime.kernels import kernel
from fertjax.runtime.special import log_ndtr

BIRTHS = "data/costa-rica/births.csv"
CHAINS, DRAWS, SUBSAMPLE = 4, 5000, 1000
AREAS = {"Paraíba": "paraiba", "Colombia": "colombia"}
SHAPE = ["xi", "omega", "alpha"]


def prepare(**options: Any) -> Callable[[], fj.Posterior]:
    """`sample` on the forty years, with its table read."""
    table = fj.read(shared(BIRTHS), years="1972:2011")
    return partial(fj.sample, table, model="continuous", chains=CHAINS, **options)


def prepare_collapsed() -> Callable[[], fj.Posterior]:
    return prepare(draws=DRAWS)


def prepare_gibbs() -> Callable[[], fj.Posterior]:
    return prepare(sampler="gibbs", subsample=SUBSAMPLE, warmup=0, draws=4)


def _seconds_each(function: Callable[[jax.Array], jax.Array]) -> float:
    """What one value of an elementwise function costs, with every core busy on nothing else."""
    x, rounds = np.random.default_rng(0).random(batch_size(cpu=2**11, gpu=2**20)), 2000

    @kernel(**WIDE_VECTORS)
    def repeat(x: jax.Array) -> jax.Array:
        return jax.lax.fori_loop(
            0, rounds, lambda i, total: total + function(x / (1 + 1e-6 * i)), x
        )

    work = partial(in_parallel, lambda _: np.asarray(repeat(x)), range(cores()))
    return timed(work, repeats=4)[0] / (rounds * x.size * cores())


def _counts(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    births = table.pivot(index="year", columns="age", values="births")
    return births.columns.to_numpy() + 0.5, births.to_numpy()


def _gap(means: np.ndarray, summary: pd.DataFrame) -> float:
    """The largest distance of means (series, parameter) from fertjax's, in standard deviations."""
    ours = summary[summary["parameter"].isin(SHAPE)].head(means.size)
    return float((np.abs(means.ravel() - ours["mean"]) / ours["sd"]).max())


def _effective_millions(posterior: fj.Posterior) -> float:
    """The effective draws of the slowest of ξ, ω and α, summed over the series."""
    summary = posterior.summary[posterior.summary["parameter"].isin(SHAPE)]
    return summary.groupby(["population", "year"])["ess"].min().sum() / 1e6


def collapsed(table: pd.DataFrame, quick: bool) -> list[Measurement]:
    """The continuous model, which NumPyro can state in a few lines."""
    job = "Collapsed sampler, a million effective draws"
    seconds, posterior = timed(prepare_collapsed(), repeats=6)
    summary = posterior.summary
    millions = _effective_millions(posterior)

    ages, births = _counts(table)
    births, chain = births[:4] if quick else births, numpyro_nuts.sampler(DRAWS)

    def year(index: int) -> np.ndarray:
        keys = jax.random.split(jax.random.key(index), CHAINS)
        draws = np.stack([chain(key, ages, births[index]) for key in keys], axis=1)
        return describe(draws, 0.9)[0]

    year(0)
    peer_seconds, found = timed(lambda: np.array(in_parallel(year, range(len(births)))))
    peer_millions = found[..., COLUMNS.index("ess")].min(axis=1).sum() / 1e6
    each = _seconds_each(lambda x: log_ndtr(x - 0.5))
    return [
        Measurement(
            job,
            "fertjax",
            seconds / millions,
            **first_calls(prepare_collapsed),
            accuracy=f"highest R-hat {summary['r_hat'].max():.4f}",
            method=f"40 years, {CHAINS} chains of {DRAWS:,}, table in and summaries and bands out: "
            f"{millions:.2f} million effective draws in {seconds:.2f} s. Cold is such a call.",
        ),
        Measurement(
            job,
            "NumPyro NUTS",
            peer_seconds / peer_millions,
            accuracy=f"means within {_gap(found[..., 0], summary):.3f} sd of fertjax's",
            target=50,
            method=f"{len(births)} years on the same counts, dense mass, {numpyro_nuts.WARMUP} "
            "steps of warm-up, compiled once, a year on each core",
        ),
        Measurement(
            job,
            "floor",
            1e6 * len(ages) * each,
            method=f"one log Φ for each age and draw, at {each * 1e9:.1f} ns on all cores",
        ),
    ]


def small_areas(table: pd.DataFrame, quick: bool) -> list[Measurement]:
    """`sample` with its defaults, on series of a hundred births or so and on those of a country."""

    def cost(births: pd.DataFrame) -> tuple[float, pd.Series]:
        seconds, posterior = timed(partial(fj.sample, births), repeats=3)
        return seconds / _effective_millions(posterior), posterior.series["status"]

    rows, country, count = [], cost(table)[0], 40 if quick else 120
    for name, file in AREAS.items():
        areas = fj.read(shared(f"data/small-areas/{file}.csv.gz"))
        series = areas.groupby(["population", "year"]).ngroup()
        chosen = np.random.default_rng(0).choice(series.max() + 1, count, replace=False)
        seconds, status = cost(areas[series.isin(chosen)])
        job = f"Collapsed sampler on the municipalities of {name}, a million effective draws"
        rows += [
            Measurement(
                job,
                "fertjax",
                seconds,
                accuracy=f"{(status == 'ok').sum()} of {(status != 'no_births').sum()} series "
                "with births are ok",
                method=f"{count} series drawn at random, default settings (the Poisson model)",
            ),
            Measurement(job, "fertjax on Costa Rica", country, target=1 / 3),
        ]
    return rows


def grouped_gibbs(table: pd.DataFrame, quick: bool) -> list[Measurement]:
    """The grouped model's sweep, which also moves each mother's age, beside the continuous one."""
    table, sweeps = table[table["year"] > table["year"].max() - 8], 512 if quick else 2048
    groups = table.assign(age=table["age"] // 5 * 5, width=5)
    groups = groups.groupby(["population", "year", "age", "width"], as_index=False)["births"].sum()
    options = {"subsample": SUBSAMPLE, "chains": CHAINS}
    rows = []
    for name, births in {"single ages": table, "five-year groups": groups}.items():
        work = partial(fj.sample, births, sampler="gibbs", warmup=0, **options)
        seconds = {}
        for model in ("continuous", "grouped"):
            work(model=model, draws=4)
            whole, posterior = timed(partial(work, model=model, draws=sweeps), repeats=2)
            seconds[model] = 1e6 * whole / posterior.draws["xi"].size
        means = np.stack([posterior.draws[each].mean((0, 1)) for each in SHAPE], axis=1)
        gap = _gap(means, fj.sample(births, model="grouped", **options).summary)
        job = f"Grouped Gibbs sampler on 1,000 births in {name}, a million sweeps"
        rows += [
            Measurement(
                job,
                "fertjax",
                seconds["grouped"],
                accuracy=f"means within {gap:.2f} sd of the collapsed sampler's",
                method=f"8 years, {CHAINS} chains of {sweeps:,}, table in and summaries out",
            ),
            Measurement(job, "fertjax, continuous model", seconds["continuous"], target=1 / 3),
        ]
    return rows


def gibbs(table: pd.DataFrame, quick: bool) -> list[Measurement]:
    """Both samplers make the same sweep, so sweeps a second compare them."""
    job, sweeps = "Gibbs sampler on 1,000 births, a million sweeps", 1024 if quick else DRAWS
    options = {"model": "continuous", "subsample": SUBSAMPLE, "chains": CHAINS}
    ages, births = _counts(table)
    random = np.random.default_rng(0)
    births = np.array(
        [random.multivariate_hypergeometric(b.astype(int), SUBSAMPLE) for b in births]
    )
    years = np.repeat(table["year"].unique(), len(ages))
    table = table[["population", "age"]].assign(year=years, births=births.ravel())

    work = partial(fj.sample, table, sampler="gibbs", warmup=0, **options)
    work(draws=4)
    seconds, posterior = timed(partial(work, draws=sweeps), repeats=2)
    exact = fj.sample(table, **options).summary
    means = np.stack([posterior.draws[name].mean((0, 1)) for name in SHAPE], axis=1)

    # The peer's time is in proportion to its sweeps, so it makes a tenth of them.
    start = np.repeat(means, CHAINS, axis=0).T
    chains = np.repeat(births, CHAINS, axis=0)
    peer_seconds, draws = timed(lambda: numpy_gibbs.run(ages, chains, start, sweeps // 10), 2)
    peer_means = draws.mean(0).reshape(3, -1, CHAINS).mean(2).T
    each = _seconds_each(lambda u: quantile_above(u, -u))
    return [
        Measurement(
            job,
            "fertjax",
            1e6 * seconds / (len(chains) * sweeps),
            **first_calls(prepare_gibbs),
            accuracy=f"means within {_gap(means, exact):.2f} sd of the collapsed sampler's",
            method=f"40 years, {CHAINS} chains of {sweeps:,}, table in and summaries out. "
            "Cold and cached are calls for 4 draws.",
        ),
        Measurement(
            job,
            "NumPy Gibbs",
            1e6 * peer_seconds / (len(chains) * len(draws)),
            accuracy=f"means within {_gap(peer_means, exact):.2f} sd of the collapsed sampler's",
            target=3,
            method=f"all {len(chains)} chains in one array on one core, {len(draws):,} sweeps",
        ),
        Measurement(
            job,
            "floor",
            1e6 * SUBSAMPLE * each,
            method=f"one truncated normal for each birth, at {each * 1e9:.1f} ns on all cores",
        ),
    ]


def whole_process(job: str, folder: Path, *words: object) -> Measurement:
    """Run `fertjax sample` twice, so that the second run's memory is not the compiler's."""
    words = ("-m", "fertjax", "sample", *words, "-q", "--out", folder / "out")
    cold, (seconds, peak, _) = (python(*words, cache=folder / job) for _ in range(2))
    summary = pd.read_csv(folder / "out/posterior.csv")
    r_hat = summary.groupby(["population", "year"])["r_hat"].max()
    return Measurement(
        f"{job}, whole process",
        "fertjax",
        seconds,
        cold_seconds=cold.seconds,
        peak_mib=peak,
        accuracy=f"R-hat below 1.01 on {(r_hat < 1.01).mean():.2%} of {len(r_hat):,} series",
    )


def growth(folder: Path, quick: bool) -> list[Measurement]:
    """Memory for a longer chain that is thinned to the same size, and for a whole database."""
    options = (shared(BIRTHS), "--years", "1972:2011", "--model", "continuous", "--draws", DRAWS)
    job = "Sample 40 years, {:,} steps kept as {:,}"
    rows = [
        whole_process(job.format(k * DRAWS, DRAWS), folder, *options, "--thin", k) for k in (1, 10)
    ]
    if not quick:
        births, women = (shared(f"data/hfd-2014/{name}RR.txt") for name in ("births", "expos"))
        rows.append(whole_process("Sample all of hfd-2014", folder, births, "--exposure", women))
    return rows


def run(quick: bool) -> list[Measurement]:
    """All the sampling jobs."""
    with computing(), warnings.catch_warnings(action="ignore", category=fj.FertjaxWarning):
        table = fj.read(shared(BIRTHS), years="1972:2011")
        jobs = (collapsed, small_areas, gibbs, grouped_gibbs)
        rows = [row for job in jobs for row in job(table, quick)]
    with tempfile.TemporaryDirectory() as folder:
        return [*rows, *growth(Path(folder), quick)]


if __name__ == "__main__":
    main(run)
