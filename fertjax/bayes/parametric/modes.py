"""The modes of a posterior: the optima that the search of `fit` finds, moved by the prior."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from fertjax.bayes.arrays import Counts
from fertjax.bayes.parametric.density import COMPILING, Density, Target, scatter
from fertjax.bayes.parametric.mixture import Mixture, cholesky, invert_lower
from fertjax.bayes.parametric.priors import TAU, log_prior
from fertjax.curves.arrays import pack
from fertjax.curves.curve import Curve
from fertjax.curves.models import handle
from fertjax.curves.search.driver import Solver
from fertjax.curves.search.starts import start_counts
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel

MODES = 16
"""The most that a series can have."""
_SAME_DEVIANCE, _SAME_SHARE_OF_BOX = 0.02, 0.01
_SAME_PLACE = 1.0
"""Optima within this many standard deviations of each other are one."""
_NEGLIGIBLE = 25.0
"""A mode whose log mass lies this far below the greatest is dropped."""
_MOST_STEPS, _SETTLED = 150, 1e-4
_OFF_THE_WALL = 1e-4


def find_modes(density: Density, targets: Target, counts: Sequence[Counts]) -> Mixture:
    """For each series, Laplace's approximation at each mode, with its share of the mass."""
    space, size = density.space, len(density.curve.names)
    # The last two starts stay at the centres of the weak prior and of the carried one.
    starts = np.tile(space.mean, (len(counts), MODES, 1))
    starts[:, -1] = targets.prior.mean
    parameters = np.ones((MODES - 2, len(space.mean))) * np.exp(TAU.mean)
    for row, optima in _local_optima(density, counts):
        parameters[: len(optima), :size] = optima
        starts[row, : len(optima)] = space.from_parameters(parameters[: len(optima)])
    points = space.to_points(starts, margin=_OFF_THE_WALL)
    static = {"curve": handle(density.curve), "model": density.model}
    return map_batches(climb, (targets, points), size=batch_size(cpu=1, gpu=256), **static)  # type: ignore[arg-type]


def _local_optima(density: Density, counts: Sequence[Counts]) -> list[tuple[int, np.ndarray]]:
    """Each series' place, with the best distinct ends of a search under the Poisson loss."""
    columns = []
    for row, each in enumerate(counts):
        exposure = each.exposure[each.seen]
        rate = each.births[each.seen] / exposure
        if density.model == "overdispersed":
            # The women who would leave as much doubt about the curve if there were no scatter.
            exposure = exposure / (1 + exposure * scatter(rate, rate > 0, np.exp(TAU.mean))[1])
        age, width = each.ages[:-1][each.seen], np.diff(each.ages)[each.seen]
        columns.append((np.full(len(age), row), age, width, rate, exposure))
    names = ("year", "age", "width", "rate", "exposure")
    table = pd.DataFrame(
        dict(zip(names, map(np.concatenate, zip(*columns, strict=True)), strict=True))
    )
    packed = pack(table.assign(population="", lexis="RR"), "poisson", counts[0].age_offset)

    found = []
    for block in packed.blocks:
        ends = Solver("poisson").ends(density.curve, block, start_counts(density.curve)[1])
        found += [
            (row, _distinct(own, density.curve))
            for row, own in zip(block.series, ends, strict=True)
        ]
    return found


def _distinct(ends: np.ndarray, curve: Curve) -> np.ndarray:
    """The parameters of the best optima, from rows of a deviance and parameters.

    Optima of one deviance are mostly one optimum, or one ridge. But symmetric data have optima
    that mirror each other, so the one that lies farthest from the first is kept too.
    """
    ends = ends[np.isfinite(ends).all(1)]
    ends, kept = ends[ends[:, 0].argsort(kind="stable")], []
    firsts = np.flatnonzero(np.diff(ends[:, 0], prepend=-np.inf) > _SAME_DEVIANCE)
    for tied in np.split(ends[:, 1:], firsts)[1:]:
        apart = np.abs((tied - tied[:1]) / np.subtract(*curve.box)).max(1)
        kept += [tied[0], tied[apart.argmax()]][: 1 + (apart.max() > _SAME_SHARE_OF_BOX)]
    return np.reshape(kept[: MODES - 2], (-1, len(curve.names)))


class _Local(NamedTuple):
    """The log posterior near some points, which lie along the first axis of each array."""

    point: Array
    value: Array
    gradient: Array
    information: Array


def _local(density: Density, target: Target, points: Array) -> _Local:
    """The information is Jᵀ diag(E/(g(1 + Es))) J plus the prior's, with J = ∂g/∂x.

    s is the scale of the gamma scatter, or 0. That of log τ is about 2 Σ (Es/(1 + Es))².
    """

    def evaluate(x: Array) -> tuple[Array, Array]:
        parameters = density.parameters(x)
        rates = density.rates(parameters, target)
        return density.log_likelihood(rates, parameters, target) + density.log_prior(
            x, target
        ), rates

    x, identity = points.T, jnp.eye(points.shape[1])
    (value, rates), (gradient, jacobian) = jax.vmap(
        lambda along: jax.jvp(evaluate, (x,), (jnp.broadcast_to(along[:, None], x.shape),)),
        out_axes=(None, 0),
    )(identity)
    v, slopes = density.in_box(x)
    exposure = target.exposure[:, None]
    weight, own = exposure / rates, jnp.zeros_like(x)
    if density.model == "overdispersed":
        means, scale = scatter(rates, target.exposure > 0, jnp.exp(v[-1]))
        excess = exposure * scale
        weight = exposure / (means * (1 + excess))
        informative = jnp.minimum(exposure * means / (1 + excess), 1)
        own = own.at[-1].set(2 * (informative * (excess / (1 + excess)) ** 2).sum(0))
    carried = log_prior(v, target.prior, density.curve, density.space)[1]
    own += (1 - carried) * np.where(density.space.uniform, 0, density.space.sd**-2.0)[:, None]
    of_v = own.T[:, None] * identity
    of_v += carried[:, None, None] * (target.prior.whitening.T @ target.prior.whitening)
    information = jnp.einsum("ijp,jp,kjp->pik", jacobian, weight, jacobian)
    information += of_v * slopes.T[:, None] * slopes.T[..., None]
    # The logit adds 1/2 in the middle of the box, and 1 at a mode that leans on a wall.
    information += identity * (1 + jnp.tanh(points / 2)[:, None] ** 2) / 2
    sound = jnp.isfinite(value + information.sum((1, 2))) & density.allows(x)
    return _Local(points, jnp.where(sound, value, -jnp.inf), gradient.T, information)


def _scale_matrix(information: Array) -> Array:
    inverse = invert_lower(cholesky(information))
    return (inverse[..., None] * inverse[..., None, :]).sum(1)


def _ascend(density: Density, target: Target, points: Array) -> _Local:
    """Fisher scoring from each point, with Marquardt's damping."""
    count, size = points.shape

    def step(carry: tuple) -> tuple:
        best, trial, damping, _, steps = carry
        new = _local(density, target, trial)
        better = new.value > best.value
        best = jax.tree.map(lambda a, b: jnp.where(better, a.T, b.T).T, new, best)
        damping = jnp.where(better, damping / 4, jnp.maximum(damping * 6, 1e-7))
        damped = best.information * (1 + damping[:, None, None] * jnp.eye(size))
        move = (_scale_matrix(damped) * best.gradient[:, None]).sum(2)
        promised = (move * best.gradient).sum(1)
        move /= jnp.maximum(jnp.abs(move).max(1, keepdims=True), 1)
        return best, best.point + move, damping, (promised > _SETTLED).any(), steps + 1

    flat = jnp.broadcast_to(jnp.eye(size), (count, size, size))
    nothing = _Local(points, jnp.full(count, -jnp.inf), jnp.zeros_like(points), flat)
    first = (nothing, points, jnp.full(count, 1e-3), jnp.asarray(True), 0)
    return lax.while_loop(lambda carry: carry[3] & (carry[4] < _MOST_STEPS), step, first)[0]


@kernel(**COMPILING)
def climb(rows: tuple[Target, Array], *, curve: str | Curve, model: str) -> Mixture:
    """From starts (series, start, coordinate) to the distinct modes above them."""

    def of_series(target: Target, points: Array) -> Mixture:
        point, value, _, information = _ascend(Density.of(curve, model), target, points)
        root = cholesky(_scale_matrix(information))
        log_mass = value + jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum(1)
        apart = point[:, None] - point
        distance = jnp.einsum("ijk,ikl,ijl->ij", apart, information, apart)
        index = jnp.arange(len(value))
        higher = (value[:, None] > value) | ((value[:, None] == value) & (index[:, None] < index))
        kept = jnp.isfinite(log_mass) & ~(higher & (distance < _SAME_PLACE**2)).any(0)
        log_mass = jnp.where(kept, log_mass, -jnp.inf)
        log_mass -= log_mass.max()
        mass = jnp.where(log_mass > -_NEGLIGIBLE, jnp.exp(log_mass), 0)
        root = jnp.where(kept[:, None, None], root, jnp.eye(point.shape[1]))
        return Mixture(mass / mass.sum(), point, root)

    return jax.vmap(of_series)(*rows)
