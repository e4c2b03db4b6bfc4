"""The `Engine` of any curve."""

from typing import Any

import numpy as np

from fertjax.bayes.arrays import BANDS, Counts, Floats
from fertjax.bayes.diagnostics import COLUMNS, describe
from fertjax.bayes.parametric import adaptation, metropolis, priors, rates
from fertjax.bayes.parametric.density import Density, Target, as_target, padded_sizes
from fertjax.bayes.parametric.mixture import likeliest
from fertjax.bayes.priors import Hyperparameters
from fertjax.bayes.samplers.blocks import PIECE, Chain
from fertjax.bayes.samplers.dispatch import Sampler
from fertjax.bayes.samplers.driver import Group
from fertjax.bayes.settings import Settings
from fertjax.bayes.summary import Summary, band, evenly_spaced, lack_of_fit, observed_rates
from fertjax.curves.curve import Curve
from fertjax.curves.models import MODELS, handle
from fertjax.data.series import KEYS
from fertjax.runtime.batching import in_parallel, map_batches, rows_of
from fertjax.runtime.devices import batch_size

_AVERAGED = ("two_humps", "share_outside")
"""Measures whose posterior means are figures of the series."""


class CurveEngine:
    """Samples a curve of the catalogue, or a user's, under `poisson` or `overdispersed`."""

    def __init__(self, curve: Curve, settings: Settings) -> None:
        self.settings, self.density = settings, Density.of(curve, settings.model or "poisson")
        self.parameters = rates.parameter_names(curve, self.density.model)
        self.quantities = (*self.parameters, *rates.measure_names(curve, self.density.model))
        self.first_prior = priors.weak_prior(self.density.space, settings.hyperparameters)
        self.group_size = batch_size(cpu=16, gpu=256)

    def kept(self, counts: list[Counts]) -> tuple[str, ...]:
        # A user's function cannot be saved, so what follows from it must be.
        return self.parameters if self.density.curve.name in MODELS else self.quantities

    def reported(self, counts: Counts) -> tuple[str, ...]:
        return self.quantities

    def hyperparameters(self, prior: priors.Prior) -> Hyperparameters:
        used = self.density.curve is MODELS["skew_normal"]
        return prior.hyperparameters if used else Hyperparameters(*[np.nan] * 7)

    def shape(self, counts: Counts) -> tuple[int, int, float]:
        return (*padded_sizes(counts), round(counts.age_offset, 9))

    def target(self, counts: Counts, prior: priors.Prior) -> Target:
        return as_target(counts, prior)

    def tune(self, targets: Target, counts: list[Counts]) -> adaptation.Proposal:
        return adaptation.tune(self.density, targets, counts)

    def sampler(self, counts: Counts) -> Sampler:
        static: dict[str, Any] = {"curve": handle(self.density.curve), "model": self.density.model}
        static["size"] = batch_size(cpu=1, gpu=1024)

        def advance(chains: Chain, state: Any, first: int, count: int) -> Any:
            blocks = np.int64(first), np.int64(count)
            return map_batches(metropolis.advance, (chains, state), *blocks, **static)

        if self.settings.sampler == "collapsed":
            return Sampler(
                lambda chains, _: metropolis.start(chains),
                advance,
                PIECE,
                lambda state: {"accepted": state.accepted},
            )

        from fertjax.bayes.parametric import nuts  # NumPyro is slow to import.

        def start(chains: Chain, _: np.ndarray) -> Any:
            # From draws of the posterior, so that chains begin in the modes that matter.
            points = advance(chains, metropolis.start(chains), -1, 1)[0].point
            return map_batches(nuts.start, (chains, points), warmup=self.settings.warmup, **static)

        def advance_nuts(chains: Chain, state: Any, _: int, count: int) -> Any:
            shared = np.int64(count), np.int64(self.settings.steps)
            rows, warmup = (chains, state), self.settings.warmup
            return map_batches(nuts.advance, rows, *shared, warmup=warmup, **static)

        return Sampler(start, advance_nuts, PIECE, lambda state: {"divergences": state[1]})

    def next_prior(self, prior: priors.Prior, summary: Summary, years: float) -> priors.Prior:
        draws = np.stack([summary.draws[name].ravel() for name in self.parameters], axis=1)
        return priors.carry(prior, self.density.space, draws, years)

    def summarise(self, group: Group, draws: np.ndarray, proposals: Any) -> list[Summary]:
        return in_parallel(
            lambda row: self._summary(group.counts[row], draws[row], rows_of(proposals, row)),
            range(len(draws)),
        )

    def _summary(self, counts: Counts, draws: Floats, proposal: adaptation.Proposal) -> Summary:
        """Sum up the points (chain, coordinate, draw) of one series."""
        chains, size, length = draws.shape
        points = np.moveaxis(draws, 1, 0).reshape(size, -1)
        if not np.isfinite(points).all():
            return Summary(np.full((len(self.quantities), len(COLUMNS)), np.nan), {}, {}, {}, False)
        parameters = self.density.space.to_parameters(points.T).T
        measured = rates.measure_draws(self.density.curve, counts, parameters)
        values = np.vstack([parameters, *measured.values()]).reshape(-1, chains, length)
        table = _describe(values, self.settings.level)

        shares = np.bincount(likeliest(proposal.modes, points), minlength=len(proposal.shares))
        shares = shares / shares.sum()
        visited = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
        tops = self.density.space.to_parameters(proposal.modes.mean[visited]).T
        modes = {"mode": np.arange(1, len(visited) + 1), "share": shares[visited]}

        curve, figures = self._bands(counts, parameters[:, evenly_spaced(chains * length)])
        figures |= {name: table[self.quantities.index(name), 0] for name in _AVERAGED}
        judged = np.isin(self.quantities, [*self.parameters, "tfr", "mean_age"])
        return Summary(
            table,
            curve,
            figures,
            dict(zip(self.quantities, values, strict=True)),
            mixed=_agree(shares, proposal.shares),
            judged=judged,
            modes=modes | dict(zip(map(mode_column, self.parameters), tops, strict=True)),
        )

    def _bands(self, counts: Counts, parameters: Floats) -> tuple[dict[str, Floats], dict]:
        """The columns of `curves`, and the lack of fit of the curve alone."""
        level, draws = (
            self.settings.level,
            rates.class_rates(self.density.curve, counts, parameters),
        )
        mean = draws.mean(1)
        figures = lack_of_fit(
            counts.births[counts.seen], (mean * counts.exposure)[counts.seen],
            parameters=len(self.density.curve.names),
        )  # fmt: skip
        columns = {"observed": observed_rates(counts), "fitted": mean}
        if counts.model == "poisson":
            return columns | band(draws, level), figures
        shape, scale = rates.true_rate_law(draws, parameters[-1], counts)
        true = np.random.default_rng(counts.seeds(BANDS)).standard_gamma(shape) * scale
        columns |= {"fitted": (shape * scale).mean(1), **band(true, level), "curve": mean}
        return columns | {f"curve_{k}": v for k, v in band(draws, level).items()}, figures


def mode_column(parameter: str) -> str:
    """A parameter's heading in `modes`, where some names are taken."""
    return f"parameter_{parameter}" if parameter in (*KEYS, "mode", "share") else parameter


def _agree(shares: Floats, expected: Floats) -> bool:
    """Whether chains gave each mode the share that importance sampling did, within chance.

    Chains that all keep to one mode agree with each other, so R-hat cannot show that.
    """
    allowed = 0.01 + 0.15 * np.sqrt(np.abs(expected * (1 - expected)))
    return bool((np.abs(shares - expected) < allowed).all())


def _describe(values: Floats, level: float) -> Floats:
    """`describe`; a measure that only some draws have is described by those, with no ESS."""
    table = describe(values, level)[0]
    for row in np.flatnonzero(np.isnan(table[:, 0])):
        some = values[row][np.isfinite(values[row])]
        if len(some) > 1:
            ends = np.quantile(some, [(1 - level) / 2, (1 + level) / 2])
            table[row, :4] = some.mean(), some.std(ddof=1), *ends
    return table
