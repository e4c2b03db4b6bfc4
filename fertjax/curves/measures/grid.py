"""A fitted curve as plain arrays, so that all models share the code that measures it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fertjax.curves.choice import Choice
from fertjax.curves.curve import Curve, Model
from fertjax.curves.schedule import Schedule

# Measures cover these exact ages, and any others that were observed. Beyond them no data hold a
# curve down: `fgsn` can have a fifth of its integral in a hump at ages when nobody gives birth.
YOUNGEST, OLDEST = 12, 56
CELLS, CELLS_A_YEAR = 192, 4
# Modes are sought on a grid this many times as fine.
FINER = 4
# A model's own indices are padded to this many.
INDICES = 3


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
    """g and its derivatives on a grid of ages."""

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
    curve: Curve | Choice, schedule: Schedule, params: Array, curvature: Array, dispersion: Array
) -> GriddedCurve:
    """Lay out the optimum `params`, where the loss has this curvature."""
    seen = schedule.weight > 0
    first = jnp.where(seen, schedule.age, jnp.inf).min() - 0.5
    last = jnp.where(seen, schedule.age + schedule.width, -jnp.inf).max() - 0.5
    start, end = jnp.floor(jnp.minimum(first, YOUNGEST)), jnp.maximum(last, OLDEST)
    grid = Grid(start, end, jnp.ceil((end - start) * CELLS_A_YEAR / CELLS - 1e-9) / CELLS_A_YEAR)
    choice = Choice.of(curve)
    rates, partials = choice.with_partials(grid.ages(), params)
    stepped = choice.look_up(lambda each: isinstance(each, Model) and each.stepped)
    fine_grid = grid._replace(step=jnp.where(stepped, 1.0, grid.step / FINER))
    indices, index_gradients = _indices(choice, params)
    lower, upper = choice.box
    return GriddedCurve(
        params=params,
        lower=lower,
        upper=upper,
        information=curvature / 2,
        dispersion=dispersion,
        observed=(first, last),
        grid=grid,
        rates=rates,
        partials=tuple(partials),
        fine_grid=fine_grid,
        fine_rates=choice.rates(fine_grid.ages(FINER * CELLS), params),
        indices=indices,
        index_gradients=index_gradients,
    )


def _indices(choice: Choice, params: Array) -> tuple[Array, Array]:
    """A model's own indices and their gradients.

    They are a few numbers, so those of all models are found: a branch takes longer to compile.
    """

    def chosen(at: Array) -> tuple[Array, Array]:
        indices = jnp.zeros(INDICES, at.dtype)
        for number, curve in enumerate(choice.curves):
            if isinstance(curve, Model) and curve.indices:
                own = list(curve.indices(*at[: len(curve.parameters)]).values())
                padded = jnp.stack(own + [0.0] * (INDICES - len(own)))
                indices = jnp.where(choice.index == number, padded, indices)
        return indices, indices

    gradients, indices = jax.jacfwd(chosen, has_aux=True)(params)
    return indices, gradients
