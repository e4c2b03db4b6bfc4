"""The verb `sample`."""

import os
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise, zip_longest
from os import PathLike
from typing import Any

import jax
import numpy as np
import pandas as pd

from fertjax.bayes.arrays import Counts, read_counts
from fertjax.bayes.engine import Engine, SkewNormalEngine
from fertjax.bayes.parametric.engine import CurveEngine
from fertjax.bayes.priors import Hyperparameters
from fertjax.bayes.result import Posterior
from fertjax.bayes.samplers.checkpoint import Checkpoint
from fertjax.bayes.samplers.driver import Group, run_chains
from fertjax.bayes.settings import Settings, check_settings
from fertjax.bayes.summary import Summary
from fertjax.bayes.tables import build_tables, tell_doubts, tell_reversals
from fertjax.curves.curve import Curve
from fertjax.data.read import as_table
from fertjax.data.series import population_keys, schedule_keys, split, time_key
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, notice
from fertjax.runtime.progress import progress

_DRAWS_PER_GROUP = 2**21
_MANY_FOR_GIBBS = 20_000


def sample(
    data: Any,
    *,
    model: str | None = None,
    curve: str | Curve | None = None,
    sampler: str = "collapsed",
    prior: str = "weak",
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    thin: int = 1,
    sequential: bool = False,
    subsample: int | None = None,
    xi0: float | None = None,
    kappa: float | None = None,
    a: float | None = None,
    b: float | None = None,
    alpha0: float | None = None,
    psi0: float | None = None,
    lambda0: float | None = None,
    age_offset: float | None = None,
    level: float = 0.9,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
    population: Any = None,
    years: Any = None,
    device: str | None = None,
) -> Posterior:
    """Sample the posterior of a fertility schedule for every series.

    Args:
        data: A tidy table, a DataFrame or a path, with births, or with rates and exposure.
        model: `continuous` or `grouped` for mothers' ages, `poisson` for the fertility curve,
            `overdispersed` for true rates that scatter around that curve. By default `poisson`
            for a series whose exposure is known, otherwise `grouped`.
        curve: A name from `fertjax.curves.MODELS` or a curve of your own, under `poisson` or
            `overdispersed`. By default the skew-normal (2/ω) φ(z) Φ(αz).
        sampler: `collapsed`, `gibbs` (only for mothers' ages) or `nuts`.
        prior: The skew-normal's preset, `weak` or `griggio`, that `xi0` to `lambda0` override in
            ξ | ω² ~ N(xi0, kappa ω²), ω² ~ InverseGamma(a, b), α ~ SN(alpha0, psi0², lambda0).
        chains: Chains for each series, at most 1,024.
        draws: Draws kept from each chain, after warm-up and thinning; at most ten million.
        warmup: Steps discarded first: by default 24, or 1,000 for `gibbs` and 500 for `nuts`.
        thin: Keep one step in this many, at most 100,000.
        sequential: Take each year's prior from the posterior of the year before.
        subsample: Use this many births of each series, drawn without replacement.
        age_offset: Years from an age's label to its midpoint: 0.5, or 0 for age reached.
        level: The probability of the intervals and bands.
        seed: With a series' labels, decides its draws.
        checkpoint: A folder in which to keep progress, and from which to resume.
        population: Keep only these populations.
        years: Keep only these years, such as `"1950:2000"`.
        device: `cpu` or `gpu`.
    """
    settings = check_settings(
        Hyperparameters(xi0, kappa, a, b, alpha0, psi0, lambda0)._asdict(),
        model=model, sampler=sampler, prior=prior, chains=chains, draws=draws, warmup=warmup,
        thin=thin, sequential=sequential, subsample=subsample, age_offset=age_offset, seed=seed,
        level=level, curve=curve,
    )  # fmt: skip
    with computing(device):
        table = as_table(data, population=population, years=years)
        series = split(table, schedule_keys(table))
        counts = read_counts(table, series, settings)
        most = max(each.births.sum() for each in counts)
        if sampler == "gibbs" and most > _MANY_FOR_GIBBS:
            notice(
                f"Each Gibbs sweep visits every birth, here up to {most:,.0f}: this will be slow. "
                "The collapsed sampler gives the same posterior sooner, or take a subsample."
            )
        engine: Engine = (
            CurveEngine(settings.curve, settings) if settings.curve else SkewNormalEngine(settings)
        )
        sampled = _reserve(engine.kept(counts), len(counts), settings)
        runs = _runs(series.keys, counts, settings.sequential)
        folder = (
            None if checkpoint is None else Checkpoint(checkpoint, settings, counts, _waves(runs))
        )
        times = series.keys[time_key(series.keys)].to_numpy()
        priors, summaries = _sample_all(engine, settings, counts, runs, times, folder, sampled)
        tables = build_tables(series.keys, counts, priors, summaries, engine, settings)
        tell_doubts(tables["series"], settings)
        if settings.sequential and not settings.curve:
            tell_reversals(tables["series"], tables["summary"])
        posterior = Posterior(settings=settings.record(), sampled=sampled, **tables)
        return posterior._knowing(settings.curve)


def _reserve(names: tuple[str, ...], series: int, settings: Settings) -> dict[str, np.ndarray]:
    shape = (len(names), settings.chains, settings.draws, series)
    try:
        # The system may promise more than it has, and end the process when that is used.
        if hasattr(os, "sysconf") and 8 * np.prod(shape, dtype=float) > _memory():
            raise MemoryError
        room = np.full(shape, np.nan)
    except (MemoryError, ValueError) as error:
        raise InputError(
            f"{settings.chains} chains of {settings.draws:,} draws for {series:,} series do "
            "not fit in memory; keep fewer draws, and use thin for a longer chain"
        ) from error
    return dict(zip(names, room, strict=True))


def _memory() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _runs(keys: pd.DataFrame, counts: list[Counts], sequential: bool) -> list[list[int]]:
    """The usable series, in runs whose members must be sampled one after another."""
    population, runs = split(keys, population_keys(keys)).of_row, defaultdict(list)
    for index, each in enumerate(counts):
        if each.status == "ok":
            runs[population[index] if sequential else index].append(index)
    return list(runs.values())


def _waves(runs: list[list[int]]) -> list[list[int]]:
    """The first series of every run, then the second, and so on."""
    return [[index for index in wave if index is not None] for wave in zip_longest(*runs)]


def _sample_all(
    engine: Engine,
    settings: Settings,
    counts: list[Counts],
    runs: list[list[int]],
    times: np.ndarray,
    checkpoint: Checkpoint | None,
    sampled: dict[str, np.ndarray],
) -> tuple[list[Any], dict[int, Summary]]:
    """Fill `sampled`; return the prior that each series had, and the summaries."""
    following = {before: after for run in runs for before, after in pairwise(run)}
    priors, starts = [engine.first_prior] * len(counts), np.full((len(counts), 3), np.nan)
    summaries: dict[int, Summary] = {}
    with progress("Sampling", sum(map(len, runs))) as moved:
        for members in _groups(engine, settings, counts, runs, checkpoint):
            targets = [engine.target(counts[index], priors[index]) for index in members]
            stacked = jax.tree.map(lambda *leaves: np.array(leaves), *targets)
            group = Group(members, [counts[i] for i in members], stacked, starts[members])
            sampler = engine.sampler(group.counts[0])
            run = run_chains(group, engine.tune, sampler, settings, checkpoint, moved)
            for row, summary in enumerate(engine.summarise(group, run.draws, run.proposals)):
                index = members[row]
                summary.figures.update({name: each[row] for name, each in run.tallies.items()})
                for name in sampled.keys() & summary.draws.keys():
                    sampled[name][..., index] = summary.draws[name]
                if (after := following.get(index)) is not None and summary.draws:
                    starts[after], years = summary.parameters[:3, 0], times[after] - times[index]
                    priors[after] = engine.next_prior(priors[index], summary, years)
                summaries[index] = summary._replace(draws={})
    return priors, summaries


def _groups(
    engine: Engine,
    settings: Settings,
    counts: list[Counts],
    runs: list[list[int]],
    checkpoint: Checkpoint | None,
) -> Iterator[list[int]]:
    """Series of one shape that have come equally far, few enough that their arrays stay small."""
    room = _DRAWS_PER_GROUP // (settings.chains * settings.draws)
    size = int(np.clip(room, 1, engine.group_size))
    for wave in _waves(runs):
        alike = defaultdict(list)
        for index in wave:
            alike[engine.shape(counts[index]), checkpoint and checkpoint.done(index)].append(index)
        for members in alike.values():
            yield from (members[first : first + size] for first in range(0, len(members), size))
