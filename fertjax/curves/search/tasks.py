"""Deal a plan's starts to tasks of one shape, run them, and keep each schedule's best end."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from fertjax.curves.curve import Curve, Model
from fertjax.curves.models import MODELS, handle
from fertjax.curves.schedule import Moments, Schedule
from fertjax.curves.search.kernels import Handles, Task, blind_starts_batch, search_batch
from fertjax.curves.search.local import Goal
from fertjax.curves.search.multistart import End
from fertjax.curves.search.plan import Plan
from fertjax.curves.search.starts import placed
from fertjax.runtime import devices
from fertjax.runtime.batching import map_batches, rows_of

# When the winner among the starts is finished.
POLISHED = Goal(tolerance=1e-11, steps=2000, damping=1e-4)
STARTS_A_TASK = 16
TASKS_AT_ONCE = {"cpu": 768, "gpu": 8192}
BLIND_STARTS_AT_ONCE = 16384


class Compiled(NamedTuple):
    """Where a curve stands in a kernel."""

    curves: Handles
    place: np.int32
    size: int
    """The number of parameters, with their padding."""


def compiled_with(curve: Curve, alone: bool = False) -> Compiled:
    """On a CPU the models share a kernel, since compiling takes longer than most fits."""
    if alone or devices.platform() != "cpu" or handle(curve) is curve:
        return Compiled((handle(curve),), np.int32(0), len(curve.parameters))
    most = max(len(model.parameters) for model in MODELS.values())
    return Compiled(tuple(MODELS), np.int32(list(MODELS).index(curve.name)), most)


@dataclass(frozen=True)
class Search:
    """The search for optima on schedules that have been through `by_year`."""

    schedules: Schedule
    moments: Moments
    widest: int
    loss: str
    optimizer: Any
    flat: bool
    on_steps: Callable[[int], None] | None

    def __call__(self, curve: Curve, plan: Plan) -> tuple[End, NDArray[np.float64]]:
        """The best end of each schedule's starts, polished, and its sum of squared residuals."""
        row, starts, counts = self._deal(curve, plan)
        everyone = np.arange(len(plan.first))
        firsts = np.searchsorted(row, everyone)
        later = np.setdiff1d(np.arange(len(row)), firsts)
        if not self.flat and len(later):
            # Later tasks give up sooner if they know what the first has found.
            early = self._run(curve, everyone, starts[firsts], counts[firsts], plan.goal)[0]
            goal = plan.goal._replace(rival=early.value)
            late = self._run(curve, row[later], starts[later], counts[later], goal)[0]
            ends = jax.tree.map(lambda *leaves: np.concatenate(leaves), early, late)
            row = np.concatenate([everyone, row[later]])
        else:
            ends = self._run(curve, row, starts, counts, plan.goal)[0]

        winners = ends.params[np.lexsort((ends.value, row))[firsts]]
        if isinstance(curve, Model) and curve.arrange:
            winners = curve.arrange(*winners.T).T
        finalists = _finalists(curve, winners, plan.across_ages)
        _, starts, counts = self._deal(curve, Plan(finalists, everyone, everyone))
        # In turn, idle starts cost nothing, and keeping their number saves a compilation.
        starts = starts[:, : finalists.shape[1]] if self.flat else starts
        best, ssr = self._run(curve, everyone, starts, counts, POLISHED)
        spent = np.bincount(row, ends.evaluations).astype(np.intp)
        return best._replace(evaluations=best.evaluations + spent), ssr

    def _deal(
        self, curve: Curve, plan: Plan
    ) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.intp]]:
        """Each task's schedule, its starts and their number. Every schedule has a task."""
        usable = ~np.isnan(plan.given).any(2)
        given, own = usable.sum(1), np.maximum(plan.stop - plan.first, 0)
        tasks = np.maximum(-(-(given + own) // STARTS_A_TASK), 1)
        first_slot = (np.cumsum(tasks) - tasks) * STARTS_A_TASK
        size = len(curve.parameters)
        starts = np.zeros((tasks.sum() * STARTS_A_TASK, self._compiled(curve).size))

        row, rank = _enumerate(given)
        starts[first_slot[row] + rank, :size] = plan.given[usable]
        row, rank = _enumerate(own)
        if len(row):
            slots = (first_slot + given)[row] + rank
            starts[slots, :size] = self._own(curve, row, plan.first[row] + rank)

        row, rank = _enumerate(tasks)
        counts = np.minimum((given + own)[row] - rank * STARTS_A_TASK, STARTS_A_TASK)
        return row, starts.reshape(len(row), STARTS_A_TASK, -1), counts

    def _own(
        self, curve: Curve, row: NDArray[np.intp], number: NDArray[np.intp]
    ) -> NDArray[np.float64]:
        if isinstance(curve, Model):
            with np.errstate(all="ignore"):
                return placed(curve, rows_of(self.moments, row), number)
        # Each start takes a copy of its schedule, so only some are placed at a time.
        parts = np.array_split(np.arange(len(row)), -(-len(row) // BLIND_STARTS_AT_ONCE))
        place = partial(
            map_batches,
            blind_starts_batch,
            size=devices.batch_size(cpu=128, gpu=BLIND_STARTS_AT_ONCE),
            curve=curve,
            widest=self.widest,
        )
        return np.concatenate([place((rows_of(self.schedules, row[p]), number[p])) for p in parts])

    def _compiled(self, curve: Curve) -> Compiled:
        return compiled_with(curve, alone=self.optimizer is not None)

    def _run(self, curve: Curve, row: Any, starts: Any, counts: Any, goal: Goal) -> tuple[End, Any]:
        (curves, index, _), size = self._compiled(curve), len(curve.parameters)
        tasks = Task(
            np.arange(len(row)),
            rows_of(self.schedules, row),
            starts,
            counts.astype(np.intp),
            Goal(*(np.broadcast_to(value, len(self.moments.tfr))[row] for value in goal)),
        )
        end, ssr = map_batches(
            search_batch,
            tasks,
            index,
            size=devices.batch_size(**TASKS_AT_ONCE),
            curves=curves,
            loss=self.loss,
            widest=self.widest,
            optimizer=self.optimizer,
            flat=self.flat,
        )
        if self.on_steps:
            for first in range(0, len(row), TASKS_AT_ONCE["gpu"]):
                self.on_steps(int(end.steps[first : first + TASKS_AT_ONCE["gpu"]].max()))
        end = end._replace(params=end.params[:, :size], curvature=end.curvature[:, :size, :size])
        return end, ssr


def _finalists(curve: Curve, winners: Any, across_ages: bool) -> NDArray[np.float64]:
    """(schedules, starts, parameters): each winner, and its curve with an abrupt end moved."""
    moved = curve.starts.across_ages if across_ages and isinstance(curve, Model) else None
    with np.errstate(all="ignore"):
        return np.transpose([winners.T, *(moved(*winners.T) if moved else [])], (2, 0, 1))


def _enumerate(counts: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each index `counts[index]` times, and beside it 0, 1, ... up to that count."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]
