"""NumPyro's No-U-Turn sampler, with a dense mass matrix, on the density of any curve."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.infer.hmc import hmc

from fertjax.bayes.parametric.density import COMPILING, Density
from fertjax.bayes.parametric.mixture import invert_lower
from fertjax.bayes.samplers.blocks import BLOCK, PIECE, Chain
from fertjax.bayes.samplers.splitmix import as_key
from fertjax.curves.curve import Curve
from fertjax.runtime.kernels import kernel


def _sampler(
    chain: Any, density: Density, warmup: int
) -> tuple[Callable[[Array], Any], Callable[[Any], Any], Callable[[Array], Array]]:
    """`init(point) -> state`, `step(state) -> state` and `position -> point`.

    Positions are in the units of the main mode: NumPyro's adaptation expects spreads near 1.
    """
    modes = chain.proposal.modes
    centre, root = modes.mean[modes.weight.argmax()], modes.root[modes.weight.argmax()]

    def point_at(position: Array) -> Array:
        return centre + root @ position

    def potential(position: Array) -> Array:
        return -density.log_posterior(point_at(position)[:, None], chain.target)[0]

    init_kernel, step = hmc(potential, algo="NUTS")

    def init(point: Array) -> Any:
        # Forward mode, as in `fit`: in reverse, a user's `where` can give gradients of NaN.
        return init_kernel(
            invert_lower(root[None])[0] @ (point - centre), warmup, dense_mass=True,
            target_accept_prob=0.9, trajectory_length=None, forward_mode_differentiation=True,
            rng_key=jax.random.key_data(as_key(chain.stream)),
        )  # fmt: skip

    return init, step, point_at


@kernel(**COMPILING)
def start(
    rows: tuple[Chain, Array], *, curve: str | Curve, model: str, warmup: int
) -> tuple[Any, Array]:
    """Each chain's state at its first point, and its count of divergences after warm-up."""

    def begin(chain: Chain, point: Array) -> tuple[Any, Array]:
        return _sampler(chain, Density.of(curve, model), warmup)[0](point), jnp.zeros((), int)

    return jax.vmap(begin)(*rows)


@kernel(**COMPILING)
def advance(
    rows: tuple[Chain, Any],
    count: Array,
    last: Array,
    *,
    curve: str | Curve,
    model: str,
    warmup: int,
) -> tuple[Any, Array]:
    """Run each chain for `count` blocks, counting divergences up to step `last`."""

    def run(chain: Chain, state: Any) -> tuple[Any, Array]:
        init, step, point_at = _sampler(chain, Density.of(curve, model), warmup)
        init(state[0].z)  # NumPyro sets up `step` as a side effect of this.

        def one(carry: tuple[Any, Array], _: None) -> tuple[tuple[Any, Array], Array]:
            now = step(carry[0])
            diverged = now.diverging & (now.i > warmup) & (now.i <= last)
            return (now, carry[1] + diverged), point_at(now.z)

        def block(index: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
            state, points = lax.scan(one, carry[0], length=BLOCK)
            return state, lax.dynamic_update_slice_in_dim(carry[1], points.T, index * BLOCK, 1)

        return lax.fori_loop(0, count, block, (state, jnp.zeros((len(state[0].z), PIECE * BLOCK))))

    return jax.vmap(run)(*rows)
