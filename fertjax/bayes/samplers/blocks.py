"""What the three samplers share: chains as rows, advanced a block of steps at a time.

A sampler is a `start` kernel and an `advance` kernel. A block's random numbers depend only on
the chain's stream and the block's number, so it does not matter where a run is cut into pieces.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from fertjax.bayes.density import Target, to_parameters
from fertjax.bayes.samplers.proposal import Proposal, lay_out, propose
from fertjax.bayes.samplers.splitmix import fork, uniforms

BLOCK = 128
"""Steps in a block."""
PIECE = 16
"""The most blocks in one call of `advance`."""

WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
QUICK_TO_COMPILE = WIDE_VECTORS | {"xla_cpu_use_fusion_emitters": False}
"""For kernels that do little of the work: XLA's older code generator takes less time."""


class Chain(NamedTuple):
    """What stays fixed while one chain runs."""

    target: Target
    proposal: Proposal
    stream: Any


def run_blocks(
    block: Callable[[Any, Array], tuple[Any, Array]],
    state: Any,
    stream: Array,
    first: Array,
    count: Array,
) -> tuple[Any, Array]:
    """Apply `block(state, stream) -> (state, draws)` to `count` blocks from number `first`.

    The draws of (ξ, ω, α, r) have shape (4, PIECE × BLOCK), so that no count compiles anew.
    """

    def run(index: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        state, draws = block(carry[0], fork(stream, first + index))
        return state, lax.dynamic_update_slice_in_dim(carry[1], draws, index * BLOCK, 1)

    return lax.fori_loop(0, count, run, (state, jnp.zeros((4, PIECE * BLOCK))))


def starting_parameters(chain: Chain, given: Array) -> Array:
    """`given` (ξ, ω, α), or where that is NaN a draw from the proposal: chains start apart."""
    u = uniforms(fork(chain.stream, -1), 3, 1)
    # Not from the uniform floor: a Gibbs chain needs thousands of sweeps to come back from there.
    point = propose(u, lay_out(chain.proposal, uniform_share=1e-12))[0][:, 0]
    point = point.at[1].set(jnp.abs(point[1]))
    return jnp.where(jnp.isnan(given), jnp.stack(to_parameters(point, chain.target)), given)
