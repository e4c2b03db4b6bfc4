"""Which starts each schedule gets, and how long they are followed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fertjax.curves.arrays import Block
from fertjax.curves.curve import Curve, Model
from fertjax.curves.models import handle
from fertjax.curves.search.known_optima import Neighbours, known_starts
from fertjax.curves.search.local import Goal
from fertjax.curves.search.starts import start_counts

# How starts compete on the easiest schedules, on the hardest, and where no optima are known.
HASTY = Goal(tolerance=1e-3, steps=30, patience=7.0, merge=3e-3, damping=3e-3)
CAREFUL = Goal(tolerance=1e-4, steps=70, patience=30.0, merge=5e-4)
CREEPING = Goal(tolerance=1e-5, steps=150, patience=100.0, merge=5e-5)
PATIENT = Goal(tolerance=1e-5, steps=200, patience=100.0)
# A schedule that is cut off gets this effort times parameters² / (2 + spare classes): the nearer a
# curve comes to passing through every rate, the more ways it has of doing so.
FREEDOM_EFFORT = 0.06
# But at least and at most this.
CUT_OFF_EFFORT = (0.13, 0.4)


class Plan(NamedTuple):
    """Which starts to try on each schedule."""

    given: NDArray[np.float64]
    """(schedules, any number, parameters) starts to try first; one with a NaN is passed over."""
    first: NDArray[np.intp]
    stop: NDArray[np.intp]
    """Then the curve's own starts from `first` up to, and not including, `stop`."""
    goal: Goal = PATIENT
    across_ages: bool = False
    """Whether the winner is tried again with an abrupt end moved, by `Starts.across_ages`."""


def plan_for(
    curve: Curve,
    block: Block,
    near: Neighbours,
    simpler: Mapping[Model, NDArray[np.float64]],
    spares: bool = False,
) -> Plan:
    """Known optima, then starts from the `simpler` models' optima, then the curve's own.

    As the effort goes from 0 to 1, a model gets from none of its own starts to 1.5 × `most`. A
    curve that is not in the catalogue has no known optima, and more of its own starts instead.
    All this suits Levenberg-Marquardt; another optimiser needs `spares`.
    """
    usual, most = start_counts(curve)
    zero = np.zeros(len(block.series), dtype=np.intp)
    size, classes = len(curve.parameters), (np.asarray(block.schedules.weight) > 0).sum(1)
    freedom = FREEDOM_EFFORT * size**2 / (2 + np.maximum(classes - size, 0))
    cut_off = near.cut_off * np.clip(freedom, *CUT_OFF_EFFORT)
    effort = np.clip(np.max([block.effort, near.novelty, cut_off], axis=0), spares / 2, 1)

    given = [np.empty((len(zero), 0, size))]
    for model, embed, vary in curve.nested if isinstance(curve, Model) else ():
        params = simpler[model].T
        from_simpler = [embed(*params), *(vary(block.schedules, *params) if vary else [])]
        given.append(np.transpose(from_simpler, (2, 0, 1)))
    if handle(curve) is curve:
        own = np.ceil(usual + (most - usual) * np.sqrt(effort)).astype(np.intp)
        return Plan(np.concatenate(given, axis=1), zero, own)

    known = known_starts(curve.name, near, np.rint(usual * (1 + np.sqrt(effort))))
    starts = np.concatenate([known, *given], axis=1)
    # With too few classes no fit is reported.
    starts[classes <= size] = np.nan
    own = np.rint(most * effort * (1 + effort / 2) * (classes > size)).astype(np.intp)
    # Noise and groups put ledges in the loss, on which a hasty descent would stop.
    care = np.maximum(effort**2, np.minimum(2 * block.effort, 1))
    # A curve that starts abruptly creeps along a ledge at every age.
    abrupt = isinstance(curve, Model) and curve.starts.across_ages is not None
    goal = PATIENT if spares else _goal(care, CREEPING if abrupt else CAREFUL)
    return Plan(starts, zero, own, goal, across_ages=abrupt)


def _goal(care: NDArray[np.float64], hardest: Goal) -> Goal:
    """From `HASTY` at 0 to `hardest` at 1."""
    tolerance, steps, patience, merge, damping = (
        getattr(HASTY, name) * (getattr(hardest, name) / getattr(HASTY, name)) ** care
        for name in ("tolerance", "steps", "patience", "merge", "damping")
    )
    return Goal(tolerance, steps.astype(np.intp), np.inf, patience, merge, damping)
