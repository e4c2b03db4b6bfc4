"""Everything that is computed for one schedule and one curve, and the kernel for many."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from fertjax.curves.algebra import sums
from fertjax.curves.curve import Curve
from fertjax.curves.measures import Measures, measure
from fertjax.curves.models import resolve
from fertjax.curves.objective import Objective
from fertjax.curves.schedule import Schedule
from fertjax.curves.search import Plan, search
from fertjax.curves.uncertainty import uncertainty
from fertjax.runtime.kernels import kernel
from fertjax.runtime.rows import ROW_BY_ROW, over_rows

# A fit has not converged if one more step promises this share of its loss, unless the fit is
# exact to this share of the squared rates.
UNFINISHED, EXACT = 1e-3, 1e-12


class Solution(NamedTuple):
    """The optimum of one schedule."""

    params: Array
    loss: Array
    ssr: Array
    converged: Array
    evaluations: Array
    std_errors: Array
    reasons: Array
    measures: Measures


def solve(objective: Objective, schedule: Schedule, plan: Plan, optimizer: Any = None) -> Solution:
    """Find the optimum, its standard errors and its measures."""
    curve = objective.curve
    best = search(objective, schedule, plan, optimizer)
    observed = schedule.weight > 0
    count, size = sums([observed.astype(best.value.dtype), schedule.weight * schedule.rate**2])
    if objective.loss == "ssr":
        ssr, dispersion = best.value, best.value / (count - len(best.params))
    else:
        residuals = objective.fitted(best.params, schedule) - schedule.rate
        ssr, dispersion = jnp.where(observed, residuals**2, 0.0).sum(), jnp.ones_like(count)
    errors = uncertainty(curve, best.params, best.curvature, dispersion)
    span = (
        jnp.where(observed, schedule.age, jnp.inf).min() - 0.5,
        jnp.where(observed, schedule.age + schedule.width, -jnp.inf).max() - 0.5,
    )
    return Solution(
        params=best.params,
        loss=best.value,
        ssr=ssr,
        converged=best.promised <= UNFINISHED * best.value + EXACT * size,
        evaluations=best.evaluations,
        std_errors=errors.std_errors,
        reasons=errors.reasons,
        measures=measure(curve, best.params, errors.covariance, span),
    )


@kernel(**ROW_BY_ROW)
def solve_batch(
    batch: tuple[Schedule, Plan], *, curve: str | Curve, loss: str, widest: int, optimizer: Any
) -> Solution:
    """`solve` for each row."""
    objective = Objective(resolve(curve), loss, widest)
    return over_rows(lambda row: solve(objective, row[0], row[1], optimizer), batch)
