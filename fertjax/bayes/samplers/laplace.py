"""Trace the posterior's ridge: for a grid of asinh α, a normal law for the other two coordinates.

Near α = 0 the posterior is curved and often has two modes, and with few births α has a long
tail. Given α it is tame. So asinh α gets a grid over all the values it could take, halved
wherever much mass may lie, and each node gets Laplace's approximation.
"""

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
        ridge = jax.tree.map(
            lambda old, part: lax.dynamic_update_slice_in_dim(old, part, filled, -1), ridge, new
        )
        order = jnp.argsort(ridge.asinh_alpha)
        ridge = jax.tree.map(lambda field: field[..., order], ridge)
        return ridge, _cell_errors(ridge), done + 1

    def unfinished(carry: tuple[Ridge, Array, Array]) -> Array:
        _, errors, done = carry
        rough = (done <= _COARSE_ROUNDS) | (jnp.exp(errors).sum() > _TOLERANCE)
        return rough & (done < NODES // _PER_ROUND)

    zero = jnp.zeros(NODES)
    empty = Ridge(zero + jnp.inf, zero - 1e300, jnp.stack([zero, zero + 1]), jnp.ones((3, NODES)))
    return lax.while_loop(unfinished, add_nodes, (empty, zero[1:], jnp.asarray(0)))[0]


def match_moments(ridge: Ridge, target: Target, model: str) -> Ridge:
    """Replace Laplace's approximation at each node by moments from quadrature.

    This matters for large α, where the youngest mother puts a wall on one side of the mode.
    """
    steps = np.linspace(-2.5, 2.5, 16)
    x, y = (each.reshape(-1, 1) for each in np.meshgrid(*[1.5 * np.sinh(steps)] * 2))
    log_area = np.log(np.outer(np.cosh(steps), np.cosh(steps))).reshape(-1, 1)

    def improve(_: int, ridge: Ridge) -> Ridge:
        l11, l21, l22 = ridge.root
        offset = jnp.stack([l11 * x, l21 * x + l22 * y])
        asinh_alpha = jnp.broadcast_to(ridge.asinh_alpha, offset[:1].shape)
        points = jnp.concatenate([ridge.mean[:, None] + offset, asinh_alpha])
        log_weight = log_posterior(points, target, model)[0] + log_area
        log_total = jax.nn.logsumexp(log_weight, axis=0)
        weight = jnp.exp(log_weight - log_total)
        move = (weight * offset).sum(1)
        a, b = offset - move[:, None]
        # A little of the old covariance keeps the new one from collapsing on to one point.
        old = (l11 * l11, l11 * l21, l21 * l21 + l22 * l22)
        products = zip((a * a, a * b, b * b), old, strict=True)
        root = cholesky(*((weight * new).sum(0) + 0.02 * was for new, was in products))
        matched = Ridge(ridge.asinh_alpha, log_total + jnp.log(l11 * l22), ridge.mean + move, root)
        sound = jnp.isfinite(log_total) & jnp.isfinite(root).all(0)
        return jax.tree.map(lambda new, was: jnp.where(sound, new, was), matched, ridge)

    return lax.fori_loop(0, 4, improve, ridge)
