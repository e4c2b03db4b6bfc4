"""Exact draws from the density proportional to φ(x) Π Φ(aᵢ + bᵢx)^cᵢ, in O(m).

This is the standard unified skew-normal SUN₁,ₘ with Γ = I − diag(Δ)² + ΔΔᵀ, for
aᵢ = γᵢ/√(1 − Δᵢ²) and bᵢ = Δᵢ/√(1 − Δᵢ²); equal factors collapse into the counts cᵢ. Its
logarithm is concave, so any two tangents on either side of the mode lie above it. A rejected
point replaces one of them if that tightens the envelope.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpy.polynomial import legendre

from fertjax.bayes.distributions.fusion import log_ndtr_and_slope
from fertjax.runtime.special import log_ndtr, log_ndtr_slope

_MOST_STEPS, _LEAST_FALL = 500, 0.1
_DROPS = (0.05, 0.5, 2.0, 6.0, 16.0, 40.0)


class Factors(NamedTuple):
    """The a, b and c of each factor Φ(a + bx)^c."""

    intercept: Array
    slope: Array
    power: Array


class _Tangent(NamedTuple):
    x: Array
    value: Array
    slope: Array


def log_kernel(x: Array, factors: Factors) -> Array:
    """−x²/2 + Σ cᵢ log Φ(aᵢ + bᵢx)"""
    return factors.power @ log_ndtr(factors.intercept + factors.slope * x) - 0.5 * x * x


def _derivatives(x: Array, factors: Factors) -> tuple[Array, Array]:
    """The slope of `log_kernel`, and its curvature with the sign changed, which is at least 1."""
    t = factors.intercept + factors.slope * x
    ratio, pull = log_ndtr_slope(t), factors.power * factors.slope
    return pull @ ratio - x, 1 + (pull * factors.slope) @ jnp.clip(ratio * (t + ratio), 0, 1)


def _tangent(x: Array, factors: Factors) -> _Tangent:
    values, ratios = log_ndtr_and_slope(factors.intercept + factors.slope * x)
    slope = (factors.power * factors.slope) @ ratios - x
    return _Tangent(x, factors.power @ values - 0.5 * x * x, slope)


def _pick(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), one, other)


def find_mode(factors: Factors, guess: Array) -> tuple[Array, Array]:
    """The mode, roughly, and the standard deviation that the curvature there implies."""

    def improve(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, _, _, steps = carry
        slope, curvature = _derivatives(x, factors)
        # With a curvature of 1 or more, the mode lies between x and x + slope.
        low = jnp.maximum(low, x + jnp.minimum(slope, 0))
        high = jnp.minimum(high, x + jnp.maximum(slope, 0))
        newton, sd = x + slope / curvature, lax.rsqrt(curvature)
        x = jnp.where((newton >= low) & (newton <= high), newton, 0.5 * (low + high))
        return x, low, high, sd, jnp.abs(slope) * sd, steps + 1

    far = jnp.full_like(guess, jnp.inf)
    start: tuple[Array, ...] = (guess, -far, far, far, far, jnp.asarray(0))
    mode, _, _, sd, _, _ = lax.while_loop(lambda c: (c[4] > 0.5) & (c[5] < 100), improve, start)
    return mode, sd


def _envelope(left: _Tangent, right: _Tangent) -> tuple[Array, Array, Array]:
    """Where the tangents cross, their height there, and the log of the area under them."""
    rise = right.value - left.value - right.slope * (right.x - left.x)
    run = rise / (left.slope - right.slope)
    peak = left.value + left.slope * run
    area = peak + jnp.log(1 / left.slope - 1 / right.slope)
    return left.x + run, peak, jnp.where((left.slope > 0) & (right.slope < 0), area, jnp.inf)


def draw(
    uniforms: Callable[[Array], Array], factors: Factors, guess: Array, rough: Factors | None = None
) -> Array:
    """One draw. `uniforms(attempt)` gives three new uniform numbers; `guess` is near the mode.

    Fewer factors with about the same product, `rough`, find the mode sooner. The draw stays exact.
    """
    mode, sd = find_mode(rough or factors, guess)

    def attempt(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        left, right, _, _, step, ready = carry
        side, depth, test = uniforms(step)
        corner, peak, area = _envelope(left, right)
        # Until there is a tangent on each side, look for one, farther out each time. One that is
        # nearly flat does not count: its offers would lie too far out ever to replace it.
        has_left = left.slope * jnp.abs(left.x - mode) > _LEAST_FALL
        ready |= has_left & (right.slope * jnp.abs(right.x - mode) < -_LEAST_FALL)
        probe = mode + jnp.where(has_left, sd, -sd) * jnp.maximum(step, 1) ** 2
        slope = jnp.where(side * (left.slope - right.slope) < left.slope, right.slope, left.slope)
        new = _tangent(jnp.where(ready, corner + jnp.log(depth) / slope, probe), factors)
        accepted = ready & (jnp.log(test * depth) + peak < new.value)
        tried = _pick(new.slope > 0, (new, right), (left, new))
        left, right = _pick(~ready | (_envelope(*tried)[2] < area), tried, (left, right))
        return left, right, new.x, accepted, step + 1, ready

    none = _Tangent(*[jnp.zeros_like(mode)] * 3)
    start = (none, none, mode, jnp.asarray(False), jnp.asarray(0), jnp.asarray(False))
    _, _, x, accepted, *_ = lax.while_loop(lambda c: ~c[3] & (c[4] < _MOST_STEPS), attempt, start)
    return jnp.where(accepted, x, jnp.nan)


def log_normaliser(factors: Factors, below: Array | float = math.inf) -> Array:
    """log ∫ exp(`log_kernel`) up to `below`, by Gauss-Legendre panels between contours."""
    fixed = lax.stop_gradient(factors)
    mode, _ = find_mode(fixed, jnp.zeros((), fixed.slope.dtype))
    top, lean = log_kernel(mode, fixed), jnp.abs(_derivatives(mode, fixed)[0])

    def contour(drop: Array) -> Array:
        # From beyond the contour, Newton's method on a concave function never overshoots.
        def approach(_: int, x: Array) -> Array:
            tangent = _tangent(x, fixed)
            return x - (tangent.value - top + jnp.abs(drop)) / tangent.slope

        beyond = mode + jnp.sign(drop) * (2 * lean + jnp.sqrt(2 * jnp.abs(drop)))
        return lax.fori_loop(0, 30, approach, beyond)

    ends = jax.vmap(contour)(jnp.array([*(-d for d in _DROPS[::-1]), *_DROPS], mode.dtype))
    ends = jnp.minimum(jnp.insert(ends, len(_DROPS), mode), below)
    nodes, weights = (each.astype(mode.dtype) for each in legendre.leggauss(40))
    half = jnp.diff(ends)[:, None] / 2
    values = jax.vmap(log_kernel, (0, None))(
        (ends[:-1, None] + half * (nodes + 1)).ravel(), factors
    )
    return top + jnp.log((half * weights).ravel() @ jnp.exp(values - top))
