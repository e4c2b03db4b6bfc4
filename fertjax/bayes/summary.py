"""What is reported of each series: its parameters, its curve and how badly that curve fits."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.bayes.arrays import TFR, Counts, padded_ages
from fertjax.bayes.diagnostics import describe, quantile
from fertjax.bayes.distributions import skew_normal
from fertjax.bayes.distributions.skew_normal_cdf import Tail, log_between, outer_tail
from fertjax.bayes.priors import TFR_SHAPE
from fertjax.bayes.samplers.blocks import WIDE_VECTORS
from fertjax.bayes.samplers.driver import Group
from fertjax.runtime.batching import cores, in_parallel, map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel

PARAMETERS = ("xi", "omega", "alpha", "mean_age", "variance", "skewness", "tfr")
CURVE_DRAWS = 1024
"""The bands by age come from this many draws, evenly spaced."""
_DRAWS_TOGETHER = 80_000


class Summary(NamedTuple):
    """One series, summed up."""

    parameters: np.ndarray
    """A row of `diagnostics.COLUMNS` for each quantity that is reported."""
    curve: dict[str, np.ndarray]
    """Columns with a row for each class: observed, fitted, lower and upper, at the least."""
    figures: dict[str, float]
    draws: dict[str, np.ndarray]
    """Arrays (chain, draw), by name."""
    mixed: bool = True
    """False if something other than R-hat and ESS shows that the chains have not converged."""
    judged: np.ndarray | slice = slice(None)
    """The rows of `parameters` whose R-hat and ESS decide the status."""
    modes: dict[str, np.ndarray] | None = None
    """Columns with a row for each mode of the posterior."""


def evenly_spaced(count: int) -> np.ndarray:
    """The places of `CURVE_DRAWS` among `count` draws."""
    return np.arange(CURVE_DRAWS) * count // CURVE_DRAWS


def band(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """`lower` and `upper` of each row. This sorts the rows in place."""
    draws.sort(axis=1)
    return {"lower": quantile(draws, (1 - level) / 2), "upper": quantile(draws, (1 + level) / 2)}


def observed_rates(counts: Counts) -> np.ndarray:
    """What the data say of each class, in the units of the model's curve."""
    return np.divide(
        counts.births, _base(counts), out=np.full(len(counts.seen), np.nan), where=counts.seen
    )


def _base(counts: Counts) -> np.ndarray:
    """The births that each class expects, for each unit of the curve."""
    return counts.exposure if counts.has_rates else counts.births.sum() * np.diff(counts.edges)


@kernel(**WIDE_VECTORS)
def class_probabilities(rows: tuple[Array, Array]) -> Array:
    """pⱼ (series, class, draw) from edges (series, edge) and (ξ, ω, α) (series, 3, draw)."""

    def of_series(edges: Array, draws: Array) -> Array:
        xi, omega, alpha = draws

        def step(low: Tail, edge: Array) -> tuple[Tail, Array]:
            high = outer_tail((edge - xi) / omega, alpha)
            return high, jnp.exp(log_between(low, high))

        return lax.scan(step, Tail(xi, xi, xi), edges)[1][1:]

    return jax.vmap(of_series)(*rows)


def draw_tfr(group: Group, draws: np.ndarray) -> None:
    """Turn the rates r among the draws into TFR | rest ~ Gamma(1 + n, r), in place."""
    for counts, rate in zip(group.counts, draws[:, :, 3], strict=True):
        random = np.random.default_rng(counts.seeds(TFR))
        rate[:] = random.standard_gamma(TFR_SHAPE + counts.births.sum(), rate.shape) / rate


def summarise(group: Group, draws: np.ndarray, level: float) -> list[Summary]:
    """Sum up draws (series, chain, 4, draw) of (ξ, ω, α, TFR); the TFR is 1 if there is none."""
    _, chains, _, length = draws.shape
    chain, place = np.divmod(evenly_spaced(chains * length), length)
    some = np.moveaxis(draws[:, chain, :, place], 0, -1)
    rows = (group.targets.edges, some[:, :3])
    shares = map_batches(class_probabilities, rows, size=batch_size(cpu=4, gpu=128))

    def of_some(first: int) -> list[Summary]:
        xi, omega, alpha, tfr = np.moveaxis(draws[first : first + together], 2, 0).copy()
        mean_age, variance, skewness = skew_normal.moments(xi, omega, alpha)
        of_alpha, of_skewness = describe(alpha, level, skewness)
        rows = [*describe(xi, level), *describe(omega, level), of_alpha]
        rows += [*describe(mean_age, level), *describe(variance, level), of_skewness]
        rows += [*describe(tfr, level)] if group.counts[0].model == "poisson" else []
        names = (*PARAMETERS[:3], *["tfr"] * (group.counts[0].model == "poisson"))
        return [
            Summary(
                parameters,
                *_curve(group.counts[index], shares[index], some[index, 3], level),
                {name: draws[index, :, column] for column, name in enumerate(names)},
            )
            for index, parameters in enumerate(np.stack(rows, axis=1), start=first)
        ]

    together = max(min(_DRAWS_TOGETHER // (chains * length), len(draws) // cores()), 1)
    parts = in_parallel(of_some, range(0, len(draws), together))
    return [summary for part in parts for summary in part]


def _curve(
    counts: Counts, shares: np.ndarray, tfr: np.ndarray, level: float
) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """The band of TFR × pⱼ/widthⱼ from draws of pⱼ (class, draw), and its lack of fit."""
    shares, seen = shares[: len(counts.births)], np.flatnonzero(counts.seen)
    curves = shares * tfr / np.diff(counts.edges)[:, None]
    fitted = curves.mean(axis=1)
    births, expected = counts.births[seen], (fitted * _base(counts))[seen]
    # The models of mothers' ages also expect births at ages that the table lacks.
    elsewhere = 0.0 if counts.has_rates else max(births.sum() - expected.sum(), 0.0)
    figures = lack_of_fit(births, expected, elsewhere)
    figures["share_outside"] = max(1 - shares[seen[0] : seen[-1] + 1].sum() / len(tfr), 0.0)
    return {"observed": observed_rates(counts), "fitted": fitted, **band(curves, level)}, figures


def log_likelihoods(counts: Counts, parameters: np.ndarray) -> np.ndarray:
    """log p(nⱼ | ξ, ω, α, TFR) as (class, draw) under the Poisson model; 0 for a class not seen."""
    from scipy.special import gammaln, xlogy

    count, classes = parameters.shape[1], len(counts.births)
    places = np.minimum(np.arange(-(-count // CURVE_DRAWS) * CURVE_DRAWS), count - 1)
    parts = np.moveaxis(parameters[:3, places.reshape(-1, CURVE_DRAWS)], 1, 0)
    rows = np.tile(padded_ages(counts), (len(parts), 1)), parts
    shares = np.hstack(map_batches(class_probabilities, rows, size=batch_size(cpu=4, gpu=128)))
    women = counts.exposure / np.diff(counts.edges)
    expected = women[:, None] * np.maximum(shares[:classes, :count], 1e-300) * parameters[3]
    return xlogy(counts.births[:, None], expected) - expected - gammaln(counts.births[:, None] + 1)


def lack_of_fit(
    births: np.ndarray, expected: np.ndarray, elsewhere: float = 0.0, parameters: int = 4
) -> dict[str, float]:
    """Σ|n − e|/2Σn, the deviance 2Σ(n log(n/e) − n + e) per degree of freedom, and its p-value."""
    from scipy.special import chdtrc, kl_div

    misfit = (np.abs(births - expected).sum() + elsewhere) / (2 * births.sum())
    deviance = 2 * (kl_div(births, np.maximum(expected, 1e-300)).sum() + elsewhere)
    # A class that expects next to no births adds next to nothing to the deviance.
    freedom = np.minimum(2 * np.append(expected, elsewhere), 1).sum() - parameters
    if freedom < 1:
        return {"misfit": misfit, "dispersion": np.nan, "p_value": np.nan}
    p_value = chdtrc(freedom, deviance)
    return {"misfit": misfit, "dispersion": deviance / freedom, "p_value": p_value}
