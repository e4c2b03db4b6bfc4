"""The best end of several descents on one schedule: in turn for a CPU, side by side for a GPU."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fertjax.curves.schedule import Schedule
from fertjax.curves.search.levenberg_marquardt import MarquardtState, init, update
from fertjax.curves.search.local import Goal, descend, going, step
from fertjax.curves.search.objective import Objective


class End(NamedTuple):
    """The best point of a search; its loss is infinite if no start had a finite one."""

    params: Array
    value: Array
    curvature: Array
    promised: Array
    """The decrease that one more step would bring, by the quadratic model."""
    evaluations: Array
    steps: Array
    """How many of the evaluations had to wait for one another."""


def in_turn(
    objective: Objective,
    schedule: Schedule,
    starts: Array,
    count: Array,
    goal: Goal,
    optimizer: Any = None,
) -> End:
    """Descend from each of the first `count` starts, with the best end so far as its rival."""

    def attempt(turn: Array, best: End) -> End:
        against = goal._replace(rival=jnp.minimum(goal.rival, best.value))
        end = _end(descend(objective, schedule, starts[turn], against, optimizer))
        kept = jax.tree.map(partial(jnp.where, end.value < best.value), end, best)
        total = best.evaluations + end.evaluations
        return kept._replace(evaluations=total, steps=total)

    return lax.fori_loop(0, count, attempt, _end(init(jnp.full_like(starts[0], jnp.nan))))


def side_by_side(
    objective: Objective, schedule: Schedule, starts: Array, count: Array, goal: Goal
) -> End:
    """Descend from the first `count` starts at once, with the leader as the rival of all.

    There is one loop with none inside it, and under `vmap` it is the one loop of all schedules.
    """
    propose = partial(update, unroll=True)

    def advance(trial: Array, state: MarquardtState, moving: Array) -> tuple[Array, MarquardtState]:
        new = step(objective, schedule, trial, state, propose)
        return jax.tree.map(partial(jnp.where, moving), new, (trial, state))

    def advance_all(lanes: tuple[Array, MarquardtState, Array]) -> tuple[Any, ...]:
        trials, states = jax.vmap(advance)(*lanes)
        against = goal._replace(rival=jnp.minimum(goal.rival, states.value.min()))
        return trials, states, lanes[2] & going(states, against)

    starts = jnp.clip(starts, *objective.choice.box)
    states = jax.vmap(partial(init, damping=goal.damping))(starts)
    lanes = (starts, states, jnp.arange(len(starts)) < count)
    ends = _end(lax.while_loop(lambda lanes: lanes[2].any(), advance_all, lanes)[1])
    best = jax.tree.map(lambda leaf: leaf[ends.value.argmin()], ends)
    return best._replace(
        params=jnp.where(best.value < jnp.inf, best.params, jnp.nan),
        evaluations=ends.evaluations.sum(),
        steps=ends.evaluations.max(),
    )


def _end(state: MarquardtState) -> End:
    count = state.evaluations
    return End(state.params, state.value, state.curvature, state.promised, count, count)
