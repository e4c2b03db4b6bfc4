"""NumPyro's No-U-Turn sampler, with a dense mass matrix, on the collapsed sampler's density."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.infer.hmc import hmc

from fertjax.bayes.density import log_posterior, to_point
from fertjax.bayes.samplers.blocks import (
    BLOCK,
    QUICK_TO_COMPILE,
    Chain,
    run_blocks,
    starting_parameters,
)
from fertjax.bayes.samplers.proposal import lay_out, propose
from fertjax.bayes.samplers.splitmix import as_key, uniforms
from fertjax.runtime.kernels import kernel


def _units(chain: Chain) -> Array:
    """Rough posterior spreads. NumPyro's adaptation expects them near 1, not 0.001."""
    points = propose(uniforms(chain.stream, 3, BLOCK), lay_out(chain.proposal))[0]
    middle = jnp.median(points, axis=1, keepdims=True)
    return jnp.median(jnp.abs(points - middle), axis=1).at[1].divide(jnp.abs(middle[1, 0]))


def _sampler(
    chain: Chain, model: str, warmup: int
) -> tuple[Callable[[Array], Any], Callable[[Any], Any], Callable[[Array], Array]]:
    """`init(ξ, ω, α) -> state`, `step(state) -> state` and `position -> (ξ, ω, α, r)`."""
    units = _units(chain)

    def evaluate(position: Array) -> tuple[Array, Array]:
        shift, log_inverse_sd, asinh_alpha = position * units
        point = jnp.stack([shift, jnp.exp(log_inverse_sd), asinh_alpha])
        log_density, draw = log_posterior(point, chain.target, model)
        return -log_density - log_inverse_sd, draw

    init_kernel, step = hmc(lambda position: evaluate(position)[0], algo="NUTS")

    def init(parameters: Array) -> Any:
        point = to_point(parameters, chain.target)
        position = point.at[1].set(jnp.log(point[1])) / units
        key = jax.random.key_data(as_key(chain.stream))
        return init_kernel(
            position, warmup, dense_mass=True, target_accept_prob=0.9, trajectory_length=None,
            rng_key=key,
        )  # fmt: skip

    return init, step, lambda position: evaluate(position)[1]


@kernel(**QUICK_TO_COMPILE)
def start(rows: tuple[Chain, Array], *, model: str, warmup: int) -> tuple[Any, Array]:
    """Each chain's first state, and its count of divergences after warm-up."""

    def begin(chain: Chain, given: Array) -> tuple[Any, Array]:
        init = _sampler(chain, model, warmup)[0]
        return init(starting_parameters(chain, given)), jnp.zeros((), int)

    return jax.vmap(begin)(*rows)


@kernel(**QUICK_TO_COMPILE)
def advance(
    rows: tuple[Chain, Any], first: Array, count: Array, last: Array, *, model: str, warmup: int
) -> tuple[Any, Array]:
    """Run each chain for `count` blocks, counting divergences up to step `last`."""

    def run(chain: Chain, state: Any) -> tuple[Any, Array]:
        init, step, draw_at = _sampler(chain, model, warmup)
        init(jnp.ones(3))  # NumPyro sets up `step` as a side effect of this.

        def one(carry: tuple[Any, Array], _: None) -> tuple[tuple[Any, Array], Array]:
            now = step(carry[0])
            diverged = now.diverging & (now.i > warmup) & (now.i <= last)
            return (now, carry[1] + diverged), draw_at(now.z)

        def block(carry: tuple[Any, Array], _: Array) -> tuple[Any, Array]:
            carry, draws = lax.scan(one, carry, length=BLOCK)
            return carry, draws.T

        return run_blocks(block, state, chain.stream, first, count)

    return jax.vmap(run)(*rows)
