"""Go downhill from one start, with Levenberg-Marquardt or any other Optax optimiser."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fertjax.curves.curve import Model
from fertjax.curves.schedule import Schedule
from fertjax.curves.search.levenberg_marquardt import MarquardtState, levenberg_marquardt
from fertjax.curves.search.objective import Objective

# A descent is given up when this many steps like its last would not catch up with its rival.
PATIENCE = 100
# Optimisers that use no curvature get this many steps for each one of Levenberg-Marquardt's.
FIRST_ORDER_STEPS = 5
STILL = 1e-9


class Goal(NamedTuple):
    """When to stop."""

    tolerance: Array
    """The share of the loss that a step must still promise to remove."""
    steps: Array
    rival: Array
    """The lowest loss found from other starts."""


def descend(
    objective: Objective, schedule: Schedule, start: Array, goal: Goal, optimizer: Any = None
) -> MarquardtState:
    """The best point on the way down from `start`, with the loss and curvature there."""
    bounds = objective.curve.box
    start = jnp.clip(start, *bounds)
    if optimizer is not None and not isinstance(optimizer.init(start), MarquardtState):
        start = _first_order(objective, schedule, start, goal, optimizer)
        # One evaluation and no move, for the curvature that standard errors need.
        optimizer, goal = None, goal._replace(steps=jnp.asarray(1))
    marquardt = optimizer or levenberg_marquardt()

    def step(carry: tuple[Array, MarquardtState]) -> tuple[Array, MarquardtState]:
        params, state = carry
        value, gradient, curvature = objective.local(params, schedule)
        value = _if_allowed(objective, params, value)
        updates, state = marquardt.update(
            gradient, state, params, value=value, curvature=curvature, bounds=bounds
        )
        return jnp.clip(params + updates, *bounds), state

    def going(carry: tuple[Array, MarquardtState]) -> Array:
        state, count = carry[1], carry[1].evaluations
        behind = jnp.maximum(state.value - goal.rival, 0)
        needed = goal.tolerance * state.value + behind / PATIENCE
        return (count == 0) | ((state.promised > needed) & (count < goal.steps))

    return lax.while_loop(going, step, (start, marquardt.init(start)))[1]


def _if_allowed(objective: Objective, params: Array, value: Array) -> Array:
    curve = objective.curve
    if isinstance(curve, Model) and curve.allows:
        return jnp.where(curve.allows(*params), value, jnp.inf)
    return value


def _first_order(
    objective: Objective, schedule: Schedule, start: Array, goal: Goal, optimizer: Any
) -> Array:
    """The best point that an optimiser which knows no box finds.

    It sees the log of the loss as a function of angles, whose sines span the box. Both are free
    of units, so one learning rate suits every model.
    """
    import optax

    lower, upper = objective.curve.box
    optimizer = optax.with_extra_args_support(optimizer)

    def inside(angles: Array) -> Array:
        return jnp.sin(angles) ** 2 * (upper - lower) + lower

    def log_loss(angles: Array) -> Array:
        params = inside(angles)
        return jnp.log(_if_allowed(objective, params, objective.value(params, schedule)) + 1e-300)

    def step(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        angles, state, best, least, count, stalled = carry
        value, gradient = jax.value_and_grad(log_loss)(angles)
        updates, state = optimizer.update(
            gradient, state, angles, value=value, grad=gradient, value_fn=log_loss
        )
        stalled = jnp.where(value < least - goal.tolerance, 0, stalled + 1)
        # A line search that has stopped moving will not start again.
        stalled = jnp.where(jnp.abs(updates).max() < STILL, goal.steps, stalled)
        best, least = jnp.where(value < least, angles, best), jnp.fmin(value, least)
        return optax.apply_updates(angles, updates), state, best, least, count + 1, stalled

    def going(carry: tuple[Any, ...]) -> Array:
        *_, count, stalled = carry
        return (count < FIRST_ORDER_STEPS * goal.steps) & (stalled < goal.steps // 4)

    # On a wall the sine is flat, so the descent begins just inside; `start` stays a candidate.
    share = (start - lower) / (upper - lower)
    exact, angles = (jnp.arcsin(jnp.sqrt(s)) for s in (share, jnp.clip(share, 1e-6, 1 - 1e-6)))
    zero = jnp.asarray(0)
    first = (angles, optimizer.init(angles), exact, log_loss(exact), zero, zero)
    return jnp.clip(inside(lax.while_loop(going, step, first)[2]), lower, upper)
