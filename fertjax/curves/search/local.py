"""Go downhill from one start, with Levenberg-Marquardt or any other Optax optimiser."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fertjax.curves.schedule import Schedule
from fertjax.curves.search.levenberg_marquardt import MarquardtState, init, update
from fertjax.curves.search.objective import Objective

# Optimisers that use no curvature get this many steps for each one of Levenberg-Marquardt's.
FIRST_ORDER_STEPS = 5
STILL = 1e-9


class Goal(NamedTuple):
    """When to stop."""

    tolerance: Any
    """The share of the loss that a step must still promise to remove."""
    steps: Any
    rival: Any = jnp.inf
    """The lowest loss found from other starts."""
    patience: Any = 100.0
    """A descent is given up when this many steps like its last would not catch up with `rival`."""
    merge: Any = 0.0
    """Or when its next step would end within this share of `rival`, so at the same optimum."""
    damping: Any = 1e-2
    """Levenberg-Marquardt's, at the start."""


def descend(
    objective: Objective, schedule: Schedule, start: Array, goal: Goal, optimizer: Any = None
) -> MarquardtState:
    """The best point on the way down from `start`, with the loss and curvature there."""
    start = jnp.clip(start, *objective.choice.box)
    if optimizer is None:
        first, propose = init(start, goal.damping), update
    elif _marquardt_in(first := optimizer.init(start)):
        propose = optimizer.update
    else:
        # One evaluation and no move, for the curvature that standard errors need.
        end = _first_order(objective, schedule, start, goal, optimizer)
        value, gradient, curvature = objective.local(end, schedule)
        value, bounds = _if_allowed(objective, end, value), objective.choice.box
        return update(gradient, init(end), end, value=value, curvature=curvature, bounds=bounds)[1]

    _, last = lax.while_loop(
        lambda carry: going(_marquardt_in(carry[1])[0], goal),
        lambda carry: step(objective, schedule, *carry, propose),
        (start, first),
    )
    return _marquardt_in(last)[0]


def step(
    objective: Objective, schedule: Schedule, trial: Array, state: Any, propose: Callable[..., Any]
) -> tuple[Array, Any]:
    """Evaluate a trial, and have Levenberg-Marquardt's `update` propose the next."""
    bounds = objective.choice.box
    trial, (value, gradient, curvature) = objective.levelled(trial, schedule)
    value = _if_allowed(objective, trial, value)
    move, state = propose(gradient, state, trial, value=value, curvature=curvature, bounds=bounds)
    return jnp.clip(trial + move, *bounds), state


def going(state: MarquardtState, goal: Goal) -> Array:
    """Whether a descent takes another step."""
    behind = jnp.maximum(state.value - goal.rival, 0)
    needed = goal.tolerance * state.value + behind / goal.patience
    merging = (behind > 0) & (jnp.abs(behind - state.promised) < goal.merge * goal.rival)
    worthwhile = (state.promised > needed) & ~merging
    return (state.evaluations == 0) | (worthwhile & (state.evaluations < goal.steps))


def _marquardt_in(state: Any) -> list[MarquardtState]:
    """The states of Levenberg-Marquardt inside that of an optimiser, such as a chain."""
    parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, MarquardtState))
    return [part for part in parts if isinstance(part, MarquardtState)]


def _if_allowed(objective: Objective, params: Array, value: Array) -> Array:
    return jnp.where(objective.choice.allows(params), value, jnp.inf)


def _first_order(
    objective: Objective, schedule: Schedule, start: Array, goal: Goal, optimizer: Any
) -> Array:
    """The best point that an optimiser which knows no box finds.

    It sees the log of the loss as a function of angles, whose sines span the box. Both are free
    of units, so one learning rate suits every model.
    """
    import optax

    lower, upper = objective.choice.box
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
