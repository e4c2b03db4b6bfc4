"""The verb `sample`."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from os import PathLike
from typing import Any

import jax
import numpy as np
import pandas as pd

from fertjax.bayes.arrays import Counts, as_target, read_counts
from fertjax.bayes.distributions import skew_normal
from fertjax.bayes.priors import Hyperparameters
from fertjax.bayes.result import Posterior
from fertjax.bayes.samplers.checkpoint import Checkpoint
from fertjax.bayes.samplers.dispatch import shape_of
from fertjax.bayes.samplers.driver import Group, run_chains
from fertjax.bayes.settings import Settings, check_settings
from fertjax.bayes.summary import Summary, draw_tfr, summarise
from fertjax.bayes.tables import build_tables, tell_doubts, tell_reversals
from fertjax.data.read import as_table
from fertjax.data.series import population_keys, schedule_keys, split
from fertjax.runtime.devices import batch_size, computing
from fertjax.runtime.messages import InputError, notice
from fertjax.runtime.progress import progress

_DRAWS_PER_GROUP = 2**21
_MANY_FOR_GIBBS = 20_000
_MOST_SKEWNESS = 0.995


def sample(
    data: Any,
    *,
    model: str | None = None,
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
    """Sample the posterior of the skew-normal schedule (2/ω) φ(z) Φ(αz) of every series.

    Args:
        data: A tidy table, a DataFrame or a path, with births, or with rates and exposure.
        model: `continuous` or `grouped` for mothers' ages, `poisson` for the fertility curve.
            By default `poisson` for a series whose exposure is known, otherwise `grouped`.
        sampler: `collapsed`, `gibbs` (not for `poisson`) or `nuts`.
        prior: The preset, `weak` or `griggio`, that `xi0` to `lambda0` override in
            ξ | ω² ~ N(xi0, kappa ω²), ω² ~ InverseGamma(a, b), α ~ SN(alpha0, psi0², lambda0).
        chains: Chains for each series.
        draws: Draws kept from each chain, after warm-up and thinning.
        warmup: Steps discarded first: by default 24, or 1,000 for `gibbs` and 500 for `nuts`.
        thin: Keep one step in this many.
        sequential: Take each year's `xi0`, `lambda0` and start from the year before.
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
        level=level,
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
        sampled = _reserve(counts, settings)
        folder = None if checkpoint is None else Checkpoint(checkpoint, settings, counts)
        priors, summaries = _sample_all(series.keys, counts, settings, folder, sampled)
        summary, by_series, curves = build_tables(series.keys, counts, priors, summaries)
        tell_doubts(by_series, sampler)
        if settings.sequential:
            tell_reversals(by_series, summary)
        return Posterior(
            settings=settings.record(),
            summary=summary,
            series=by_series,
            curves=curves,
            sampled=sampled,
        )


def _reserve(counts: list[Counts], settings: Settings) -> dict[str, np.ndarray]:
    names = ["xi", "omega", "alpha"] + ["tfr"] * any(each.model == "poisson" for each in counts)
    try:
        room = np.full((len(names), settings.chains, settings.draws, len(counts)), np.nan)
    except (MemoryError, ValueError) as error:
        raise InputError(
            f"{settings.chains} chains of {settings.draws:,} draws for {len(counts):,} series do "
            "not fit in memory; keep fewer draws, and use thin for a longer chain"
        ) from error
    return dict(zip(names, room, strict=True))


def _sample_all(
    keys: pd.DataFrame,
    counts: list[Counts],
    settings: Settings,
    checkpoint: Checkpoint | None,
    sampled: dict[str, np.ndarray],
) -> tuple[list[Hyperparameters], dict[int, Summary]]:
    """Fill `sampled`; return the prior that each series had, and the summaries."""
    usable = [index for index, each in enumerate(counts) if each.status == "ok"]
    following: dict[int, int] = {}
    if settings.sequential:
        population = split(keys, population_keys(keys)).of_row
        following = {i: j for i, j in pairwise(usable) if population[i] == population[j]}
    priors = [settings.hyperparameters] * len(counts)
    starts = np.full((len(counts), 3), np.nan)
    summaries: dict[int, Summary] = {}

    ready = sorted(set(usable) - set(following.values()))
    with progress("Sampling", len(usable)) as moved:
        while ready:
            for members in _groups(ready, counts, settings):
                targets = [as_target(counts[index], priors[index]) for index in members]
                stacked = jax.tree.map(lambda *leaves: np.array(leaves), *targets)
                group = Group(members, [counts[i] for i in members], stacked, starts[members])
                draws, tallies = run_chains(group, settings, checkpoint, moved)
                poisson = group.counts[0].model == "poisson"
                if poisson:
                    draw_tfr(group, draws)
                for column, values in enumerate(list(sampled.values())[: 3 + poisson]):
                    values[:, :, members] = np.moveaxis(draws[:, :, column], 0, -1)
                for row, summary in enumerate(summarise(group, draws, settings.level)):
                    summary.figures.update({name: each[row] for name, each in tallies.items()})
                    summaries[members[row]] = summary
            for index in set(ready) & set(following):
                starts[following[index]] = means = summaries[index].parameters[:3, 0]
                alpha = sampled["alpha"][:, :, index].flatten()
                priors[following[index]] = _next_prior(priors[index], means[0], alpha)
            ready = [following[index] for index in ready if index in following]
    return priors, summaries


def _groups(ready: list[int], counts: list[Counts], settings: Settings) -> Iterator[list[int]]:
    """Series of one shape, few enough that their working arrays stay small."""
    alike = defaultdict(list)
    for index in ready:
        alike[shape_of(counts[index], settings.sampler)].append(index)
    most = batch_size(cpu=128 if settings.sampler == "collapsed" else 8, gpu=1024)
    size = int(np.clip(_DRAWS_PER_GROUP // (settings.chains * settings.draws), 1, most))
    for members in alike.values():
        yield from (members[first : first + size] for first in range(0, len(members), size))


def _next_prior(prior: Hyperparameters, mean_xi: float, alpha: np.ndarray) -> Hyperparameters:
    """ξ₀ is this year's mean of ξ, and λ₀ the shape that has the skewness of its draws of α."""
    deviation = alpha - alpha.mean()
    variance = np.mean(deviation**2)
    if not variance > 0:
        return prior
    skewness = np.clip(np.mean(deviation**3) / variance**1.5, -_MOST_SKEWNESS, _MOST_SKEWNESS)
    shape = skew_normal.from_moments(0, 1, skewness)[2]
    return prior._replace(xi0=float(mean_xi), lambda0=float(shape))
