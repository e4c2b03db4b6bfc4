"""The posterior of areas within regions within a standard.

    births ~ Poisson(women × λ),    log λ = prior mean + d_standard + d_region + d_area

Each d is a deviation of `kalman`. The posterior is the Gaussian that is nearest in the variational
sense: a cell counts as a Gaussian observation with precision μ = women × E[λ] (Opper and Archambeau
2009). A round renews μ, smooths the areas, then the regions and the standard, and moves the
variances.

A parent is smoothed as the mean of its children: it has their pooled precision, and its own
covariance plus that of their mean. This is exact for children of equal size. For others it bounds
the curvature, so that the means still converge to the exact ones.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array

from fertjax.areas import prior, variances
from fertjax.areas.kalman import Clock, Covariances, Posterior, Units, posterior
from fertjax.areas.prior import Floats, Integers, Shapes
from fertjax.areas.variances import CELL, DRIFTING, Term
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import Kernel

MOST_ROUNDS = 60
TOLERANCE = 0.015
"""Rounds end when log rates move by less than this many standard deviations (root mean square)."""
WIDEST = 16.0
"""The largest variance of a log rate. Beyond it nothing is known, and means would overflow."""


def sums(values: np.ndarray, group: Integers) -> np.ndarray:
    """The sum of the rows in each group, numbered from 0. Rows of group −1 are left out."""
    rows = np.argsort(group, kind="stable")[np.sum(group < 0) :]
    bounds = np.searchsorted(group[rows], np.arange(group.max() + 2))
    members = csr_array((np.ones(len(rows), int), rows, bounds), (len(bounds) - 1, len(group)))
    return (members @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class Pool(NamedTuple):
    """Areas that share strength."""

    births: Floats
    """area × year × class, like `women` and `spans`."""
    women: Floats
    spans: Floats
    """The width of each class that is part of a schedule, and else 0."""
    times: Floats
    midpoints: Floats
    region: Integers | None
    """Numbered from 0, without gaps."""


class Level(NamedTuple):
    """All that defines the posterior errors of the areas, the regions or the standard."""

    precision: Floats
    """unit × year × class."""
    covariances: Covariances
    """For each unit: its own, and that of the mean of its children."""
    basis: Floats | None
    parent: Integers | None
    """Each unit's place in the next level; None for the standard."""

    def pooled(self, values: Floats) -> Floats:
        """Sums over the children of each parent."""
        assert self.parent is not None
        return sums(values, self.parent)

    def shares(self, values: Floats) -> Floats:
        """Each child's part of its parent's sum."""
        return values / np.maximum(self.pooled(values), 1e-300)[self.parent]

    def run(self, kernel: Kernel, batch: Any, clock: Clock) -> Any:
        """Apply a kernel of `kalman` to a batch of all these units."""
        if self.parent is None:
            return jax.tree.map(np.asarray, kernel(batch, self.basis, clock))
        size = batch_size(cpu=32, gpu=1024)
        return map_batches(kernel, batch, self.basis, clock, size=size)


class Estimate(NamedTuple):
    """The posterior of the log rates."""

    mean: Floats
    """area × year × class."""
    variance: Floats
    """The same, and then of log TFR and of the mean age: area × year × (class + 2)."""
    shrinkage: Floats
    """area × year: the posterior variance of the area's own log TFR over its prior variance."""
    standard: Floats
    """year × class."""
    moving: Floats
    """area × year: the last round's largest step, in standard deviations."""
    scales: Floats
    """κ, for each area."""
    learnt: list[Covariances]
    """Each level's own covariances, between age classes."""
    levels: list[Level]
    times: Floats
    """The years of `levels`, which may repeat the last."""
    rho: float
    rounds: int


@dataclass
class _Tier:
    """A level while it is being learnt."""

    terms: list[Term]
    basis: Floats | None
    parent: Integers | None
    effect: Floats
    """The units' own deviations: unit × year × class."""
    scales: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.scales = np.ones(len(self.effect))


def estimate(pool: Pool, shapes: Shapes, advance: Callable[[float], None]) -> Estimate:
    """Learn the variances and find the posterior. `advance` is told what part has been done."""
    years, classes = pool.births.shape[1:]
    births, women, spans, times = _padded(pool)
    tiers = _tiers(births.shape, pool.region, shapes, many_years=years > 1)
    mean, tiers[-1].effect = _first_guess(births, women, shapes.mean)
    variance, fade, counted = np.zeros_like(mean), variances.fading(), women > 0
    weights, settled = [np.zeros((1, 1, 2, classes))] * len(tiers), False
    for done in range(1, MOST_ROUNDS + 1):
        last = settled or done == MOST_ROUNDS
        rates = np.exp(mean + variance / 2)
        precision = women * rates
        information = births + precision * (mean - shapes.mean - 1)
        rho = variances.persistence(fade)
        levels = _levels(tiers, precision)
        if last:
            weights = _pooled_measures(levels, _measures(rates * spans, pool.midpoints))
        found, fitted = _round(tiers, levels, information, weights, times, rho)
        spread = _combine(levels, [each.variance for each in found])
        step, wanted = fitted + shapes.mean - mean, spread[..., :classes]
        moving = step**2 / (wanted + 1e-10)
        if last:
            break
        # The exponential makes a long step upwards overshoot, and a large variance swing.
        mean = mean + np.clip(step, -3, 1)
        variance = variance + (wanted - variance) / (1 + np.maximum(wanted, variance) / 2)
        _learn(tiers, levels, found, fade)
        settled = (moving * counted).sum() < TOLERANCE**2 * max(counted.sum(), 1)
        # The means can stand still while μ has yet to take in large variances.
        settled &= (np.abs(wanted - variance) * counted).max() < 0.5
        advance(0.15 * 0.85 ** (done - 1))
    advance(0.85 ** (done - 1))
    return Estimate(
        mean=(mean + step)[:, :years],
        variance=spread[:, :years],
        shrinkage=_shrinkage(levels[0], found[0], weights[0][:, :, 0], rho)[:, :years],
        standard=tiers[-1].effect[0, :years] + shapes.mean,
        moving=np.sqrt(moving[:, :years].max(axis=2)),
        scales=tiers[0].scales,
        learnt=[_between_classes(variances.total(tier.terms), tier.basis) for tier in tiers],
        levels=levels,
        times=times,
        rho=rho,
        rounds=done,
    )


def _padded(pool: Pool) -> tuple[Floats, Floats, Floats, Floats]:
    """Repeat the last year without data, up to 2ⁿ or 3 × 2ⁿ years, so that little is compiled."""
    years = len(pool.times)
    extra = -years % 2 ** max((years - 1).bit_length() - 2, 0)
    more = ((0, 0), (0, extra), (0, 0))
    births, women, spans = (np.pad(each, more) for each in (pool.births, pool.women, pool.spans))
    return births, women, spans, np.pad(pool.times, (0, extra), mode="edge")


def _measures(births_per_woman: Floats, midpoints: Floats) -> Floats:
    """The derivatives of log TFR and of the mean age in the log rates."""
    share = births_per_woman / births_per_woman.sum(axis=2, keepdims=True).clip(1e-300)
    return np.stack([share, share * (midpoints - (share @ midpoints)[..., None])], axis=2)


def _tiers(
    shape: tuple[int, ...], region: Integers | None, shapes: Shapes, many_years: bool
) -> list[_Tier]:
    """From the areas up. A lone area is its own standard; regions count if they divide areas."""
    count, cells = shape[0], shape[1:]
    parents = [] if count == 1 else [np.zeros(count, dtype=np.int64)]
    if region is not None and 1 < region.max() + 1 < count:
        parents = [region, np.zeros(region.max() + 1, dtype=np.int64)]
    basis, between = prior.basis(shapes)
    tiers = [
        _Tier(
            variances.local_terms(between / 2**index, shapes.scatter, many_years),
            basis,
            parent,
            np.zeros((len(parent), *cells)),
        )
        for index, parent in enumerate(parents)
    ]
    standard = variances.standard_terms(shapes, many_years)
    return [*tiers, _Tier(standard, None, None, np.zeros((1, *cells)))]


def _first_guess(births: Floats, women: Floats, prior_mean: Floats) -> tuple[Floats, Floats]:
    """Log rates and the standard's deviation, from raw ratios with a few imagined births."""

    def closer(rates: Floats, axes: tuple[int, ...], imagined: float) -> Floats:
        due = (women * rates).sum(axis=axes, keepdims=True)
        return rates * (births.sum(axis=axes, keepdims=True) + imagined) / (due + imagined)

    standard = closer(closer(closer(np.exp(prior_mean), (0, 1, 2), 1), (0, 1), 2), (0,), 10)
    rates = closer(closer(closer(standard, (1, 2), 5), (2,), 20), (), 10)
    return np.log(rates), np.log(standard) - prior_mean


def _levels(tiers: list[_Tier], precision: Floats) -> list[Level]:
    """Each level's precision and covariances, given the variances so far."""
    levels: list[Level] = []
    below: list[tuple[Floats, Covariances]] = []
    for tier in tiers:
        if levels:
            child = levels[-1]
            precision = child.pooled(child.precision)
            below = [(1 / child.pooled(1 / scales), each) for scales, each in below]
            if tier.basis is None:
                below = [(scales, _between_classes(each, child.basis)) for scales, each in below]
        below.append((tier.scales, variances.total(tier.terms)))
        covariances = Covariances(
            *(sum(np.multiply.outer(s, each[role]) for s, each in below) for role in range(4))
        )
        levels.append(Level(precision, covariances, tier.basis, tier.parent))
    return levels


def _between_classes(covariances: Covariances, basis: Floats | None) -> Covariances:
    if basis is None:
        return covariances
    lasting, drifting, passing = (basis @ each @ basis.T for each in covariances[:3])
    return Covariances(lasting, drifting, passing, covariances.cell)


def _round(
    tiers: list[_Tier],
    levels: list[Level],
    information: Floats,
    weights: list[Floats],
    times: Floats,
    rho: float,
) -> tuple[list[Posterior], Floats]:
    """Smooth each level from the areas up, and renew the parents' effects.

    With g = h − μ d, a posterior mean is d = C g. So the children of a parent, with residuals that
    sum to g, tell it z = its effect + C̄ g + g/Σμ, where C̄ is the covariance of their mean.
    Returns each level's posterior, and the sum of the areas' deviations.
    """
    clock = variances.clock(times, rho)
    drift = rho ** np.abs(times[:, None] - times) / (1 - rho**2)
    found: list[Posterior] = []
    told: list[Floats] = []
    residual = np.zeros(0)

    def above(index: int) -> Any:
        parent = tiers[index].parent
        return 0.0 if parent is None else (tiers[index + 1].effect + above(index + 1))[parent]

    def smooth(index: int) -> tuple[Posterior, Floats]:
        level, offset = levels[index], above(index)
        net = told[index] - level.precision * offset
        outcome = _posterior(level, net, weights[index], clock)
        left = net - level.precision * outcome.mean
        if index:
            own = variances.total(tiers[index].terms)
            tiers[index].effect = _covariance_times(own, level.basis, drift, left)
        else:
            tiers[index].effect = outcome.mean + offset
        return outcome, left

    for index, (tier, level) in enumerate(zip(tiers, levels, strict=True)):
        if index:
            pooled, own = levels[index - 1].pooled(residual), variances.total(tier.terms)
            extra = Covariances(*(a - b for a, b in zip(level.covariances, own, strict=True)))
            centre = (
                tier.effect + above(index) + _covariance_times(extra, tier.basis, drift, pooled)
            )
            information = level.precision * centre + pooled
        told.append(information)
        outcome, residual = smooth(index)
        found.append(outcome)
    if len(tiers) == 3:
        found[1], _ = smooth(1)
    return found, tiers[0].effect


def _posterior(level: Level, information: Floats, weights: Floats, clock: Clock) -> Posterior:
    measures = np.broadcast_to(weights, (*information.shape[:2], *weights.shape[2:]))
    batch = Units(level.precision, information, level.covariances, measures)
    return level.run(posterior, batch, clock)


def _covariance_times(of: Covariances, basis: Floats | None, drift: Floats, g: Floats) -> Floats:
    """C g for each unit, where C = (1 ⊗ Σ_u + `drift` ⊗ Σ_v + I ⊗ Σ_w) between classes + τ²."""
    x = g if basis is None else g @ basis
    x = x.sum(axis=1, keepdims=True) @ of.lasting + drift @ x @ of.drifting + x @ of.passing
    return (x if basis is None else x @ basis.T) + of.cell[..., None, :] * g


def _pooled_measures(levels: list[Level], weights: Floats) -> list[Floats]:
    """A parent's measure is the mean of its children's, by their births."""
    pooled = [weights]
    for level in levels[:-1]:
        share = level.shares(level.precision.sum(axis=2) + 1e-12)
        pooled.append(level.pooled(share[:, :, None, None] * pooled[-1]))
    return pooled


def _combine(levels: list[Level], within: list[Floats]) -> Floats:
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


def _learn(
    tiers: list[_Tier], levels: list[Level], found: list[Posterior], fade: variances.Climber
) -> None:
    """Move every variance by its score.

    As in restricted maximum likelihood, each family of children gives up one child's worth of
    expected score, which their parent has used.
    """
    for index, (tier, level, outcome) in enumerate(zip(tiers, levels, found, strict=True)):
        own, free = variances.total(tier.terms), np.ones((len(tier.scales), 4))
        expected = outcome.expected
        if level.parent is not None:
            informed = tier.scales[:, None] * variances.traces(own, expected.covariances)
            parts = informed.copy()
            if level.parent.any():
                # A region has little room in single cells, and takes less from its largest area.
                parts[:, CELL] = informed.sum(axis=1)
            free -= level.shares(parts.clip(1e-12))
        seen = [np.tensordot(tier.scales, each, 1) for each in outcome.observed.covariances]
        due = [
            np.tensordot(tier.scales * part, each, 1)
            for part, each in zip(free.T, expected.covariances, strict=True)
        ]
        if index == 0:
            if len(tiers) == 3:
                # What the country does not explain of a region's mean is partly its areas' doing.
                part = 1 / level.pooled(1 / tier.scales)
                above = found[1].expected.covariances
                due = [a + np.tensordot(part, b, 1) for a, b in zip(due, above, strict=True)]
            score = outcome.observed.decay.sum() - free[:, DRIFTING] @ expected.decay
            fade.climb(score / 2, (own.drifting * due[DRIFTING]).sum() / 10)
            if level.parent is not None:
                surprise = tier.scales * variances.traces(own, outcome.observed.covariances).sum(
                    axis=1
                )
                tier.scales = variances.own_scales(tier.scales, surprise, informed.sum(axis=1))
        for term in tier.terms:
            term.learn(seen[term.role], due[term.role])


def _shrinkage(level: Level, found: Posterior, weights: Floats, rho: float) -> Floats:
    of, x = level.covariances, weights if level.basis is None else weights @ level.basis
    smooth = of.lasting + of.drifting / (1 - rho**2) + of.passing
    before = ((x @ smooth) * x).sum(axis=2) + (weights**2 * of.cell[:, None]).sum(axis=2)
    return np.clip(found.variance[..., weights.shape[2]] / np.maximum(before, 1e-300), 0, 1)
