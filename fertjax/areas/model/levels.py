"""Areas, regions and the standard, and what each level takes from the one below.

A parent is smoothed as the mean of its children: it has their pooled precision, and its own
covariance plus that of their mean. This is exact for children of equal size. For others it bounds
the curvature, so that the means still converge to the exact ones.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array

from fertjax.areas import prior
from fertjax.areas.model import variances
from fertjax.areas.model.kalman import Clock, Covariances
from fertjax.areas.model.variances import Term
from fertjax.areas.prior import Floats, Integers, Shapes
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import Kernel


def sums(values: np.ndarray, group: Integers) -> np.ndarray:
    """The sum of the rows in each group, numbered from 0. Rows of group −1 are left out."""
    members = _members(group.astype(np.int64, copy=False).tobytes())
    return (members @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


@lru_cache(maxsize=4)
def _members(numbers: bytes) -> csr_array:
    """group × row. Each round sums over the same groups a dozen times."""
    group = np.frombuffer(numbers, np.int64)
    rows = np.argsort(group, kind="stable")[np.sum(group < 0) :]
    bounds = np.searchsorted(group[rows], np.arange(group.max() + 2))
    return csr_array((np.ones(len(rows), int), rows, bounds), (len(bounds) - 1, len(group)))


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

    def run(self, kernel: Kernel, batch: Any, clock: Clock, **static: Any) -> Any:
        """Apply a kernel of `kalman` to a batch of all these units."""
        if self.parent is None:
            return jax.tree.map(np.asarray, kernel(batch, self.basis, clock))
        size = batch_size(cpu=32, gpu=1024) * static.get("runs", 1)
        return map_batches(kernel, batch, self.basis, clock, size=size, **static)


@dataclass
class Tier:
    """A level while it is being learnt."""

    terms: list[Term]
    basis: Floats | None
    parent: Integers | None
    effect: Floats
    """The units' own deviations: unit × year × class."""
    scales: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.scales = np.ones(len(self.effect))


def first_tiers(
    shape: tuple[int, ...], region: Integers | None, shapes: Shapes, many_years: bool
) -> list[Tier]:
    """From the areas up. A lone area is its own standard; regions count if they divide areas."""
    count, cells = shape[0], shape[1:]
    parents = [] if count == 1 else [np.zeros(count, dtype=np.int64)]
    if region is not None and 1 < region.max() + 1 < count:
        parents = [region, np.zeros(region.max() + 1, dtype=np.int64)]
    basis, between = prior.basis(shapes)
    tiers = [
        Tier(
            variances.local_terms(between / 2**index, shapes.scatter, many_years),
            basis,
            parent,
            np.zeros((len(parent), *cells)),
        )
        for index, parent in enumerate(parents)
    ]
    standard = variances.standard_terms(shapes, many_years)
    return [*tiers, Tier(standard, None, None, np.zeros((1, *cells)))]


def current_levels(tiers: list[Tier], precision: Floats) -> list[Level]:
    """Each level's precision and covariances, given the variances so far."""
    levels: list[Level] = []
    below: list[tuple[Floats, Covariances]] = []
    for tier in tiers:
        if levels:
            child = levels[-1]
            precision = child.pooled(child.precision)
            below = [(1 / child.pooled(1 / scales), each) for scales, each in below]
            if tier.basis is None:
                below = [(scales, between_classes(each, child.basis)) for scales, each in below]
        below.append((tier.scales, variances.total(tier.terms)))
        covariances = Covariances(
            *(sum(np.multiply.outer(s, each[role]) for s, each in below) for role in range(4))
        )
        levels.append(Level(precision, covariances, tier.basis, tier.parent))
    return levels


def between_classes(covariances: Covariances, basis: Floats | None) -> Covariances:
    if basis is None:
        return covariances
    lasting, drifting, passing = (basis @ each @ basis.T for each in covariances[:3])
    return Covariances(lasting, drifting, passing, covariances.cell)
