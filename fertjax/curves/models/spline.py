"""Schmertmann's quadratic spline, whose parameters can be read off a plot."""

import jax.numpy as jnp
from jax import Array

from fertjax.curves.curve import Model, Parameter, Starts, between
from fertjax.curves.schedule import Moments

LEAST_GAP = 1e-3


def quadratic_spline(x: Array, R: Array, alpha: Array, P: Array, H: Array) -> Array:
    """R Σ θk max(x − tk, 0)² from alpha to β: R at the peak age P, and R/2 at H.

    Each of the five pieces is written about its own vertex or knot, so no terms cancel.
    """
    # Where the box lets the ages cross, the curve stays finite; the search never goes there.
    rise, h = jnp.maximum(P - alpha, LEAST_GAP), jnp.maximum(H - P, LEAST_GAP)
    W = jnp.minimum(0.75, 0.25 + 0.025 * rise)
    L = jnp.clip(50 - H, h / 3, 3 * h)
    c3 = (1 / h - 1 / L) / (h + L)
    c2, c4 = -2 / (3 * h * h) - c3 / 3, 2 / (3 * L * L) - c3 / 3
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
    starts=Starts(_start, (44, 25, 8, 14, 17, 50), usual=3, most=32),
    allows=lambda R, alpha, P, H: (P - alpha >= LEAST_GAP) & (H - P >= LEAST_GAP),
    indices=lambda R, alpha, P, H: {"delay_index": P - 20, "stopping_index": (P + 50) / 2 - H},
)
