"""The kernels of a fit. On a CPU each is compiled once for the whole catalogue."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from fertjax.curves.algebra import sums
from fertjax.curves.choice import Choice
from fertjax.curves.curve import Curve
from fertjax.curves.measures.demographic import Measures, measure
from fertjax.curves.measures.grid import on_grid
from fertjax.curves.measures.standard_errors import uncertainty
from fertjax.curves.models import resolve
from fertjax.curves.schedule import Schedule
from fertjax.curves.search.local import Goal
from fertjax.curves.search.multistart import End, in_turn, side_by_side
from fertjax.curves.search.objective import Objective
from fertjax.curves.search.starts import start
from fertjax.runtime.kernels import kernel
from fertjax.runtime.rows import ROW_BY_ROW, over_rows

Handles = tuple[str | Curve, ...]


class Task(NamedTuple):
    """Some starts on one schedule."""

    number: Any
    """Differs from that of the row before, unless this row is a copy that fills up a batch."""
    schedule: Schedule
    starts: Array
    used: Array
    """How many of the starts are used."""
    goal: Goal


class Description(NamedTuple):
    """What follows from an optimum. Standard errors and their reasons may be padded."""

    std_errors: Array
    reasons: Array
    measures: Measures


@kernel(**ROW_BY_ROW)
def search_batch(
    tasks: Task,
    index: Array,
    *,
    curves: Handles,
    loss: str,
    widest: int,
    optimizer: Any,
    flat: bool,
) -> tuple[End, Array]:
    """The best end of each task for `curves[index]`, and its sum of squared residuals."""
    objective = Objective(_choice(curves, index), loss, widest, by_year=True)

    def search(task: Task) -> tuple[End, Array]:
        _, schedule, starts, count, goal = task
        if flat:
            end = side_by_side(objective, schedule, starts, count, goal)
        else:
            end = in_turn(objective, schedule, starts, count, goal, optimizer)
        if loss == "ssr":
            return end, end.value
        residuals = objective.fitted(end.params, schedule) - schedule.rate
        return end, sums([jnp.where(schedule.weight > 0, residuals**2, 0.0)])[0]

    is_copy = jnp.diff(tasks.number, prepend=-1) == 0
    return over_rows(search, tasks._replace(used=jnp.where(is_copy, 0, tasks.used)))


@kernel(**ROW_BY_ROW)
def describe_batch(
    batch: tuple[Schedule, Array, Array, Array], index: Array, *, curves: Handles
) -> Description:
    """Standard errors and measures from each schedule, optimum, curvature and dispersion."""

    def describe(row: tuple[Schedule, Array, Array, Array]) -> Description:
        curve = on_grid(_choice(curves, index), *row)
        errors = uncertainty(curve)
        return Description(errors.std_errors, errors.reasons, measure(curve, errors.covariance))

    return over_rows(describe, batch)


@kernel(**ROW_BY_ROW)
def blind_starts_batch(batch: tuple[Schedule, Array], *, curve: Curve, widest: int) -> Array:
    """The start of this number for each schedule, for a curve of the user's."""
    objective = Objective(curve, "ssr", widest, by_year=True)
    return over_rows(lambda row: start(objective, *row), batch)


def _choice(curves: Handles, index: Array) -> Choice:
    return Choice([resolve(curve) for curve in curves], index if len(curves) > 1 else 0)
