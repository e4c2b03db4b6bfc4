"""Demographic measures that every curve has, found on a fine grid of ages."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.curves.algebra import sums
from fertjax.curves.measures.grid import Grid, GriddedCurve

QUARTERS = np.array([0.25, 0.5, 0.75])
# A local maximum below this share of the highest is no mode.
LEAST_MODE = 0.01

SMOOTH = (
    "tfr",
    "mean_age",
    "sd_age",
    "skewness",
    "lower_quartile",
    "median_age",
    "upper_quartile",
    "share_before_20",
    "share_from_35",
)


class Measures(NamedTuple):
    """What a curve says about fertility over the reproductive ages."""

    values: Array
    """Those named in `SMOOTH`, then the curve's own indices."""
    std_errors: Array
    modes: Array
    mode_ages: Array
    mode_heights: Array
    """Of the two highest modes, the earlier first; NaN where there are fewer."""
    share_outside: Array
    """The share of the TFR at ages before or after those observed."""


def measure(curve: GriddedCurve, covariance: Array) -> Measures:
    """The measures m of g, with the delta method's Var(m) = ∇mᵀ Σ ∇m; Σ is `covariance`."""
    grid, ages, rates, span = curve.grid, curve.grid.ages(), curve.rates, curve.observed
    years = grid.step * grid.before(grid.end)
    mass, centred = rates * years, ages - 30
    is_young, is_old = grid.before(20), 1 - grid.before(35)
    is_outside = 1 + grid.before(span[0]) - grid.before(span[1])
    tfr, *totals = sums(
        [mass * centred**power for power in range(4)]
        + [mass * share for share in (is_young, is_old, is_outside)]
    )
    first, second, third, young, old, outside = (total / tfr for total in totals)
    mean, sd = first + 30, jnp.sqrt(second - first**2)
    skewness = (third - 3 * first * second + 2 * first**3) / sd**3
    quartiles, density = _quartiles(grid, mass / tfr)
    values = jnp.stack([tfr, mean, sd, skewness, *quartiles, young, old, *curve.indices])

    # How each measure moves when a unit of mass is added at each age, times the TFR.
    z = (ages - mean) / sd
    influence = years * jnp.stack(
        [
            jnp.full_like(ages, tfr),
            z * sd,
            (z * z - 1) * sd / 2,
            z**3 - 3 * z - skewness * (1.5 * z * z - 0.5),
            *((QUARTERS[:, None] - grid.before(quartiles[:, None])) / density[:, None]),
            is_young - young,
            is_old - old,
        ]
    )
    gradients = lax.map(lambda row: jnp.stack(sums([row * p for p in curve.partials])), influence)
    gradients = jnp.concatenate([gradients / tfr, curve.index_gradients])
    variances = ((gradients[:, None, :] * covariance).sum(2) * gradients).sum(1)
    errors = jnp.sqrt(jnp.maximum(variances, 0))
    return Measures(values, errors, *_modes(curve.fine_grid, curve.fine_rates), outside)


def _quartiles(grid: Grid, shares: Array) -> tuple[Array, Array]:
    """The three quartiles of age, and the density at each."""
    # `cumsum` would take quadratic time here.
    _, before = lax.scan(
        lambda total, share: (total + share, total), jnp.zeros_like(shares[0]), shares
    )
    counts = sums([(before <= quarter).astype(jnp.int32) for quarter in QUARTERS.tolist()])
    cell = jnp.stack(counts) - 1
    position = cell + (QUARTERS - before[cell]) / shares[cell]
    return grid.start + position * grid.step, shares[cell] / grid.step


def _modes(grid: Grid, rates: Array) -> tuple[Array, Array, Array]:
    """The number of modes, and the ages and heights of the two highest."""
    ages, middle = grid.ages(len(rates))[1:-1], rates[1:-1]
    within = jnp.where(ages < grid.end, middle, 0.0)
    is_mode = (middle > rates[:-2]) & (middle >= rates[2:]) & (within > LEAST_MODE * _top(within))
    heights = jnp.where(is_mode, middle, 0.0)
    (count,) = sums([is_mode.astype(jnp.int32)])
    index = jnp.arange(len(heights))
    highest = _where_top(heights)
    second = _where_top(jnp.where(index == highest, 0.0, heights))
    swap = (count > 1) & (second < highest)
    cells = jnp.stack([jnp.where(swap, second, highest), jnp.where(swap, highest, second)])

    # The vertex of the parabola through each top cell and its neighbours.
    left, top, right = rates[cells], rates[cells + 1], rates[cells + 2]
    shift = (right - left) / (2 * (2 * top - left - right))
    found = jnp.arange(2) < count
    return (
        count,
        jnp.where(found, ages[cells] + shift * grid.step, jnp.nan),
        jnp.where(found, top + shift * (right - left) / 4, jnp.nan),
    )


def _top(values: Array) -> Array:
    """The largest of some numbers from 0 up. Their bits sort as they do, and vectorise better."""
    bits = lax.bitcast_convert_type(values, f"int{8 * values.dtype.itemsize}")
    return lax.bitcast_convert_type(bits.max(), values.dtype)


def _where_top(values: Array) -> Array:
    return jnp.where(values == _top(values), jnp.arange(len(values)), 0).max()
