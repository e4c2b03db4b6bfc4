"""The weights at which every penalty's trace meets its target.

The published iteration w_j ← w_j trace(K_j K⁺) / target_j climbs the concave function
log pdet K(w) − Σ w_j target_j. Anderson's acceleration, on log w, cuts its steps several times
over; a step that does not climb is replaced by the plain one.
"""

from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from fertjax.cohort import penalties
from fertjax.cohort.schmertmann.banded import CPU_OPTIONS
from fertjax.runtime.kernels import kernel
from fertjax.runtime.messages import InputError, warn

TOLERANCE = 5e-7
MOST_STEPS = 300
_MEMORY = 20
# Typical values of −∂ log trace / ∂ log w, for a shape penalty and for one age's rate and slope.
# Dividing by them brings each step close to Newton's; the solution does not depend on them.
_SHAPE_RESPONSE = 0.68
_SERIES_RESPONSE = ((0.4, 0.25), (0.05, 0.6))


class Iterations(NamedTuple):
    """One row per accepted step, from w = 1 to the solution."""

    weights: NDArray[np.float64]
    traces: NDArray[np.float64]


@kernel(**CPU_OPTIONS)
def _traces(history: penalties.Penalties, weights: Array) -> tuple[Array, Array]:
    return penalties.traces(history, weights)


def solve_weights(history: penalties.Penalties, cohorts: int) -> Iterations:
    """w_j ← w_j trace(K_j K⁺) / target_j, until each trace is within `TOLERANCE` of its target."""
    targets = penalties.targets(history, cohorts)
    logs: list[NDArray[np.float64]] = []
    traces: list[NDArray[np.float64]] = []
    trial, best, since = np.zeros(len(targets)), -np.inf, 0
    for _ in range(MOST_STEPS):
        weights = np.exp(trial)
        trace, log_determinant = map(np.asarray, _traces(history, weights))
        height = log_determinant - weights @ targets
        accelerated = len(logs) - since > 1
        # The margin is for rounding, which is all that moves the height near the top.
        if np.all(trace > 0) and (height > best - 1e-6 or not accelerated):
            logs.append(trial)
            traces.append(trace)
            best = height
            if np.abs(trace - targets).max() < TOLERANCE:
                break
        elif accelerated:
            since = len(logs) - 1
        else:
            raise InputError("the historical cohorts are too much alike to weight the penalties")
        since = max(since, len(logs) - _MEMORY)
        misses = np.log(traces[since:] / targets)
        trial = _next(np.array(logs[since:]), misses, ages=np.shape(history.shape)[0])
    else:
        miss = np.abs(traces[-1] - targets).max()
        warn(f"the prior's weights did not converge: a trace is {miss:.2g} from its target")
    return Iterations(np.exp(logs), np.array(traces))


def _next(
    points: NDArray[np.float64], misses: NDArray[np.float64], ages: int
) -> NDArray[np.float64]:
    """The mixture of the recent steps whose own step would be shortest; at first the plain step."""
    if len(points) == 1:
        return points[0] + misses[0]
    shape, rate, slope = np.split(misses, [-2 * ages, -ages], axis=1)
    series = np.tensordot(np.linalg.inv(_SERIES_RESPONSE), [rate, slope], axes=1)
    steps = np.hstack([shape / _SHAPE_RESPONSE, *series])
    mixture = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1])[0]
    step = steps[-1] - mixture @ np.diff(points + steps, axis=0)
    return points[-1] + np.clip(step, -3, 3)
