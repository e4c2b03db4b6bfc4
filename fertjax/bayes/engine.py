"""What `sample` asks of a family of posteriors, and the family of the published skew-normal."""

from collections.abc import Hashable
from typing import Any, Protocol

import numpy as np

from fertjax.bayes.arrays import Counts, as_target
from fertjax.bayes.density import Target
from fertjax.bayes.distributions import skew_normal
from fertjax.bayes.priors import Hyperparameters
from fertjax.bayes.samplers.dispatch import Sampler, choose_sampler, shape_of, tune
from fertjax.bayes.samplers.driver import Group
from fertjax.bayes.settings import Settings
from fertjax.bayes.summary import PARAMETERS, Summary, draw_tfr, summarise
from fertjax.runtime.devices import batch_size

_MOST_SKEWNESS = 0.995


class Engine(Protocol):
    """Priors, targets and proposals are the engine's own; the last two are trees of arrays."""

    first_prior: Any
    group_size: int
    """The most series that run together."""

    def kept(self, counts: list[Counts]) -> tuple[str, ...]:
        """The quantities whose draws are saved."""

    def reported(self, counts: Counts) -> tuple[str, ...]:
        """The rows of a series' summary."""

    def hyperparameters(self, prior: Any) -> Hyperparameters:
        """What `series` says of a prior."""

    def shape(self, counts: Counts) -> Hashable:
        """What series must have in common to run together."""

    def target(self, counts: Counts, prior: Any) -> Any:
        """The padded arrays of one series."""

    def tune(self, targets: Any, counts: list[Counts]) -> Any:
        """Each series' proposal."""

    def sampler(self, counts: Counts) -> Sampler:
        """How to run the chains of series shaped like this one."""

    def summarise(self, group: Group, draws: np.ndarray, proposals: Any) -> list[Summary]:
        """Sum up what the sampler gave, as (series, chain, coordinate, draw)."""

    def next_prior(self, prior: Any, summary: Summary, years: float) -> Any:
        """Under `sequential`, the prior of the series that follows this one after `years`."""


class SkewNormalEngine:
    """The models of Canale and Scarpa (2013) and Griggio (2014), and their Poisson form."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.first_prior = settings, settings.hyperparameters
        self.group_size = batch_size(cpu=128 if settings.sampler == "collapsed" else 8, gpu=1024)

    def kept(self, counts: list[Counts]) -> tuple[str, ...]:
        return (*PARAMETERS[:3], *["tfr"] * any(each.model == "poisson" for each in counts))

    def reported(self, counts: Counts) -> tuple[str, ...]:
        return PARAMETERS if counts.model == "poisson" else PARAMETERS[:-1]

    def hyperparameters(self, prior: Hyperparameters) -> Hyperparameters:
        return prior

    def shape(self, counts: Counts) -> Hashable:
        return shape_of(counts, self.settings.sampler)

    def target(self, counts: Counts, prior: Hyperparameters) -> Target:
        return as_target(counts, prior)

    def tune(self, targets: Target, counts: list[Counts]) -> Any:
        return tune(targets, counts, self.settings, counts[0].model)

    def sampler(self, counts: Counts) -> Sampler:
        return choose_sampler(self.settings, shape_of(counts, self.settings.sampler))

    def summarise(self, group: Group, draws: np.ndarray, proposals: Any) -> list[Summary]:
        if group.counts[0].model == "poisson":
            draw_tfr(group, draws)
        return summarise(group, draws, self.settings.level)

    def next_prior(self, prior: Hyperparameters, summary: Summary, years: float) -> Hyperparameters:
        """ξ₀ is this year's mean of ξ, and λ₀ the shape with the skewness of its draws of α."""
        deviation = summary.draws["alpha"].ravel() - summary.draws["alpha"].mean()
        variance = np.mean(deviation**2)
        if not variance > 0:
            return prior
        skewness = np.clip(np.mean(deviation**3) / variance**1.5, -_MOST_SKEWNESS, _MOST_SKEWNESS)
        shape = skew_normal.from_moments(0, 1, skewness)[2]
        return prior._replace(xi0=float(summary.parameters[0, 0]), lambda0=float(shape))
