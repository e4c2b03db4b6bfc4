"""Run the search for many schedules and curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from fertjax.curves.arrays import Block, by_year
from fertjax.curves.curve import Curve, Model, Nested
from fertjax.curves.schedule import Schedule, moments
from fertjax.curves.search.kernels import Description, describe_batch
from fertjax.curves.search.known_optima import neighbours
from fertjax.curves.search.plan import Plan, plan_for
from fertjax.curves.search.tasks import Search, compiled_with
from fertjax.runtime import devices
from fertjax.runtime.batching import in_parallel, map_batches, rows_of

# Schedules are searched this many at a time, which bounds the memory that their starts take.
SCHEDULES_AT_ONCE = 4096
# A fit has not converged if one more step promises this share of its loss, unless the fit is
# exact to this share of the squared rates.
UNFINISHED, EXACT = 1e-3, 1e-12


class Optimum(NamedTuple):
    """Where the search of each schedule ended."""

    params: NDArray[np.float64]
    loss: NDArray[np.float64]
    ssr: NDArray[np.float64]
    converged: NDArray[np.bool_]
    evaluations: NDArray[np.intp]


class Solution(NamedTuple):
    """One row for each schedule of a block."""

    optimum: Optimum
    description: Description


def nested_in(curve: Curve) -> tuple[Nested, ...]:
    """The simpler models whose optima are starts for `curve`."""
    return curve.nested if isinstance(curve, Model) else ()


def with_nested(curves: Sequence[Curve]) -> list[Curve]:
    """Every curve that must be fitted in order to fit `curves`."""
    simpler = [each.model for curve in curves for each in nested_in(curve)]
    return list(dict.fromkeys([*simpler, *curves]))


def no_starts(curve: Curve, count: int) -> NDArray[np.float64]:
    """An empty `Plan.given` for `count` schedules."""
    return np.full((count, max(1, len(nested_in(curve))), len(curve.parameters)), np.nan)


@dataclass(frozen=True)
class Solver:
    """The settings of a run."""

    loss: str = "ssr"
    optimizer: Any = None
    advance: Callable[[float], None] | None = None
    flat: bool = False
    """Take starts side by side, as on a GPU, even on a CPU."""
    on_steps: Callable[[int], None] | None = None
    """Is told the steps that each loop takes with a GPU's batches: those of its slowest task."""

    def optima(self, curves: Sequence[Curve], block: Block) -> dict[Curve, Solution]:
        """The global optimum of each curve for each schedule of a block."""
        pieces = [self._optima(with_nested(curves), piece) for piece in _pieces(block)]
        return {curve: _joined([piece[curve] for piece in pieces]) for curve in pieces[0]}

    def ends(self, curve: Curve, block: Block, starts: int) -> NDArray[np.float64]:
        """(schedules, starts, 1 + parameters): the loss and the optimum at each start's end."""
        count, found = len(block.series), []
        for first in range(0, count * starts, SCHEDULES_AT_ONCE):
            index = np.arange(first, min(first + SCHEDULES_AT_ONCE, count * starts))
            row, number = np.divmod(index, starts)
            plan = Plan(no_starts(curve, len(row)), number, number + 1)
            end, _ = self._search(take(block, row))(curve, plan)
            found.append(np.column_stack([end.value, end.params]))
        return np.concatenate(found).reshape(count, starts, -1)

    def follow(self, curve: Curve, block: Block, given: Any, first: Any, stop: Any) -> Solution:
        """Carry out one `Plan` for each schedule of a block."""
        return _solve(self._search(block), curve, Plan(given, first, stop))

    def _optima(self, curves: list[Curve], block: Block) -> dict[Curve, Solution]:
        search, near = self._search(block), neighbours(block.schedules)
        found: dict[Curve, Solution] = {}

        def solve(curve: Curve) -> None:
            simpler = {model: found[model].optimum.params for model, *_ in nested_in(curve)}
            plan = plan_for(curve, block, near, simpler, spares=self.optimizer is not None)
            found[curve] = _solve(search, curve, plan)
            if self.advance:
                self.advance(len(block.series))

        first = [partial(solve, curve) for curve in curves if not nested_in(curve)]
        if len(compiled_with(curves[0]).curves) > 1:
            # Describing nothing has that kernel compiled while the search's is.
            first.insert(0, partial(_describe_nothing, curves[0]))
        for wave in (first, [partial(solve, curve) for curve in curves if nested_in(curve)]):
            in_parallel(lambda work: work(), wave)
        return {curve: found[curve] for curve in curves}

    def _search(self, block: Block) -> Search:
        arrays = by_year(block), moments(block.schedules), block.widest
        flat = self.optimizer is None and (self.flat or devices.platform() != "cpu")
        return Search(*arrays, self.loss, self.optimizer, flat, self.on_steps)


def take(block: Block, rows: NDArray[np.intp]) -> Block:
    """Some schedules of a block; a row may come more than once."""
    return Block(
        block.series[rows], rows_of(block.schedules, rows), block.widest, block.effort[rows]
    )


def _pieces(block: Block) -> list[Block]:
    rows = np.arange(len(block.series))
    return [take(block, some) for some in np.array_split(rows, -(-len(rows) // SCHEDULES_AT_ONCE))]


def _joined(solutions: list[Solution]) -> Solution:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *solutions)


def _solve(search: Search, curve: Curve, plan: Plan) -> Solution:
    end, ssr = search(curve, plan)
    params, loss, evaluations = map(np.asarray, (end.params, end.value, end.evaluations))
    age, width, rate, weight = map(np.asarray, search.schedules)
    seen, age = weight > 0, age[:, : width.shape[1]]
    with np.errstate(all="ignore"):
        converged = end.promised <= UNFINISHED * end.value + EXACT * (weight * rate**2).sum(1)
        dispersion = end.value / (seen.sum(1) - len(curve.parameters))
    first = np.where(seen, age, np.inf).min(1, keepdims=True)
    years = np.where(seen, age + width, -np.inf).max(1, keepdims=True) - first
    dispersion = dispersion if search.loss == "ssr" else np.ones(len(ssr))
    return Solution(
        Optimum(params, loss, ssr, converged, evaluations),
        _describe(curve, first, years, params, end.curvature, dispersion),
    )


def _describe(
    curve: Curve, first: Any, years: Any, params: Any, curvature: Any, dispersion: Any
) -> Description:
    """Of a schedule, measures need only the span; as one class, it has one shape in any block."""
    curves, index, size = compiled_with(curve)
    span = Schedule(first, years, first * 0, first * 0 + 1)
    spare = (0, size - params.shape[1])
    params, curvature = np.pad(params, ((0, 0), spare)), np.pad(curvature, ((0, 0), spare, spare))
    batch = (span, params, curvature, dispersion)
    return map_batches(
        describe_batch, batch, index, size=devices.batch_size(cpu=384, gpu=4096), curves=curves
    )


def _describe_nothing(curve: Curve) -> None:
    one = np.ones((1, 1))
    _describe(curve, one, one, one, one[None], one[0])
