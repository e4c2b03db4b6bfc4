"""Run the chains of a group of series in pieces, keeping only the draws that were asked for."""

import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from fertjax.bayes.arrays import CHAINS, Counts
from fertjax.bayes.density import Target
from fertjax.bayes.samplers.blocks import BLOCK, Chain
from fertjax.bayes.samplers.checkpoint import Checkpoint, Stretch
from fertjax.bayes.samplers.dispatch import choose_sampler, shape_of, take, tune
from fertjax.bayes.settings import Settings

SECONDS_BETWEEN_SAVES = 2.0


class Group(NamedTuple):
    """Series of one shape that run together."""

    members: list[int]
    """Their places among all series."""
    counts: list[Counts]
    targets: Target
    starts: np.ndarray
    """(ξ, ω, α) for each, or NaN to start from the proposal."""


def run_chains(
    group: Group, settings: Settings, checkpoint: Checkpoint | None, moved: Callable[[float], None]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Draws (series, chain, 4, draw) of (ξ, ω, α, r), and the sampler's tallies for each series.

    `moved` is told how many series' worth of work each piece did.
    """
    series, shape = len(group.members), shape_of(group.counts[0], settings.sampler)
    sampler, of_chain = choose_sampler(settings, shape), np.repeat(range(series), settings.chains)
    proposals = tune(group.targets, group.counts, settings, shape.model)
    streams = np.concatenate(
        [each.seeds(CHAINS).generate_state(settings.chains, np.uint64) for each in group.counts]
    )
    chains = Chain(take(group.targets, of_chain), take(proposals, of_chain), streams)
    state = sampler.start(chains, group.starts[of_chain])

    def kept_by(block: int) -> int:
        return min(max(block * BLOCK - settings.warmup, 0) // settings.thin, settings.draws)

    kept = np.empty((len(of_chain), 4, settings.draws))
    done, blocks = 0, -(-settings.steps // BLOCK)
    for stretch in checkpoint.stretches(group.members) if checkpoint else ():
        kept[..., kept_by(done) : kept_by(stretch.stop)] = stretch.draws
        proposals, state = jax.tree.unflatten(jax.tree.structure((proposals, state)), stretch.state)
        chains, done = chains._replace(proposal=take(proposals, of_chain)), stretch.stop
    moved(series * done / blocks)

    saved, saved_at = done, -np.inf
    while done < blocks:
        count = min(sampler.blocks, blocks - done)
        state, draws = sampler.advance(chains, state, done, count)
        low, high = kept_by(done), kept_by(done + count)
        first = settings.warmup + (low + 1) * settings.thin - 1 - done * BLOCK
        kept[..., low:high] = draws[..., first :: settings.thin][..., : high - low]
        done += count
        if checkpoint and (done == blocks or time.monotonic() - saved_at >= SECONDS_BETWEEN_SAVES):
            leaves = jax.tree.leaves((proposals, state))
            checkpoint.save(
                group.members, saved, Stretch(done, kept[..., kept_by(saved) : high], leaves)
            )
            saved, saved_at = done, time.monotonic()
        moved(series * count / blocks)

    tallies = {name: each.reshape(series, -1).sum(1) for name, each in sampler.tally(state).items()}
    if "accepted" in tallies:
        tallies["acceptance"] = tallies.pop("accepted") / (settings.chains * blocks * BLOCK)
    return kept.reshape(series, settings.chains, 4, -1), tallies
