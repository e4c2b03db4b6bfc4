"""Demographic measures that every curve has, found on a fine grid of ages."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.curves.algebra import sums, with_partials
from fertjax.curves.curve import Curve, Model

# Measures cover these exact ages, and any others that were observed. Beyond them no data hold a
# curve down: `fgsn` can have a fifth of its integral in a hump at ages when nobody gives birth.
YOUNGEST, OLDEST = 12, 56
CELLS, CELLS_A_YEAR = 192, 4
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
    """Those named in `SMOOTH`, then those of `index_names`."""
    std_errors: Array
    modes: Array
    mode_ages: Array
    mode_heights: Array
    """Of the two highest modes, the earlier first; NaN where there are fewer."""
    share_outside: Array
    """The share of the TFR at ages before or after those observed."""


class _Grid(NamedTuple):
    """`CELLS` cells of age from `start`; those after `end` do not count."""

    start: Array
    end: Array
    step: Array

    @staticmethod
    def around(span: tuple[Array, Array]) -> "_Grid":
        start, end = jnp.floor(jnp.minimum(span[0], YOUNGEST)), jnp.maximum(span[1], OLDEST)
        return _Grid(
            start, end, jnp.ceil((end - start) * CELLS_A_YEAR / CELLS - 1e-9) / CELLS_A_YEAR
        )

    def ages(self) -> Array:
        return self.start + (jnp.arange(CELLS, dtype=self.step.dtype) + 0.5) * self.step

    def before(self, age: Array | float) -> Array:
        """The share of each cell that lies before `age`."""
        return jnp.clip((age - self.ages()) * (1 / self.step) + 0.5, 0, 1)


def index_names(curve: Curve) -> tuple[str, ...]:
    """The measures that only this curve has."""
    if isinstance(curve, Model) and curve.indices:
        return tuple(curve.indices(*curve.box[1]))
    return ()


def measure(curve: Curve, params: Array, covariance: Array, span: tuple[Array, Array]) -> Measures:
    """The measures of g, with standard errors by the delta method."""
    grid = _Grid.around(span)
    ages = grid.ages()
    rates = curve.function(ages, *params)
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
    values = jnp.stack([tfr, mean, sd, skewness, *quartiles, young, old])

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
    partials = with_partials(lambda *p: curve.function(ages, *p), params)[1]
    gradients = lax.map(lambda row: jnp.stack(sums([row * p for p in partials])), influence)
    gradients /= tfr

    if isinstance(curve, Model) and (indices := curve.indices):
        own, slopes = with_partials(lambda *p: jnp.stack(list(indices(*p).values())), params)
        values = jnp.concatenate([values, own])
        gradients = jnp.concatenate([gradients, jnp.stack(slopes, axis=1)])
    variances = ((gradients[:, None, :] * covariance).sum(2) * gradients).sum(1)
    return Measures(
        values, jnp.sqrt(jnp.maximum(variances, 0)), *_modes(curve, params, grid, rates), outside
    )


def _quartiles(grid: _Grid, shares: Array) -> tuple[Array, Array]:
    """The three quartiles of age, and the density at each."""
    # `cumsum` would take quadratic time here.
    _, before = lax.scan(
        lambda total, share: (total + share, total), jnp.zeros_like(shares[0]), shares
    )
    counts = sums([(before <= quarter).astype(jnp.int32) for quarter in QUARTERS.tolist()])
    cell = jnp.stack(counts) - 1
    position = cell + (QUARTERS - before[cell]) / shares[cell]
    return grid.start + position * grid.step, shares[cell] / grid.step


def _modes(curve: Curve, params: Array, grid: _Grid, rates: Array) -> tuple[Array, Array, Array]:
    """The number of modes, and the ages and heights of the two highest."""
    stepped = isinstance(curve, Model) and curve.stepped
    if stepped:
        grid = grid._replace(step=jnp.ones_like(grid.step))
        rates = curve.function(grid.ages(), *params)
    within = grid.ages() < grid.end
    middle = rates[1:-1]
    least = LEAST_MODE * _top(jnp.where(within, rates, 0.0))[1]
    is_mode = (middle > rates[:-2]) & (middle >= rates[2:]) & (middle > least) & within[1:-1]
    heights = jnp.where(is_mode, middle, 0.0)
    (count,) = sums([is_mode.astype(jnp.int32)])
    highest = _top(heights)[0]
    second = _top(jnp.where(jnp.arange(len(heights)) == highest, 0.0, heights))[0]
    swap = (count > 1) & (second < highest)
    cells = jnp.stack([jnp.where(swap, second, highest), jnp.where(swap, highest, second)]) + 1
    ages, tops = grid.ages()[cells], rates[cells]
    if not stepped:
        ages, tops = lax.map(lambda age: _climb(curve, params, age, grid.step), ages)
    found = jnp.arange(2) < count
    return count, jnp.where(found, ages, jnp.nan), jnp.where(found, tops, jnp.nan)


def _top(values: Array) -> tuple[Array, Array]:
    index = jnp.argmax(values)
    return index, values[index]


def _climb(curve: Curve, params: Array, age: Array, step: Array) -> tuple[Array, Array]:
    """The top within a step of `age`, on ever finer grids."""

    def zoom(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        centre, _, reach = carry
        offsets = (jnp.arange(16, dtype=age.dtype) - 7) / 8
        index, height = _top(curve.function(centre + reach * offsets, *params))
        return centre + reach * offsets[index], height, reach / 8

    return lax.fori_loop(0, 4, zoom, (age, jnp.zeros_like(age), step))[:2]
