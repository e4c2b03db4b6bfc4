"""Independence Metropolis on the counts: accept y after x with probability min(1, w(y)/w(x)).

Here w is the posterior density over the proposal's. A proposal does not depend on the state, so
a whole block is evaluated at once and only the comparisons run in turn. The proposal is fixed
before the chain starts; its faults cost speed, never correctness.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from fertjax.bayes.density import Target, log_posterior, over_rows
from fertjax.bayes.samplers import laplace
from fertjax.bayes.samplers.blocks import BLOCK, QUICK_TO_COMPILE, WIDE_VECTORS, Chain, run_blocks
from fertjax.bayes.samplers.proposal import Cells, Proposal, lay_out, propose
from fertjax.bayes.samplers.splitmix import uniforms
from fertjax.runtime.kernels import ONE_THREAD, kernel
from fertjax.runtime.special import log


class State(NamedTuple):
    """Where a chain is. With a log weight of −∞ it takes the first proposal."""

    draw: Any
    log_weight: Any
    accepted: Any


def block(
    state: State, stream: Array, target: Target, cells: Cells, model: str
) -> tuple[State, Array]:
    """`BLOCK` steps, and the (ξ, ω, α, r) after each."""
    u = uniforms(stream, 4, BLOCK)
    points, log_proposal = propose(u[:3], cells)
    log_density, draws = log_posterior(points, target, model)
    log_weights = log_density - log_proposal

    def step(carry: tuple[Array, Array], offer: Array) -> tuple[tuple[Array, Array], Array]:
        (current, place), (log_weight, bar, number) = carry, offer
        accept = current < bar
        place = jnp.where(accept, number, place)
        return (jnp.where(accept, log_weight, current), place), place

    numbers = jnp.arange(1.0, BLOCK + 1)
    offers = jnp.stack([log_weights, log_weights - log(u[3]), numbers], axis=1)
    (log_weight, _), places = lax.scan(step, (state.log_weight, jnp.zeros(())), offers)
    draws = jnp.concatenate([state.draw[:, None], draws], axis=1)[:, places.astype(int)]
    return State(draws[:, -1], log_weight, state.accepted + (places == numbers).sum()), draws


@kernel(**WIDE_VECTORS, **ONE_THREAD)
def advance(
    rows: tuple[Chain, State], first: Array, count: Array, *, model: str
) -> tuple[State, Array]:
    """Run each chain for `count` blocks."""

    def run(target: Target, chain: Chain, state: State) -> tuple[State, Array]:
        cells = lay_out(chain.proposal)
        return run_blocks(
            lambda now, stream: block(now, stream, target, cells, model),
            *(state, chain.stream, first, count),
        )

    return over_rows(run, rows[0].target, *rows)


@kernel(**QUICK_TO_COMPILE, **ONE_THREAD)
def build_proposals(targets: Target, *, model: str) -> Proposal:
    """A nearly normal proposal about each series' ridge."""
    return over_rows(lambda one: Proposal(laplace.trace(one, model), jnp.asarray(30.0)), targets)


@kernel(**QUICK_TO_COMPILE, **ONE_THREAD)
def widen_proposals(rows: tuple[Target, Proposal], *, model: str) -> Proposal:
    """A proposal with heavier tails, for series that may be far from normal given α."""

    def widen(target: Target, proposal: Proposal) -> Proposal:
        ridge, skewed = laplace.match_moments(proposal.ridge, target, model)
        return Proposal(ridge, jnp.where(skewed < 1e-4, 10.0, 4.0))

    return over_rows(widen, *rows)
