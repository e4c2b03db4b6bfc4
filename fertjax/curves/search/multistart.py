"""The search for the global optimum of one schedule."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fertjax.curves.curve import Model
from fertjax.curves.schedule import Schedule
from fertjax.curves.search.levenberg_marquardt import MarquardtState, levenberg_marquardt
from fertjax.curves.search.local import Goal, descend
from fertjax.curves.search.objective import Objective
from fertjax.curves.search.starts import start

# The tolerance and the most steps: while starts compete, and for the winner.
ROUGH, ROUGH_STEPS = 1e-5, 200
FINE, FINE_STEPS = 1e-13, 2000


class Plan(NamedTuple):
    """Which starts to try."""

    given: Array
    """(any number, parameters) starts to try first; a row of NaN is passed over."""
    first: Array
    stop: Array
    """Then the curve's own starts from `first` up to, and not including, `stop`."""


def search(
    objective: Objective, schedule: Schedule, plan: Plan, optimizer: Any = None
) -> MarquardtState:
    """Descend from each start in turn, then once more, to full precision, from the best end."""
    curve, given = objective.curve, len(plan.given)
    last = given + plan.stop - plan.first

    # The last descent shares the loop, so that the optimiser is compiled once.
    def attempt(turn: Array, best: MarquardtState) -> MarquardtState:
        final = turn == last
        winner = best.params
        if isinstance(curve, Model) and curve.arrange:
            winner = curve.arrange(*winner)
        params = start(objective, schedule, plan.first + turn - given)
        params = jnp.where(turn < given, plan.given[jnp.minimum(turn, given - 1)], params)
        goal = Goal(
            tolerance=jnp.where(final, FINE, ROUGH),
            steps=jnp.where(final, FINE_STEPS, ROUGH_STEPS),
            rival=jnp.where(final, jnp.inf, best.value),
        )
        end = descend(objective, schedule, jnp.where(final, winner, params), goal, optimizer)
        wins = final | (end.value < best.value)
        kept = jax.tree.map(lambda new, old: jnp.where(wins, new, old), end, best)
        return kept._replace(evaluations=best.evaluations + end.evaluations)

    nothing = levenberg_marquardt().init(jnp.full_like(plan.given[0], jnp.nan))
    return lax.fori_loop(0, last + 1, attempt, nothing)
