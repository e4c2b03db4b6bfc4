"""Run the search for many schedules and curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from fertjax.curves.arrays import Block
from fertjax.curves.curve import Curve, Model, Nested
from fertjax.curves.models import handle
from fertjax.curves.search.kernels import Description, Optimum, describe_batch, optimise_batch
from fertjax.curves.search.multistart import Plan
from fertjax.curves.search.starts import start_counts
from fertjax.runtime.batching import in_parallel, map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import KernelPair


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

    def optima(self, curves: Sequence[Curve], block: Block) -> dict[Curve, Solution]:
        """The global optimum of each curve for each schedule of a block."""
        found: dict[Curve, Solution] = {}

        def optimum(curve: Curve) -> Solution:
            given = no_starts(curve, len(block.series))
            for slot, (model, embed) in enumerate(nested_in(curve)):
                given[:, slot] = np.stack(embed(*np.asarray(found[model].optimum.params).T), axis=1)
            usual, most = start_counts(curve)
            # The starts are ranked for Levenberg-Marquardt; other optimisers need spares.
            effort = block.effort * (1 if self.optimizer is None else 3)
            stop = np.minimum(usual * effort, most).astype(int)
            return self.follow(curve, block, given, np.zeros_like(stop), stop)

        # Curves run side by side so that they also compile side by side.
        for has_nested in (False, True):
            wave = [curve for curve in with_nested(curves) if bool(nested_in(curve)) == has_nested]
            found.update(zip(wave, in_parallel(optimum, wave), strict=True))
        return found

    def ends(self, curve: Curve, block: Block, starts: int) -> NDArray[np.float64]:
        """(schedules, starts, 1 + parameters): the loss and the optimum at each start's end."""
        count = len(block.series)
        number = np.tile(np.arange(starts), count)
        each = take(block, np.repeat(np.arange(count), starts))
        found = self.follow(curve, each, no_starts(curve, len(number)), number, number + 1).optimum
        return np.column_stack([found.loss, found.params]).reshape(count, starts, -1)

    def follow(self, curve: Curve, block: Block, given: Any, first: Any, stop: Any) -> Solution:
        """Carry out one `Plan` for each schedule of a block."""
        found = map_batches(
            KernelPair(optimise_batch, describe_batch),
            (block.schedules, Plan(given, first, stop)),
            size=batch_size(cpu=128, gpu=8192),
            advance=self.advance,
            curve=handle(curve),
            loss=self.loss,
            widest=block.widest,
            optimizer=self.optimizer,
        )
        return Solution(*found)


def take(block: Block, rows: NDArray[np.intp]) -> Block:
    """Some schedules of a block; a row may come more than once."""
    schedules = jax.tree.map(lambda leaf: leaf[rows], block.schedules)
    return Block(block.series[rows], schedules, block.widest, block.effort[rows])
