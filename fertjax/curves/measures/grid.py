"""A fitted curve as plain arrays, so that all models share the code that measures it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fertjax.curves.algebra import with_partials
from fertjax.curves.curve import Curve, Model
from fertjax.curves.schedule import Schedule

# Measures cover these exact ages, and any others that were observed. Beyond them no data hold a
# curve down: `fgsn` can have a fifth of its integral in a hump at ages when nobody gives birth.
YOUNGEST, OLDEST = 12, 56
CELLS, CELLS_A_YEAR = 192, 4
# Modes are sought on a grid this many times as fine.
FINER = 4
# Parameters are padded to a multiple of SLOTS, and a model's own indices to INDICES.
SLOTS, INDICES = 8, 3


class Grid(NamedTuple):
    """Cells of age from `start`; those after `end` do not count."""

    start: Array
    end: Array
    step: Array

    def ages(self, cells: int = CELLS) -> Array:
        """The middle of each cell."""
        return self.start + (jnp.arange(cells, dtype=self.step.dtype) + 0.5) * self.step

    def before(self, age: Array | float) -> Array:
        """The share of each cell that lies before `age`."""
        return jnp.clip((age - self.ages()) * (1 / self.step) + 0.5, 0, 1)


class GriddedCurve(NamedTuple):
    """g and its derivatives on a grid of ages. Padding has no room in its box."""

    params: Array
    lower: Array
    upper: Array
    information: Array
    """The inverse of the parameters' covariance is this over `dispersion`."""
    dispersion: Array
    observed: tuple[Array, Array]
    """The first and last exact age of the data."""
    grid: Grid
    rates: Array
    partials: tuple[Array, ...]
    fine_grid: Grid
    fine_rates: Array
    indices: Array
    index_gradients: Array


def index_names(curve: Curve) -> tuple[str, ...]:
    """The measures that only this curve has."""
    if isinstance(curve, Model) and curve.indices:
        return tuple(curve.indices(*curve.box[1]))
    return ()


def on_grid(
    curve: Curve, schedule: Schedule, params: Array, curvature: Array, dispersion: Array
) -> GriddedCurve:
    """Lay out the optimum `params`, where the loss has this curvature."""
    seen = schedule.weight > 0
    first = jnp.where(seen, schedule.age, jnp.inf).min() - 0.5
    last = jnp.where(seen, schedule.age + schedule.width, -jnp.inf).max() - 0.5
    start, end = jnp.floor(jnp.minimum(first, YOUNGEST)), jnp.maximum(last, OLDEST)
    grid = Grid(start, end, jnp.ceil((end - start) * CELLS_A_YEAR / CELLS - 1e-9) / CELLS_A_YEAR)
    rates, partials = with_partials(lambda *p: curve.function(grid.ages(), *p), params)
    stepped = isinstance(curve, Model) and curve.stepped
    fine_grid = grid._replace(step=jnp.ones_like(end) if stepped else grid.step / FINER)

    values, slopes = jnp.zeros(0), jnp.zeros((0, len(params)))
    if isinstance(curve, Model) and (indices := curve.indices):
        values, columns = with_partials(lambda *p: jnp.stack(list(indices(*p).values())), params)
        slopes = jnp.stack(columns, axis=1)
    spare, unused = (0, -len(params) % SLOTS), (0, INDICES - len(values))
    lower, upper = (jnp.asarray(np.pad(bound, spare)) for bound in curve.box)
    return GriddedCurve(
        params=jnp.pad(params, spare),
        lower=lower,
        upper=upper,
        information=jnp.pad(curvature / 2, spare),
        dispersion=dispersion,
        observed=(first, last),
        grid=grid,
        rates=rates,
        partials=(*partials, *[jnp.zeros_like(rates)] * spare[1]),
        fine_grid=fine_grid,
        fine_rates=curve.function(fine_grid.ages(FINER * CELLS), *params),
        indices=jnp.pad(values, unused),
        index_gradients=jnp.pad(slopes, (unused, spare)),
    )
