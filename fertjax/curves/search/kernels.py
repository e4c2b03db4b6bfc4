"""The two kernels of a fit: the search of each curve, and the measuring that all share."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from fertjax.curves.algebra import sums
from fertjax.curves.curve import Curve
from fertjax.curves.measures.demographic import Measures, measure
from fertjax.curves.measures.grid import GriddedCurve, on_grid
from fertjax.curves.measures.standard_errors import uncertainty
from fertjax.curves.models import resolve
from fertjax.curves.schedule import Schedule
from fertjax.curves.search.multistart import Plan, search
from fertjax.curves.search.objective import Objective
from fertjax.runtime.kernels import kernel
from fertjax.runtime.rows import ROW_BY_ROW, over_rows

# A fit has not converged if one more step promises this share of its loss, unless the fit is
# exact to this share of the squared rates.
UNFINISHED, EXACT = 1e-3, 1e-12


class Optimum(NamedTuple):
    """Where the search of one schedule ended."""

    params: Array
    loss: Array
    ssr: Array
    converged: Array
    evaluations: Array


class Description(NamedTuple):
    """What follows from an optimum. Standard errors and their reasons are padded."""

    std_errors: Array
    reasons: Array
    measures: Measures


def optimise(
    objective: Objective, schedule: Schedule, plan: Plan, optimizer: Any = None
) -> tuple[Optimum, GriddedCurve]:
    """Search one schedule, and lay the curve found on a grid."""
    best = search(objective, schedule, plan, optimizer)
    observed = schedule.weight > 0
    count, size = sums([observed.astype(best.value.dtype), schedule.weight * schedule.rate**2])
    if objective.loss == "ssr":
        ssr, dispersion = best.value, best.value / (count - len(best.params))
    else:
        residuals = objective.fitted(best.params, schedule) - schedule.rate
        ssr, dispersion = jnp.where(observed, residuals**2, 0.0).sum(), jnp.ones_like(count)
    converged = best.promised <= UNFINISHED * best.value + EXACT * size
    return (
        Optimum(best.params, best.value, ssr, converged, best.evaluations),
        on_grid(objective.curve, schedule, best.params, best.curvature, dispersion),
    )


def describe(curve: GriddedCurve) -> Description:
    """Standard errors and demographic measures."""
    errors = uncertainty(curve)
    return Description(errors.std_errors, errors.reasons, measure(curve, errors.covariance))


@kernel(**ROW_BY_ROW)
def optimise_batch(
    batch: tuple[Schedule, Plan], *, curve: str | Curve, loss: str, widest: int, optimizer: Any
) -> tuple[Optimum, GriddedCurve]:
    """`optimise` each row."""
    objective = Objective(resolve(curve), loss, widest)
    return over_rows(lambda row: optimise(objective, row[0], row[1], optimizer), batch)


@kernel(**ROW_BY_ROW)
def describe_batch(batch: GriddedCurve) -> Description:
    """`describe` each row."""
    return over_rows(describe, batch)
