"""Each sampler as a `start` and an `advance`, on NumPy arrays with a row for each chain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from fertjax.bayes.arrays import PILOT, Counts, padded_edges
from fertjax.bayes.density import Target
from fertjax.bayes.samplers import collapsed, gibbs
from fertjax.bayes.samplers.blocks import BLOCK, PIECE, Chain
from fertjax.bayes.samplers.proposal import Proposal
from fertjax.bayes.settings import Settings
from fertjax.runtime.batching import map_batches, rows_of
from fertjax.runtime.devices import batch_size

_PILOT_BLOCKS = 3
_GOOD_ACCEPTANCE = 0.92


class Shape(NamedTuple):
    """What series must have in common to run side by side."""

    model: str
    edges: int
    columns: int


class Sampler(NamedTuple):
    """How to run the chains of series of one `Shape`."""

    start: Callable[[Chain, np.ndarray], Any]
    """(chains, their first ξ, ω and α or NaN) -> state"""
    advance: Callable[[Chain, Any, int, int], tuple[Any, np.ndarray]]
    """(chains, state, first block, blocks) -> state, draws"""
    blocks: int
    """How many to run between two looks at the progress bar and the checkpoint."""
    tally: Callable[[Any], dict[str, np.ndarray]]
    """state -> what each chain has counted"""


def shape_of(counts: Counts, sampler: str) -> Shape:
    """A series' own size decides its padding, so its draws ignore what else is in the table."""
    columns = 0
    if sampler == "gibbs":
        # The most that this many births can need, so that all subsamples share one shape.
        needed = int(counts.births.sum() + (gibbs.DEPTH - 1) * len(counts.births)) // gibbs.DEPTH
        grain = max(2 ** (needed.bit_length() - 4), 48)
        columns = -(-needed // grain) * grain
    return Shape(counts.model, padded_edges(counts), columns)


def tune(targets: Target, counts: list[Counts], settings: Settings, model: str) -> Proposal:
    """Each series' proposal. The Gibbs sampler and NUTS only start from it."""
    size = batch_size(cpu=4, gpu=256)
    proposals = map_batches(collapsed.build_proposals, targets, size=size, model=model)
    if settings.sampler != "collapsed":
        return proposals
    streams = np.concatenate([each.seeds(PILOT).generate_state(1, np.uint64) for each in counts])
    pilots, sampler = Chain(targets, proposals, streams), _collapsed(model)
    state = sampler.start(pilots, np.empty(0))
    state, draws = sampler.advance(pilots, state, 0, _PILOT_BLOCKS)
    rejected = state.accepted < _GOOD_ACCEPTANCE * _PILOT_BLOCKS * BLOCK
    # A short pilot can miss a long tail. One is likely with few births, or when the density
    # rises within less (ω/α) than ξ is known to (ω/√n).
    few = targets.births.sum(1) < 200 + 9 * (draws[:, 2] ** 2).max(1)
    hard = np.flatnonzero(rejected | few)
    if len(hard):
        rows, size = rows_of((targets, proposals), hard), batch_size(cpu=1, gpu=32)
        wider = map_batches(collapsed.widen_proposals, rows, size=size, model=model)
        for old, new in zip(jax.tree.leaves(proposals), jax.tree.leaves(wider), strict=True):
            old[hard] = new
    return proposals


def choose_sampler(settings: Settings, shape: Shape) -> Sampler:
    """The sampler that the settings name."""
    if settings.sampler == "gibbs":
        return _gibbs(shape, settings.sequential)
    return _nuts(shape.model, settings) if settings.sampler == "nuts" else _collapsed(shape.model)


def _stepper(kernel: Any, size: int, *shared: int, **static: Any) -> Callable[..., Any]:
    return lambda chains, state, first, count: map_batches(
        kernel, (chains, state), *map(np.int64, (first, count, *shared)), size=size, **static
    )


def _collapsed(model: str) -> Sampler:
    def start(chains: Chain, _: np.ndarray) -> collapsed.State:
        rows = len(chains.stream)
        nowhere = np.full((rows, 4), np.nan)
        return collapsed.State(nowhere, np.full(rows, -np.inf), np.zeros(rows, np.int64))

    advance = _stepper(collapsed.advance, batch_size(cpu=16, gpu=1024), model=model)
    return Sampler(start, advance, PIECE, lambda state: {"accepted": state.accepted})


def _gibbs(shape: Shape, sequential: bool) -> Sampler:
    # Chains side by side share the fixed cost of a light sweep. Otherwise they are better spread
    # over the cores, above all when years must wait for each other.
    light = shape.columns < 1024 and not sequential
    size = batch_size(cpu=8 if light else 2, gpu=int(np.clip(2**20 // shape.columns, 1, 256)))
    return Sampler(
        lambda *rows: map_batches(gibbs.start, rows, size=batch_size(cpu=8, gpu=256)),
        _stepper(gibbs.advance, size, model=shape.model, columns=shape.columns),
        int(np.clip(1152 // shape.columns, 1, PIECE)),
        lambda _: {},
    )


def _nuts(model: str, settings: Settings) -> Sampler:
    from fertjax.bayes.samplers import nuts  # NumPyro is slow to import.

    size, static = batch_size(cpu=1, gpu=256), {"model": model, "warmup": settings.warmup}
    return Sampler(
        lambda *rows: map_batches(nuts.start, rows, size=size, **static),  # type: ignore[arg-type]
        _stepper(nuts.advance, size, settings.steps, **static),
        PIECE,
        lambda state: {"divergences": state[1]},
    )
