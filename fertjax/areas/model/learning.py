"""One step of restricted maximum likelihood for the variances of all levels."""

import numpy as np

from fertjax.areas.model import variances
from fertjax.areas.model.kalman import Posterior
from fertjax.areas.model.levels import Level, Tier
from fertjax.areas.model.variances import CELL, DRIFTING, weighted_sum
from fertjax.runtime import hosts


def learn(
    tiers: list[Tier], levels: list[Level], found: list[Posterior], fade: variances.Climber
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
        seen = [weighted_sum(tier.scales, each) for each in outcome.observed.covariances]
        due = [
            weighted_sum(tier.scales * part, each)
            for part, each in zip(free.T, expected.covariances, strict=True)
        ]
        if index == 0:
            if len(tiers) == 3:
                # What the country does not explain of a region's mean is partly its areas' doing.
                part = 1 / level.pooled(1 / tier.scales)
                above = found[1].expected.covariances
                due = [a + weighted_sum(part, b) for a, b in zip(due, above, strict=True)]
            score = outcome.observed.decay.sum() - free[:, DRIFTING] @ expected.decay
            fade.climb(score / 2, (own.drifting * due[DRIFTING]).sum() / 10)
            if level.parent is not None:
                surprise = tier.scales * variances.traces(own, outcome.observed.covariances).sum(
                    axis=1
                )
                tier.scales = variances.own_scales(tier.scales, surprise, informed.sum(axis=1))
        for term in tier.terms:
            term.learn(seen[term.role], due[term.role])


def follow_leader(tiers: list[Tier], fade: variances.Climber) -> None:
    """Give every host the first one's variances and parents' effects.

    Each host learns from the same scores, but unlike processors round differently, and the rounds
    would feed that difference until it swamps the estimate.
    """
    terms = [term for tier in tiers for term in tier.terms]
    climbers = [fade, *(term.scale for term in terms)]
    places = [
        *((climber, name) for climber in climbers for name in vars(climber)),
        *((term, "shape") for term in terms),
        *((tier, "effect") for tier in tiers[1:]),
        (tiers[0], "scales"),
    ]
    values = hosts.as_on_leader([getattr(*place) for place in places])
    for place, value in zip(places, values, strict=True):
        setattr(*place, value)
