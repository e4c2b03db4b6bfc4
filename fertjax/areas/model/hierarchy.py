"""The posterior of areas within regions within a standard.

    births ~ Poisson(women × λ),    log λ = prior mean + d_standard + d_region + d_area

Each d is a deviation of `kalman`. The posterior is the Gaussian that is nearest in the variational
sense: a cell counts as a Gaussian observation with precision μ = women × E[λ] (Opper and Archambeau
2009). A round renews μ, smooths the areas, then the regions and the standard, and moves the
variances.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fertjax.areas.model import variances
from fertjax.areas.model.kalman import Clock, Covariances, Posterior, Units, posterior
from fertjax.areas.model.learning import follow_leader, learn
from fertjax.areas.model.levels import Level, Tier, between_classes, current_levels, first_tiers
from fertjax.areas.model.spread import combine, gradients, pooled_gradients, shrinkage
from fertjax.areas.prior import Floats, Integers, Shapes
from fertjax.runtime import hosts
from fertjax.runtime.devices import batch_size

MOST_ROUNDS = 60
TOLERANCE = 0.015
"""Rounds end when log rates move by less than this many standard deviations (root mean square)."""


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


def estimate(pool: Pool, shapes: Shapes, advance: Callable[[float], None]) -> Estimate:
    """Learn the variances and find the posterior. `advance` is told what part has been done."""
    years, classes = pool.births.shape[1:]
    births, women, spans, times = _padded(pool)
    tiers = first_tiers(births.shape, pool.region, shapes, many_years=years > 1)
    mean, tiers[-1].effect = _first_guess(births, women, shapes.mean)
    variance, fade, counted = np.zeros_like(mean), variances.fading(), women > 0
    weights, settled = [np.zeros((1, 1, 2, classes))] * len(tiers), False
    for done in range(1, MOST_ROUNDS + 1):
        last = settled or done == MOST_ROUNDS
        rates = np.exp(mean + variance / 2)
        precision = women * rates
        information = births + precision * (mean - shapes.mean - 1)
        rho = variances.persistence(fade)
        levels = current_levels(tiers, precision)
        if last:
            weights = pooled_gradients(levels, gradients(rates * spans, pool.midpoints))
        found, fitted = _round(tiers, levels, information, weights, times, rho)
        spread = combine(levels, [each.variance for each in found])
        step, wanted = fitted + shapes.mean - mean, spread[..., :classes]
        moving = step**2 / (wanted + 1e-10)
        if last:
            break
        # The exponential makes a long step upwards overshoot, and a large variance swing.
        mean = mean + np.clip(step, -3, 1)
        variance = variance + (wanted - variance) / (1 + np.maximum(wanted, variance) / 2)
        learn(tiers, levels, found, fade)
        settled = (moving * counted).sum() < TOLERANCE**2 * max(counted.sum(), 1)
        # The means can stand still while μ has yet to take in large variances.
        settled &= (np.abs(wanted - variance) * counted).max() < 0.5
        follow_leader(tiers, fade)
        settled = hosts.as_on_leader(settled)
        advance(0.15 * 0.85 ** (done - 1))
    advance(0.85 ** (done - 1))
    return Estimate(
        mean=(mean + step)[:, :years],
        variance=spread[:, :years],
        shrinkage=shrinkage(levels[0], found[0], weights[0][:, :, 0], rho)[:, :years],
        standard=tiers[-1].effect[0, :years] + shapes.mean,
        moving=np.sqrt(moving[:, :years].max(axis=2)),
        scales=tiers[0].scales,
        learnt=[between_classes(variances.total(tier.terms), tier.basis) for tier in tiers],
        levels=levels,
        times=times,
        rho=rho,
        rounds=done,
    )


def _padded(pool: Pool) -> tuple[Floats, Floats, Floats, Floats]:
    """Repeat the last year without data, up to 4, 5, 6 or 7 × 2ⁿ years, so that little compiles."""
    years = len(pool.times)
    extra = -years % 2 ** max((years - 1).bit_length() - 3, 0)
    more = ((0, 0), (0, extra), (0, 0))
    births, women, spans = (np.pad(each, more) for each in (pool.births, pool.women, pool.spans))
    return births, women, spans, np.pad(pool.times, (0, extra), mode="edge")


def _first_guess(births: Floats, women: Floats, prior_mean: Floats) -> tuple[Floats, Floats]:
    """Log rates and the standard's deviation, from raw ratios with a few imagined births."""

    def closer(rates: Floats, axes: tuple[int, ...], imagined: float) -> Floats:
        due = (women * rates).sum(axis=axes, keepdims=True)
        return rates * (births.sum(axis=axes, keepdims=True) + imagined) / (due + imagined)

    standard = closer(closer(closer(np.exp(prior_mean), (0, 1, 2), 1), (0, 1), 2), (0,), 10)
    rates = closer(closer(closer(standard, (1, 2), 5), (2,), 20), (), 10)
    return np.log(rates), np.log(standard) - prior_mean


def _round(
    tiers: list[Tier],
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
    # A CPU's narrow batches take hardly longer than a call does, so many go four to a call.
    runs = batch_size(cpu=4 if len(information) > 192 else 1, gpu=1)
    return level.run(posterior, batch, clock, runs=runs)


def _covariance_times(of: Covariances, basis: Floats | None, drift: Floats, g: Floats) -> Floats:
    """C g for each unit, where C = (1 ⊗ Σ_u + `drift` ⊗ Σ_v + I ⊗ Σ_w) between classes + τ²."""
    x = g if basis is None else g @ basis
    x = x.sum(axis=1, keepdims=True) @ of.lasting + drift @ x @ of.drifting + x @ of.passing
    return (x if basis is None else x @ basis.T) + of.cell[..., None, :] * g
