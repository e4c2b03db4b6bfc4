"""Independence Metropolis for any curve: accept y after x with probability min(1, w(y)/w(x)).

Here w is the posterior density over the mixture's, so a chain moves between modes in one step and
visits each in its exact share. A step of a chain is `stride` such proposals.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.bayes.parametric import mixture as mixtures
from fertjax.bayes.parametric.adaptation import weigh
from fertjax.bayes.parametric.density import COMPILING, Density
from fertjax.bayes.samplers.blocks import BLOCK, PIECE, Chain
from fertjax.bayes.samplers.splitmix import fork, uniforms
from fertjax.curves.curve import Curve
from fertjax.runtime.kernels import kernel
from fertjax.runtime.special import log


class State(NamedTuple):
    """Where a chain is. With a log weight of −∞ it takes the first proposal that is possible."""

    point: Any
    log_weight: Any
    accepted: Any
    """Accepted proposals over the stride, so at most one for each step."""


def start(chains: Chain) -> State:
    """Chains that are nowhere yet."""
    rows, _, size = chains.proposal.mixture.mean.shape  # type: ignore[attr-defined]
    return State(np.full((rows, size), np.nan), np.full(rows, -np.inf), np.zeros(rows))


def _accept(log_weight: Array, log_weights: Array, u: Array) -> tuple[Array, Array]:
    """The last log weight, and after each proposal the number of the one that is held, or 0."""

    def step(carry: tuple[Array, Array], offer: Array) -> tuple[tuple[Array, Array], Array]:
        held = jax.tree.map(
            lambda new, old: jnp.where(carry[0] < offer[2], new, old), (offer[0], offer[1]), carry
        )
        return held, held[1]

    offers = jnp.stack([log_weights, jnp.arange(1.0, len(u) + 1), log_weights - log(u)], axis=1)
    (log_weight, _), places = lax.scan(step, (log_weight, jnp.zeros(())), offers)
    return log_weight, places.astype(int)


@kernel(**COMPILING)
def advance(
    rows: tuple[Chain, State], first: Array, count: Array, *, curve: str | Curve, model: str
) -> tuple[State, Array]:
    """Run each chain for `count` blocks from number `first`; give the point after each step."""
    density = Density.of(curve, model)

    def run(chain: Any, state: State) -> tuple[State, Array]:
        mixture, stride = chain.proposal.mixture, chain.proposal.stride
        quadratics = mixtures.lay_out(mixture)
        # Which lot of `BLOCK` proposals ends each step of a block, and where in it.
        lots, places = jnp.divmod(jnp.arange(1, BLOCK + 1) * stride - 1, BLOCK)

        def propose(index: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
            (state, draws), (block, lot) = carry, jnp.divmod(index, stride)
            stream = fork(fork(chain.stream, first + block), lot)
            new = weigh(density, chain.target, mixture, quadratics, stream, BLOCK)
            u = uniforms(fork(stream, 0), BLOCK)
            log_weight, held = _accept(state.log_weight, new.log_posterior - new.log_proposal, u)
            points = jnp.concatenate([state.point[:, None], new.points], axis=1)
            accepted = (held == jnp.arange(1, BLOCK + 1)).sum() / stride
            kept = jnp.where(lots == lot, points[:, held[places]], draws[block])
            state = State(points[:, held[-1]], log_weight, state.accepted + accepted)
            return state, draws.at[block].set(kept)

        room = jnp.zeros((PIECE, len(state.point), BLOCK))
        state, draws = lax.fori_loop(0, count * stride, propose, (state, room))
        return state, jnp.moveaxis(draws, 0, 1).reshape(len(state.point), -1)

    if len(rows[0].stream) == 1:
        # Under `vmap`, a loop whose length varies by row copies all that it carries each time.
        return jax.tree.map(lambda x: x[None], run(*jax.tree.map(lambda x: x[0], rows)))
    return jax.vmap(run)(*rows)
