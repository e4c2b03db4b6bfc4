"""Trace the posterior's ridge: for a grid of asinh α, a normal law for the other two coordinates.

Near α = 0 the posterior is curved and often has two modes, and with few births α has a long
tail. Given α it is tame. So asinh α gets a grid over all the values it could take, halved
wherever much mass may lie, and each node gets Laplace's approximation.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.bayes.density import Target, log_posterior

NODES = 160
_PER_ROUND = 8
_COARSE_ROUNDS = 4
_TOLERANCE = 0.04
_POINTS = 32
_SETS = 9
_NO_MASS = 20.0
_SETTLED = 0.7
_MOST_TRIES = 4
_STENCIL = np.array([[0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]], dtype=float)


class Ridge(NamedTuple):
    """Nodes in order of asinh α, along the last axis of each field. Spare ones are at ∞."""

    asinh_alpha: Array
    log_mass: Array
    """The marginal log density of asinh α, up to a constant."""
    mean: Array
    """Of shift and inverse_sd."""
    root: Array
    """l₁₁, l₂₁ and l₂₂ of the Cholesky factor of their covariance."""


def _take(ridge: Ridge, order: Array) -> Ridge:
    return jax.tree.map(lambda field: field[..., order], ridge)


def _put(ridge: Ridge, nodes: Ridge, first: Array) -> Ridge:
    return jax.tree.map(
        lambda old, new: lax.dynamic_update_slice_in_dim(old, new, first, -1), ridge, nodes
    )


def cholesky(first: Array, cross: Array, second: Array) -> Array:
    """The `root` of a 2 × 2 covariance."""
    top = jnp.sqrt(first)
    return jnp.stack([top, cross / top, jnp.sqrt(second - cross * cross / first)])


def _laplace(asinh_alpha: Array, start: Array, best: Array, target: Target, model: str) -> Ridge:
    """log p(asinh α) ≈ f(x̂) + ½ log det Σ, at the mode x̂ of the log posterior f; Σ = (−∇²f)⁻¹.

    Damped Newton finds x̂, by differences, which compile far sooner than a Hessian. A node far
    below the `best` so far holds no mass, so a rough answer will do for it.
    """
    h = jnp.minimum(1e-4, 0.1 * jnp.exp(-jnp.abs(asinh_alpha)))

    def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        point, value, covariance, step, gain, count = carry
        plane = (point + step)[:, None] + h * _STENCIL[:, :, None]
        points = jnp.concatenate([plane, jnp.broadcast_to(asinh_alpha, plane[:1].shape)])
        f = log_posterior(points.reshape(3, -1), target, model)[0].reshape(plane.shape[1:])
        g1, g2 = (f[1] - f[2]) / (2 * h), (f[3] - f[4]) / (2 * h)
        h11, h22, both = ((2 * f[0] - f[i] - f[i + 1]) / (h * h) for i in (1, 3, 5))
        h12 = 0.5 * (both - h11 - h22)
        # Only the Poisson model can curve the wrong way; lift such an eigenvalue above 0.
        lowest = 0.5 * (h11 + h22) - jnp.sqrt(0.25 * (h11 - h22) ** 2 + h12 * h12)
        lift = jnp.maximum(jnp.maximum(-2 * lowest, 0.1 - lowest), 0)
        h11, h22 = h11 + lift, h22 + lift
        c11, c12, c22 = inverse = jnp.stack([h22, -h12, h11]) / (h11 * h22 - h12 * h12)
        newton = jnp.stack([c11 * g1 + c12 * g2, c12 * g1 + c22 * g2])
        promised = 0.5 * (g1 * newton[0] + g2 * newton[1])
        better = (f[0] > value) & jnp.isfinite(promised)
        moved = (point + step, f[0], inverse, newton, promised)
        stayed = (point, value, covariance, step / 4, gain / 4)
        return *(jnp.where(better, a, b) for a, b in zip(moved, stayed, strict=True)), count + 1

    def unfinished(carry: tuple[Any, ...]) -> Array:
        _, value, _, _, gain, count = carry
        enough = jnp.maximum(0.02, 0.003 * (jnp.maximum(best, value.max()) - value))
        return (count == 0) | ((gain > enough).any() & (count < 60))

    zero = jnp.zeros_like(asinh_alpha)
    unit = jnp.stack([zero + 1, zero, zero + 1])
    carry = (start, zero - 1e300, unit, 0 * start, zero + 1, 0)
    point, value, covariance, step, gain, _ = lax.while_loop(unfinished, improve, carry)
    root, near = cholesky(*covariance), gain <= 0.02
    log_mass = value + jnp.where(near, gain, 0) + jnp.log(root[0] * root[2])
    return Ridge(asinh_alpha, log_mass, point + jnp.where(near, step, 0), root)


def _cell_errors(ridge: Ridge) -> Array:
    """For each cell, the log of its share of the mass times the error of a straight line."""
    width = jnp.diff(ridge.asinh_alpha)
    curves = jnp.concatenate([ridge.log_mass[None], ridge.mean])
    rise = jnp.diff(curves)
    bend = jnp.diff(rise / width) / (width[1:] + width[:-1])
    bend = jnp.pad(jnp.where(jnp.isfinite(width[1:]), bend, 0), ((0, 0), (1, 1)))
    # How far the parabola through either neighbour departs from the line, at mid-cell.
    sags = jnp.stack([bend[:, :-1], bend[:, 1:]], axis=1) * (width * width / 4)
    l11, l21, l22 = ridge.root[:, :-1]
    astray = jnp.abs(sags[1] / l11) + jnp.abs((sags[2] - l21 * sags[1] / l11) / l22)
    error = (jnp.abs(sags[0]) + astray).max(0)
    # A narrow mode may hide inside a cell: allow for three times the bulge that is seen.
    bulge, climb = jnp.maximum(-3 * sags[0].min(0), 1e-9), jnp.abs(rise[0])
    top = jnp.maximum(ridge.log_mass[1:], ridge.log_mass[:-1])
    hidden = jnp.maximum(4 * bulge - climb, 0) ** 2 / (16 * bulge)
    used = jnp.isfinite(width)
    mass = jnp.where(used, top + jnp.log(width), -jnp.inf)
    share = mass - jax.nn.logsumexp(mass) + hidden
    return jnp.where(used, share + jnp.log(jnp.clip(error, 1e-6, 1)), -jnp.inf)


def trace(target: Target, model: str) -> Ridge:
    """Place nodes, eight at a time, until straight lines between them describe the posterior."""
    # The likelihood gains about n/α from a larger α and the prior loses α²/2ψ₀², so what lies
    # beyond this reach is lost in rounding.
    alpha0, psi0 = target.prior.alpha0, target.prior.psi0
    reach = jnp.arcsinh(jnp.abs(alpha0) + 9 * psi0 + 4 * jnp.cbrt(target.births.sum() * psi0**2))
    coarse = np.linspace(-1, 1, _PER_ROUND * _COARSE_ROUNDS)
    outward = coarse[np.argsort(np.abs(coarse))].reshape(_COARSE_ROUNDS, -1)

    def add_nodes(carry: tuple[Ridge, Array, Array]) -> tuple[Ridge, Array, Array]:
        ridge, errors, done = carry
        filled = done * _PER_ROUND
        cell = lax.top_k(errors, _PER_ROUND)[1]
        asinh_alpha = jnp.where(
            done < _COARSE_ROUNDS,
            reach * jnp.asarray(outward)[jnp.minimum(done, _COARSE_ROUNDS - 1)],
            0.5 * (ridge.asinh_alpha[cell] + ridge.asinh_alpha[cell + 1]),
        )
        ends = ridge.mean[:, jnp.where(asinh_alpha < 0, 0, jnp.maximum(filled - 1, 0))]
        between = 0.5 * (ridge.mean[:, cell] + ridge.mean[:, cell + 1])
        start = jnp.where(done < _COARSE_ROUNDS, ends, between)
        new = _laplace(asinh_alpha, start, ridge.log_mass.max(), target, model)
        ridge = _put(ridge, new, filled)
        ridge = _take(ridge, jnp.argsort(ridge.asinh_alpha))
        return ridge, _cell_errors(ridge), done + 1

    def unfinished(carry: tuple[Ridge, Array, Array]) -> Array:
        _, errors, done = carry
        rough = (done <= _COARSE_ROUNDS) | (jnp.exp(errors).sum() > _TOLERANCE)
        return rough & (done < NODES // _PER_ROUND)

    zero = jnp.zeros(NODES)
    empty = Ridge(zero + jnp.inf, zero - 1e300, jnp.stack([zero, zero + 1]), jnp.ones((3, NODES)))
    return lax.while_loop(unfinished, add_nodes, (empty, zero[1:], jnp.asarray(0)))[0]


def _spiral(freedom: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points x, y of equal probability under a t law, and the log of the area of each.

    They turn by the golden angle. Unlike a square grid's, they all differ along any direction,
    so that few of them find a wall. Each of the `_SETS` rows covers the whole plane.
    """
    place = np.arange(_POINTS * _SETS).reshape(_POINTS, _SETS, 1).swapaxes(0, 1)
    place = np.roll(place, _SETS // 2 + 1, axis=0)
    tail, angle = (place + 0.5) / place.size, place * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(freedom * (tail ** (-2 / freedom) - 1))
    log_area = -np.log(_POINTS * tail ** (1 + 2 / freedom))
    return radius * np.cos(angle), radius * np.sin(angle), log_area


def _quadrature(nodes: Ridge, sets: Array, target: Target, model: str) -> tuple[Ridge, Array]:
    """The mass, mean and covariance at each node, and how many sd they are from those given."""
    l11, l21, l22 = nodes.root
    # Only the Poisson model can have a second mode given α, and it may lie dozens of sd away:
    # there the ages see the tail of a much wider curve.
    spiral = _spiral(1.5 if model == "poisson" else 3)

    def add_set(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        x, y, log_area = (jnp.asarray(each)[index] for each in spiral)
        plane = nodes.mean[:, None] + jnp.stack([l11 * x, l21 * x + l22 * y])
        points = jnp.concatenate([plane, jnp.broadcast_to(nodes.asinh_alpha, plane[:1].shape)])
        log_weight = log_posterior(points.reshape(3, -1), target, model)[0].reshape(_POINTS, -1)
        log_weight += log_area
        top = jnp.maximum(carry[0], log_weight.max(0))
        # The moments are taken where the given law is standard.
        powers = jnp.hstack([x**0, x, y, x * x, x * y, y * y]).T
        return top, carry[1] * jnp.exp(carry[0] - top) + powers @ jnp.exp(log_weight - top)

    empty = (jnp.full(_PER_ROUND, -1e300), jnp.zeros((6, _PER_ROUND)))
    top, (total, *sums) = lax.fori_loop(0, sets, add_set, empty)
    mx, my, xx, xy, yy = (each / total for each in sums)
    # A little of the old covariance keeps the new one from collapsing on to one point.
    r11, r21, r22 = cholesky(xx - mx * mx + 0.02, xy - mx * my, yy - my * my + 0.02)
    matched = Ridge(
        nodes.asinh_alpha,
        top + jnp.log(total / sets * l11 * l22),
        nodes.mean + jnp.stack([l11 * mx, l21 * mx + l22 * my]),
        jnp.stack([l11 * r11, l21 * r11 + l22 * r21, l22 * r22]),
    )
    change = jnp.abs(jnp.stack([mx, my, r11 - 1, r21, r22 - 1])).sum(0)
    sound = jnp.isfinite(change + matched.log_mass)
    return jax.tree.map(partial(jnp.where, sound), (matched, change), (nodes, 0.0))


def match_moments(ridge: Ridge, target: Target, model: str) -> tuple[Ridge, Array]:
    """Replace Laplace's approximation by moments from quadrature, at the nodes that hold mass.

    This matters for large α, where the youngest mother puts a wall on one side of the mode.
    Nodes go eight at a time. One set of points serves those that are nearly normal. The others
    get all sets, which can also find a second mode, and go again until their moments settle.
    The second result is their share of the mass.
    """
    heaviest, top = jnp.argsort(-ridge.log_mass), ridge.log_mass.max()
    heavy = (ridge.log_mass > top - _NO_MASS).sum()

    def improve(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        nodes, done, tries, skewed = carry
        some = jax.tree.map(lambda f: lax.dynamic_slice_in_dim(f, done, _PER_ROUND, -1), nodes)
        some, change = _quadrature(some, jnp.where(tries == 1, 1, _SETS), target, model)
        settled = (change.max() < _SETTLED) | (tries == _MOST_TRIES)
        skewed += jnp.where(settled & (tries > 1), jnp.exp(some.log_mass - top).sum(), 0)
        tries = jnp.where(settled, 1, tries + 1)
        return _put(nodes, some, done), done + settled * _PER_ROUND, tries, skewed

    start = (_take(ridge, heaviest), jnp.asarray(0), jnp.asarray(1), jnp.zeros(()))
    nodes, _, _, skewed = lax.while_loop(lambda carry: carry[1] < heavy, improve, start)
    share = skewed / jnp.exp(nodes.log_mass - top).sum()
    return _take(nodes, jnp.argsort(nodes.asinh_alpha)), share
