"""A mixture of multivariate t laws: its draws, its density, and a step of weighted EM.

    q(x) = Σₖ weightₖ c |Lₖ|⁻¹ (1 + mₖ(x)/ν)^(−(ν + d)/2),    mₖ(x) = |Lₖ⁻¹(x − meanₖ)|²

Points are (coordinate, point). The updates are those of Cappé, Douc, Guillin, Marin and Robert
(2008), Statistics and Computing 18, 447–459, shrunk towards the present values.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.bayes.samplers.splitmix import uniforms
from fertjax.runtime.special import log, on_circle

FREEDOM = 4
"""ν. It is even, so that a χ² is the logarithm of a product of uniform numbers."""


class Mixture(NamedTuple):
    """A row for each component. One of weight 0 is a free place."""

    weight: Any
    mean: Any
    root: Any
    """L, the lower Cholesky factor of the scale matrix."""


class Quadratics(NamedTuple):
    """A mixture laid out so that one matrix product gives every mₖ(x)."""

    centre: Array
    coefficients: Array
    heights: Array


def cholesky(matrix: Array) -> Array:
    """The lower factors of a stack of small matrices, column by column."""
    index = jnp.arange(matrix.shape[-1])

    def eliminate(rest: Array, k: Array) -> tuple[Array, Array]:
        column = jnp.where(index >= k, rest[:, k] * lax.rsqrt(rest[:, k, k, None]), 0)
        return rest - column[:, :, None] * column[:, None], column

    return jnp.moveaxis(lax.scan(eliminate, matrix, index)[1], 0, -1)


def invert_lower(root: Array) -> Array:
    """The inverses of a stack of lower triangular matrices, by forward substitution."""
    identity = jnp.eye(root.shape[-1])

    def substitute(k: Array, inverse: Array) -> Array:
        row = identity[k] - (root[:, k, :, None] * inverse).sum(1)
        return inverse.at[:, k].set(row / root[:, k, k, None])

    return lax.fori_loop(0, len(identity), substitute, jnp.zeros_like(root))


def lay_out(mixture: Mixture) -> Quadratics:
    """The coefficients of each mₖ in the `_monomials` of x − centre."""
    centre = mixture.weight @ mixture.mean
    inverse = invert_lower(mixture.root)
    shift = (inverse * (centre - mixture.mean)[:, None]).sum(2, keepdims=True)
    affine = jnp.concatenate([shift, inverse], axis=2)
    form = (affine[..., None] * affine[..., None, :]).sum(1)
    i, j = np.triu_indices(form.shape[-1])
    heights = mixture.weight * jnp.diagonal(inverse, axis1=1, axis2=2).prod(1)
    return Quadratics(centre, form[:, i, j] * np.where(i == j, 1, 2), heights)


def _monomials(points: Array, centre: Array) -> Array:
    """1, each xᵢ, and each xᵢxⱼ with i ≤ j."""
    rows = jnp.concatenate([jnp.ones_like(points[:1]), points - centre[:, None]])
    i, j = np.triu_indices(len(rows))
    return rows[i] * rows[j]


def _closeness(quadratics: Quadratics, monomials: Array) -> Array:
    """1/(1 + mₖ(x)/ν), as (component, point)."""
    return 1 / (1 + jnp.maximum(quadratics.coefficients @ monomials, 0) * (1 / FREEDOM))


def _kernels(closeness: Array, dimensions: int) -> Array:
    whole, half = divmod(FREEDOM + dimensions, 2)
    return closeness**whole * (jnp.sqrt(closeness) if half else 1)


def log_density(points: Array, quadratics: Quadratics) -> Array:
    """log q, less log c."""
    closeness = _closeness(quadratics, _monomials(points, quadratics.centre))
    return log(quadratics.heights @ _kernels(closeness, len(points)))


def draw(stream: Array, mixture: Mixture, count: int) -> tuple[Array, Array]:
    """Points meanₖ + Lₖ z √(ν/χ²), and the component k of each."""
    size = mixture.mean.shape[1]
    pairs = -(-size // 2)
    u = uniforms(stream, 2 * pairs + FREEDOM // 2 + 1, count)
    stretch = FREEDOM / log(u[2 * pairs : -1].prod(0))
    radius = jnp.sqrt(log(u[:pairs]) * stretch)
    steps = jnp.concatenate([radius * part for part in on_circle(u[pairs : 2 * pairs])])[:size]
    total = jnp.cumsum(mixture.weight)
    below = (total[:, None] < u[-1] * total[-1]).astype(u.dtype)
    component = (jnp.ones_like(total) @ below).astype(np.int32)
    i, j = np.tril_indices(size)
    own = jnp.concatenate([mixture.mean, mixture.root[:, i, j]], axis=1)[component].T
    own, steps = lax.optimization_barrier((own, steps))
    moves = [
        sum(own[size + k] * steps[j[k]] for k in np.flatnonzero(i == row)) for row in range(size)
    ]
    return own[:size] + jnp.stack(moves), component


def update(mixture: Mixture, points: Array, weights: Array, memory: Array) -> Mixture:
    """One step of EM on weighted points; the present values count as `memory` points.

    With ρₖ(x) the share of q(x) that is component k's and γₖ = (ν + d)/(ν + mₖ), the step gives
    weightₖ = Σ wρₖ, meanₖ = Σ wρₖγₖ x / Σ wρₖγₖ and LₖLₖᵀ = the covariance under the same weights.
    """
    size, quadratics = len(points), lay_out(mixture)
    monomials = _monomials(points, quadratics.centre)
    closeness = _closeness(quadratics, monomials)
    kernels = _kernels(closeness, size)
    owned = kernels * quadratics.heights[:, None]
    owned *= weights / jnp.maximum(quadratics.heights @ kernels, 1e-300)
    ones = jnp.ones_like(weights)
    mass = owned @ ones
    effective = mass * mass / jnp.maximum((owned * owned) @ ones, 1e-300)

    sums = (owned * closeness) @ monomials.T
    i, j = np.triu_indices(size + 1)
    place = np.zeros((size + 1, size + 1), dtype=int)
    place[i, j] = place[j, i] = np.arange(len(i))
    moments = (sums / jnp.maximum(sums[:, :1], 1e-300))[:, place]
    mean = moments[:, 0, 1:]
    covariance = moments[:, 1:, 1:] - mean[:, :, None] * mean[:, None]

    rate = (effective / (effective + memory))[:, None]
    move = quadratics.centre + mean - mixture.mean
    before = (mixture.root[:, :, None] * mixture.root[:, None]).sum(3)
    before += rate[..., None] * move[:, :, None] * move[:, None]
    root = cholesky(before + rate[..., None] * (covariance - before))
    sound = jnp.isfinite(root).all((1, 2))
    return Mixture(
        mass,
        jnp.where(sound[:, None], mixture.mean + rate * move, mixture.mean),
        jnp.where(sound[:, None, None], root, mixture.root),
    )


def likeliest(mixture: Mixture, points: np.ndarray) -> np.ndarray:
    """For each point, the component that has the greatest share of q there. This is NumPy."""
    used = np.flatnonzero(mixture.weight > 0)
    white = np.linalg.inv(mixture.root[used]) @ (points - mixture.mean[used, :, None])
    heights = mixture.weight[used] / np.linalg.det(mixture.root[used])
    falls = (FREEDOM + len(points)) / 2 * np.log1p((white * white).sum(1) / FREEDOM)
    return used[(np.log(heights)[:, None] - falls).argmax(0)]
