"""Fit a proposal to a posterior, by rounds of importance sampling from its modes.

A round draws points from the mixture and weighs them by posterior over proposal. New components go
to the heaviest points, as in Raftery and Bao (2010), Biometrics 66, 1162–1173, and EM moves them
all. The aim is a blend of the posterior and its fourth root. That root is about twice as wide, and
joins modes and ridges that the posterior reaches too seldom for a round to find them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.bayes.arrays import PILOT, Counts
from fertjax.bayes.parametric import mixture as mixtures
from fertjax.bayes.parametric.density import COMPILING, Density, Target
from fertjax.bayes.parametric.mixture import Mixture
from fertjax.bayes.parametric.modes import MODES, find_modes
from fertjax.bayes.samplers.blocks import WIDE_VECTORS
from fertjax.bayes.samplers.splitmix import fork
from fertjax.curves.curve import Curve
from fertjax.curves.models import handle
from fertjax.runtime.batching import map_batches, rows_of
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel

COMPONENTS, NEW_COMPONENTS = 48, 8
POINTS, _TOGETHER = 4096, 256
MOST_ROUNDS, MOST_STRIDE = 40, 64
_FLATTENING = 0.25
_EXPLORING_ROUNDS = 4
_FLAT_SHARES = (0.7, 0.3)
"""The weight of the flattened posterior in the aim: in the exploring rounds, and after them."""
_EVEN_SHARE = 0.15
"""So much of the weight is spread evenly, so that a light component still draws points."""


class Proposal(NamedTuple):
    """What a series' chains need, and what was learnt of its modes."""

    mixture: Mixture
    stride: Any
    """How many proposals make one step of a chain."""
    modes: Mixture
    shares: Any
    """Each mode's share of the posterior, by importance sampling."""


class Weighed(NamedTuple):
    """Points from a mixture, with their log densities under the posterior and under it."""

    points: Any
    component: Any
    log_posterior: Any
    log_proposal: Any


def weigh(
    density: Density,
    target: Target,
    mixture: Mixture,
    quadratics: mixtures.Quadratics,
    stream: Array,
    count: int,
) -> Weighed:
    """Draw `count` points and evaluate them."""
    points, component = mixtures.draw(stream, mixture, count)
    log_proposal = mixtures.log_density(points, quadratics)
    return Weighed(points, component, density.log_posterior(points, target), log_proposal)


@kernel(**COMPILING)
def importance_sample(
    rows: tuple[Target, Mixture, Array], number: Array, *, curve: str | Curve, model: str
) -> Weighed:
    """The points of round `number`, a few at a time so that they stay in the cache."""
    density = Density.of(curve, model)

    def of_series(target: Target, mixture: Mixture, stream: Array) -> Weighed:
        quadratics, stream = mixtures.lay_out(mixture), fork(stream, number)
        parts = lax.map(
            lambda part: weigh(density, target, mixture, quadratics, fork(stream, part), _TOGETHER),
            jnp.arange(POINTS // _TOGETHER),
        )
        return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1), parts)

    return jax.vmap(of_series)(*rows)


@kernel(**WIDE_VECTORS)
def refit(rows: tuple[Mixture, Weighed, Array], memory: Array) -> Mixture:
    """Move each mixture towards the law that these weights give its points."""

    def of_series(mixture: Mixture, sample: Weighed, weights: Array) -> Mixture:
        grown = _add_components(mixture, sample, weights)
        fitted = mixtures.update(grown, sample.points, weights, memory)
        alive = fitted.weight > 1e-7
        weight = (1 - _EVEN_SHARE) * fitted.weight + _EVEN_SHARE / alive.sum()
        weight = jnp.where(alive, weight, 0)
        fitted = fitted._replace(weight=weight / weight.sum())
        sound = jnp.isfinite(fitted.weight.sum())
        return jax.tree.map(lambda new, old: jnp.where(sound, new, old), fitted, mixture)

    return jax.vmap(of_series)(*rows)


def _add_components(mixture: Mixture, sample: Weighed, weights: Array) -> Mixture:
    """Put a component on each of some heavy points, in place of one that is lighter than it."""
    parts = weights.reshape(NEW_COMPONENTS, -1)
    heavy = parts.argmax(1) + np.arange(NEW_COMPONENTS) * parts.shape[1]
    heavy = heavy[jnp.argsort(-weights[heavy])]
    even = _EVEN_SHARE / (mixture.weight > 0).sum()
    places = jnp.argsort(mixture.weight)[:NEW_COMPONENTS]
    taken = weights[heavy] > mixture.weight[places] - even
    places = jnp.where(taken, places, COMPONENTS)
    new = Mixture(
        weights[heavy] + 0.5 / COMPONENTS,
        sample.points.T[heavy],
        0.7 * mixture.root[sample.component[heavy]],
    )
    mixture = jax.tree.map(lambda old, x: old.at[places].set(x, mode="drop"), mixture, new)
    return mixture._replace(weight=mixture.weight / mixture.weight.sum())


def tune(density: Density, targets: Target, counts: Sequence[Counts]) -> Proposal:
    """Each series' proposal. It depends on that series alone, and is fixed before chains start."""
    modes = find_modes(density, targets, counts)
    mixture = Mixture(*(np.take(each, np.arange(COMPONENTS) % MODES, axis=1) for each in modes))
    # Laplace's masses are rough, so the lesser modes get more than their share at first.
    mixture.weight[:] **= 0.5
    mixture.weight[:, MODES:] = 0
    mixture.weight[:] /= mixture.weight.sum(1, keepdims=True)

    streams = np.concatenate([each.seeds(PILOT).generate_state(1, np.uint64) for each in counts])
    static: dict[str, Any] = {"curve": handle(density.curve), "model": density.model}
    size, going = batch_size(cpu=1, gpu=256), np.arange(len(counts))
    stride, shares = np.ones(len(counts), np.int64), np.zeros_like(modes.weight)
    # The points that one effective point cost: under the posterior, and under the flattened one.
    costs = np.empty((2, MOST_ROUNDS, len(counts)))
    for number in range(MOST_ROUNDS):
        rows = rows_of((targets, mixture, streams), going)
        sample = map_batches(importance_sample, rows, np.int64(number), size=size, **static)
        powers = np.array([1, _FLATTENING])[:, None, None]
        weights = _normalised(powers * sample.log_posterior - sample.log_proposal)
        costs[:, number, going] = POINTS * (weights * weights).sum(2)
        cost, flat_cost = costs[:, max(number - 2, 0) : number + 1, going].max(1)
        done = _good_enough(cost, flat_cost, number)
        for place, row in zip(np.flatnonzero(done), going[done], strict=True):
            # Where the flattened posterior is poorly covered, rare heavy points are likely.
            stride[row] = min(np.ceil(1.5 * cost[place] + flat_cost[place] / 15), MOST_STRIDE)
            if np.isfinite(modes.weight[row]).all():
                nearest = mixtures.likeliest(rows_of(modes, row), sample.points[place])
                shares[row] = np.bincount(nearest, weights[0, place], MODES)
        if done.all():
            break
        flat_share = _FLAT_SHARES[number >= _EXPLORING_ROUNDS]
        aim = (1 - flat_share) * _truncated(weights[0]) + flat_share * _truncated(weights[1])
        going, rest = going[~done], rows_of((rows[1], sample, aim), np.flatnonzero(~done))
        fitted = map_batches(refit, rest, np.float64(8 + 2 * number), size=size)
        for old, new in zip(mixture, fitted, strict=True):
            old[going] = new
    return Proposal(mixture, stride, modes, shares)


def _good_enough(cost: np.ndarray, flat_cost: np.ndarray, number: int) -> np.ndarray:
    """Whether to stop after round `number`. The bars rise, since rounds have a cost too."""
    covered = (cost < 2 + number / 4) & (flat_cost < 10 + 3 * number)
    plain = (cost < 3) & (flat_cost < 3) & (number >= 2)
    return (covered & (number > _EXPLORING_ROUNDS)) | plain | (number == MOST_ROUNDS - 1)


def _normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 along the last axis; equal, if no point has any."""
    log_weights = np.where(np.isfinite(log_weights), log_weights, -1e300)
    weights = np.exp(log_weights - log_weights.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


def _truncated(weights: np.ndarray) -> np.ndarray:
    """None far over √n times the mean (Ionides 2008), so that no one point decides a fit."""
    for _ in range(3):
        weights = np.minimum(weights, weights.mean(-1, keepdims=True) * POINTS**0.5)
    return weights / weights.sum(-1, keepdims=True)
