"""Demographic measures that every curve has, found on a fine grid of ages."""

from collections.abc import Callable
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
    influence = [
        tfr,
        z * sd,
        (z * z - 1) * sd / 2,
        z**3 - 3 * z - skewness * (1.5 * z * z - 0.5),
        *((QUARTERS[k] - grid.before(quartiles[k])) * (1 / density[k]) for k in range(3)),
        is_young - young,
        is_old - old,
    ]
    gradients = lax.map(
        lambda partial: jnp.stack(sums([years * partial * each for each in influence])),
        jnp.stack(curve.partials),
    )
    gradients = jnp.concatenate([gradients.T / tfr, curve.index_gradients])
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
    within = jnp.where(ages < grid.end, jnp.maximum(middle, 0), 0.0)
    # Heights sort as their bits do. With its cell in the last bits, one maximum finds both.
    bits = lax.bitcast_convert_type(within, f"int{8 * rates.dtype.itemsize}")
    last_bits = 2 ** len(middle).bit_length() - 1
    is_peak = (middle > rates[:-2]) & (middle >= rates[2:])
    peaks = jnp.where(is_peak, bits & ~last_bits | np.arange(len(middle), dtype=bits.dtype), 0)
    top, highest = _reduce((bits, lax.max), (peaks, lax.max))
    least = LEAST_MODE * lax.bitcast_convert_type(top, rates.dtype)
    count, second = _reduce(
        ((is_peak & (within > least)).astype(bits.dtype), lax.add),
        (jnp.where(peaks < highest, peaks, 0), lax.max),
    )
    highest, second = highest & last_bits, second & last_bits
    swap = (count > 1) & (second < highest)
    cells = jnp.stack([jnp.where(swap, second, highest), jnp.where(swap, highest, second)])

    # The vertex of the parabola through each top cell and its neighbours.
    left, top, right = rates[cells], rates[cells + 1], rates[cells + 2]
    shift = (right - left) / (2 * (2 * top - left - right))
    found = jnp.arange(2) < count
    return (
        count,
        jnp.where(found, grid.start + (cells + 1.5 + shift) * grid.step, jnp.nan),
        jnp.where(found, top + shift * (right - left) / 4, jnp.nan),
    )


def _reduce(*pairs: tuple[Array, Callable[[Array, Array], Array]]) -> list[Array]:
    """Reduce each array of numbers from 0 up by its own operation, all in one pass."""
    arrays, operations = zip(*pairs, strict=True)
    return lax.reduce(
        list(arrays),
        [np.zeros((), array.dtype) for array in arrays],
        lambda a, b: [each(x, y) for each, x, y in zip(operations, a, b, strict=True)],
        (0,),
    )
