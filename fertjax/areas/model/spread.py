"""The posterior variances of an area's log rates, log TFR and mean age, from all levels."""

import numpy as np

from fertjax.areas.model.kalman import Posterior
from fertjax.areas.model.levels import Level
from fertjax.areas.prior import Floats

WIDEST = 16.0
"""The largest variance of a log rate. Beyond it nothing is known, and means would overflow."""


def gradients(births_per_woman: Floats, midpoints: Floats) -> Floats:
    """The derivatives of log TFR and of the mean age in the log rates."""
    share = births_per_woman / births_per_woman.sum(axis=2, keepdims=True).clip(1e-300)
    return np.stack([share, share * (midpoints - (share @ midpoints)[..., None])], axis=2)


def pooled_gradients(levels: list[Level], weights: Floats) -> list[Floats]:
    """A parent's measure is the mean of its children's, by their births."""
    pooled = [weights]
    for level in levels[:-1]:
        share = level.shares(level.precision.sum(axis=2) + 1e-12)
        pooled.append(level.pooled(share[:, :, None, None] * pooled[-1]))
    return pooled


def combine(levels: list[Level], within: list[Floats]) -> Floats:
    """The areas' variances, from each level's variances given the level above.

    A child's error is its parent's, plus its own, less the mean of its siblings' own errors with
    weights ω by births: the variance is V_parent + (1 − 2ω) V + Σ ω² V.
    """
    total = within[-1]
    for level, own in zip(levels[-2::-1], within[-2::-1], strict=True):
        classes = level.precision.shape[2]
        births = np.empty_like(own)
        births[..., :classes] = level.precision
        births[..., classes:] = level.precision.sum(axis=2, keepdims=True)
        share = level.shares(births)
        total = (total + level.pooled(share**2 * own))[level.parent] + (1 - 2 * share) * own
    return np.clip(total, 0, WIDEST)


def shrinkage(level: Level, found: Posterior, weights: Floats, rho: float) -> Floats:
    of, x = level.covariances, weights if level.basis is None else weights @ level.basis
    smooth = of.lasting + of.drifting / (1 - rho**2) + of.passing
    before = ((x @ smooth) * x).sum(axis=2) + (weights**2 * of.cell[:, None]).sum(axis=2)
    return np.clip(found.variance[..., weights.shape[2]] / np.maximum(before, 1e-300), 0, 1)
