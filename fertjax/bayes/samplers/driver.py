"""Run the chains of a group of series in pieces, keeping only the draws that were asked for."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from fertjax.bayes.arrays import CHAINS, Counts
from fertjax.bayes.samplers.blocks import BLOCK, Chain
from fertjax.bayes.samplers.checkpoint import Checkpoint, Stretch
from fertjax.bayes.samplers.dispatch import Sampler
from fertjax.bayes.settings import Settings
from fertjax.runtime.batching import rows_of

SECONDS_BETWEEN_SAVES = 2.0


class Group(NamedTuple):
    """Series of one shape that run together."""

    members: list[int]
    """Their places among all series."""
    counts: list[Counts]
    targets: Any
    starts: np.ndarray
    """(ξ, ω, α) for each, or NaN to start from the proposal."""


class Run(NamedTuple):
    """What the chains of a group gave. Each array has a row for each series."""

    draws: np.ndarray
    """(series, chain, coordinate, draw)"""
    tallies: dict[str, np.ndarray]
    proposals: Any


def run_chains(
    group: Group,
    tune: Callable[[Any, list[Counts]], Any],
    sampler: Sampler,
    settings: Settings,
    checkpoint: Checkpoint | None,
    moved: Callable[[float], None],
) -> Run:
    """Run, or finish, all chains. `moved` is told how many series' worth of work each piece did."""
    series, blocks = len(group.members), -(-settings.steps // BLOCK)
    of_chain = np.repeat(range(series), settings.chains)
    streams = np.concatenate(
        [each.seeds(CHAINS).generate_state(settings.chains, np.uint64) for each in group.counts]
    )

    def chains_of(proposals: Any) -> Chain:
        rows = of_chain[: len(jax.tree.leaves(proposals)[0]) * settings.chains]
        return Chain(rows_of(group.targets, rows), rows_of(proposals, rows), streams[: len(rows)])

    def begin(count: int) -> tuple[Any, Any]:
        """The proposals and the first state of the first `count` series."""
        proposals = tune(rows_of(group.targets, np.arange(count)), group.counts[:count])
        starts = group.starts[of_chain[: count * settings.chains]]
        return proposals, sampler.start(chains_of(proposals), starts)

    def kept_by(block: int) -> int:
        return min(max(block * BLOCK - settings.warmup, 0) // settings.thin, settings.draws)

    before = checkpoint.restore(group.members) if checkpoint else None
    restored = _like(begin(1), before.state, series) if before else None
    proposals, state = restored or begin(series)
    chains, done = chains_of(proposals), before.stop if before else 0
    if before and not restored:
        # Another version's sampler wrote that state. Its draws stand, and new chains follow them.
        for block in range(-settings.warmup // BLOCK, 0):
            state = sampler.advance(chains, state, block, 1)[0]
    moved(series * done / blocks)

    pieces, saved, saved_at = [before.draws] if before else [], done, -np.inf
    unsaved = len(pieces)
    while done < blocks:
        count = min(sampler.blocks, blocks - done)
        state, draws = sampler.advance(chains, state, done, count)
        low, high = kept_by(done), kept_by(done + count)
        first = settings.warmup + (low + 1) * settings.thin - 1 - done * BLOCK
        pieces.append(draws[..., first :: settings.thin][..., : high - low].copy())
        done += count
        if checkpoint and (done == blocks or time.monotonic() - saved_at >= SECONDS_BETWEEN_SAVES):
            new, leaves = np.concatenate(pieces[unsaved:], 2), jax.tree.leaves((proposals, state))
            checkpoint.save(group.members, saved, Stretch(done, new, leaves))
            saved, saved_at, unsaved = done, time.monotonic(), len(pieces)
        moved(series * count / blocks)

    counted = sampler.tally(state) if restored or not before else {}
    tallies = {name: each.reshape(series, -1).sum(1) for name, each in counted.items()}
    if "accepted" in tallies:
        tallies["acceptance"] = tallies.pop("accepted") / (settings.chains * blocks * BLOCK)
    kept = np.concatenate(pieces, 2).reshape(series, settings.chains, -1, settings.draws)
    return Run(kept, tallies, proposals)


def _like(example: Any, leaves: list[np.ndarray], series: int) -> Any:
    """`leaves` in the tree that `example` has for one series, or None if they do not fit it."""
    wanted, tree = jax.tree.flatten(example)
    shapes = [(series * len(each), *each.shape[1:]) for each in wanted]
    return jax.tree.unflatten(tree, leaves) if shapes == [each.shape for each in leaves] else None
