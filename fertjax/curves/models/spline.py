"""Schmertmann's quadratic spline, whose parameters can be read off a plot."""

import jax.numpy as jnp
from jax import Array

from fertjax.curves.curve import ONE, Model, Parameter, Starts, between
from fertjax.curves.schedule import Moments

LEAST_GAP = 1e-3


def _scalars(alpha: Array, P: Array, H: Array) -> tuple[Array, ...]:
    """The years from alpha to P, from P to H and from H to β; W; and the falling curvatures."""
    # Where the box lets the ages cross, the curve stays finite; the search never goes there.
    rise, h = jnp.maximum(P - alpha, LEAST_GAP), jnp.maximum(H - P, LEAST_GAP)
    W = jnp.minimum(0.75, 0.25 + 0.025 * rise)
    L = jnp.clip(50 - H, h / 3, 3 * h)
    c3 = (1 / h - 1 / L) / (h + L)
    return rise, h, L, W, -2 / (3 * h * h) - c3 / 3, c3, 2 / (3 * L * L) - c3 / 3


def quadratic_spline(x: Array, R: Array, alpha: Array, P: Array, H: Array) -> Array:
    """R Σ θk max(x − tk, 0)² from alpha to β: R at the peak age P, and R/2 at H.

    Each of the five pieces is written about its own vertex or knot, so no terms cancel.
    """
    rise, h, L, W, c2, c3, c4 = _scalars(alpha, P, H)
    slope_at_half = (c2 + c3) * h

    t = x - P
    rising = jnp.where(
        t < (W - 1) * rise,
        jnp.maximum(t + rise, 0) ** 2 * (1 / (W * rise**2)),
        1 - t * t * (1 / ((1 - W) * rise**2)),
    )
    late = jnp.where(
        t < h + L / 2,
        0.5 + (t - h) * (slope_at_half + c3 * (t - h)),
        c4 * jnp.maximum(h + L - t, 0) ** 2,
    )
    return R * jnp.where(t < 0, rising, jnp.where(t < h / 2, 1 + c2 * t * t, late))


def _partials(x: Array, R: Array, alpha: Array, P: Array, H: Array) -> tuple[Array, ...]:
    """By the chain rule through t = x − P, `rise`, h and L, piece by piece."""
    rise, h, L, W, c2, c3, c4 = _scalars(alpha, P, H)
    t = x - P
    since, beyond, until = jnp.maximum(t + rise, 0), t - h, jnp.maximum(h + L - t, 0)

    is_first, W_slope = t < (W - 1) * rise, jnp.where(W < 0.75, 0.025, 0.0)
    first, second = since * (1 / (W * rise**2)), t * (1 / ((1 - W) * rise**2))
    rising_by_t = 2 * jnp.where(is_first, first, -second)
    by_rise = jnp.where(
        is_first,
        first * (2 - since * (W_slope / W + 2 / rise)),
        second * t * (2 / rise - W_slope / (1 - W)),
    )

    def falling(dt: float, dh: float, dL: Array) -> Array:
        d3 = (dL / L**2 - dh / h**2 - c3 * (dh + dL)) / (h + L)
        d2, d4 = 4 / 3 * dh / h**3 - d3 / 3, -4 / 3 * dL / L**3 - d3 / 3
        at_half = (c2 + c3) * h * (dt - dh)
        late = jnp.where(
            t < h + L / 2,
            at_half + beyond * (2 * c3 * (dt - dh) + (d2 + d3) * h + (c2 + c3) * dh + d3 * beyond),
            until * (2 * c4 * (dh + dL - dt) + d4 * until),
        )
        return jnp.where(t < h / 2, t * (2 * c2 * dt + d2 * t), late)

    tied = L != 50 - H
    return (
        quadratic_spline(x, ONE, alpha, P, H),
        R * jnp.where(t < 0, -by_rise, 0.0),
        R * jnp.where(t < 0, by_rise - rising_by_t, falling(-1, -1, jnp.where(tied, -L / h, 0.0))),
        R * jnp.where(t < 0, 0.0, falling(0, 1, jnp.where(tied, L / h, -1.0))),
    )


def _start(data: Moments, peak: Array, onset: Array, half: Array) -> tuple[Array, ...]:
    P = data.xp.clip(data.mean + between(peak, -1.6, 1.2) * data.sd, 15, 45)
    alpha = data.xp.minimum(data.mean - between(onset, 1.5, 3.5) * data.sd, P - 1)
    H = data.xp.maximum(data.mean + between(half, 0.2, 2.0) * data.sd, P + 1)
    return 0.37 * data.tfr / data.sd, alpha, P, H


QUADRATIC_SPLINE = Model(
    "quadratic_spline",
    quadratic_spline,
    (
        Parameter("R", 0, 1),
        Parameter("alpha", 0, 25),
        Parameter("P", 15, 45),
        Parameter("H", 18, 55),
    ),
    formula="R Σ θk max(x - tk, 0)², rising from 0 at alpha to R at P, and down to R/2 at H",
    source="Schmertmann (2003)",
    partials=_partials,
    starts=Starts(_start, (44, 25, 8, 14, 17, 50), usual=3, most=32),
    allows=lambda R, alpha, P, H: (P - alpha >= LEAST_GAP) & (H - P >= LEAST_GAP),
    indices=lambda R, alpha, P, H: {"delay_index": P - 20, "stopping_index": (P + 50) / 2 - H},
)
