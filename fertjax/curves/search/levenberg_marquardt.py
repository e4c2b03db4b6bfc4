"""Box-constrained Levenberg-Marquardt as an Optax gradient transformation."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from fertjax.curves.algebra import diagonal, solve

if TYPE_CHECKING:
    import optax

# At an optimum every trial fails, and the damping would overflow.
LEAST_DAMPING, MOST_DAMPING = 1e-13, 1e20
# The damping shrinks by this factor after a step that kept its promise.
MOST_EASING = 1 / 3


class MarquardtState(NamedTuple):
    """The best point so far, the quadratic model there, and how far that model is trusted."""

    params: Array
    value: Array
    gradient: Array
    curvature: Array
    damping: Array
    growth: Array
    """The factor on the damping if the next trial fails."""
    promised: Array
    """The decrease that the model predicts for the trial just proposed."""
    evaluations: Array


def levenberg_marquardt(damping: float = 1e-2) -> "optax.GradientTransformationExtraArgs":
    """Steps δ that solve (H + λ diag H) δ = −∇f inside a box, for a flat vector of parameters.

    `update(gradient, state, params, value=f, curvature=H, bounds=(lower, upper))` takes the loss,
    its gradient and a positive semi-definite curvature (2 JᵀJ for a sum of squares) at `params`;
    `bounds` is optional. If `params` is no better than the best point so far, λ grows and the
    update leads to a shorter step from that point, so each step costs one evaluation. The
    answer is `state.params`.

    >>> import optax
    >>> optimizer, x = levenberg_marquardt(), jnp.zeros(2)
    >>> state, target = optimizer.init(x), jnp.array([0.5, 3.0])
    >>> for _ in range(8):
    ...     updates, state = optimizer.update(
    ...         2 * (x - target), state, x,
    ...         value=jnp.sum((x - target) ** 2), curvature=2 * jnp.eye(2), bounds=(-1.0, 1.0),
    ...     )
    ...     x = optax.apply_updates(x, updates)
    >>> [round(float(each), 4) for each in state.params]
    [0.5, 1.0]

    References: Marquardt (1963), J. SIAM 11, 431-441; Nielsen (1999), IMM-REP-1999-05, for λ.
    """
    import optax

    return optax.GradientTransformationExtraArgs(partial(init, damping=damping), update)


def init(params: Array, damping: Array | float = 1e-2) -> MarquardtState:
    """The state before the first evaluation."""

    def scalar(value: Array | float) -> Array:
        return jnp.asarray(value, params.dtype)

    flat = jnp.zeros((len(params), len(params)), params.dtype)
    worst, none = scalar(jnp.inf), jnp.zeros((), jnp.int32)
    return MarquardtState(params, worst, flat[0], flat, scalar(damping), scalar(2), worst, none)


def update(
    gradient: Array,
    state: MarquardtState,
    params: Array,
    *,
    value: Array,
    curvature: Array,
    bounds: tuple[Any, Any] = (-jnp.inf, jnp.inf),
    unroll: bool = False,
    **_: Any,
) -> tuple[Array, MarquardtState]:
    """Accept or reject `params`, and propose the next trial. With `unroll` it holds no loop."""
    better = (value < state.value) & jnp.isfinite(diagonal(curvature).sum())
    gain = jnp.where(state.value < jnp.inf, (state.value - value) / state.promised, 0.5)
    eased = jnp.maximum(MOST_EASING, 1 - (2 * gain - 1) ** 3)
    state = MarquardtState(
        params=jnp.where(better, params, state.params),
        value=jnp.where(better, value, state.value),
        gradient=jnp.where(better, gradient, state.gradient),
        curvature=jnp.where(better, curvature, state.curvature),
        damping=jnp.clip(
            state.damping * jnp.where(better, eased, state.growth), LEAST_DAMPING, MOST_DAMPING
        ),
        growth=jnp.where(better, 2.0, 2 * state.growth),
        promised=state.promised,
        evaluations=state.evaluations + 1,
    )
    step = _step_in_box(state, bounds[0] - state.params, bounds[1] - state.params, unroll)
    bend = (state.curvature * step).sum(1)
    promised = -(step * (state.gradient + bend / 2)).sum()
    return state.params - params + step, state._replace(promised=promised)


def _step_in_box(state: MarquardtState, low: Array, high: Array, unroll: bool) -> Array:
    """Minimise the damped model for low ≤ step ≤ high, by an active set that only grows.

    Clipping the free step would throw it out of a narrow valley. So the step is cut at the first
    wall, that parameter is held there, and the rest are solved for again.
    """
    # A parameter that hardly moves the curve would otherwise leap across its whole range.
    floor = 1000 * state.value / (high - low) ** 2 + 1e-30
    identity = jnp.eye(len(low), dtype=bool)
    ridge = state.damping * (diagonal(state.curvature) + floor)
    damped = state.curvature + jnp.where(identity, ridge, 0.0)
    margin = 1e-12 * jnp.abs(state.params)
    held = jnp.where(state.gradient > 0, low >= -margin, high <= margin)

    def advance(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step, held, _ = carry
        slope = state.gradient + (damped * step).sum(1)
        free = jnp.where(held[:, None] | held, identity.astype(damped.dtype), damped)
        direction = solve(free, jnp.where(held, 0.0, -slope))
        room = jnp.where(direction > 0, high, low) - step
        reach = jnp.where(jnp.abs(direction) > 0, room / direction, jnp.inf)
        nearest = reach.min()
        return step + jnp.minimum(nearest, 1) * direction, held | (reach <= nearest), nearest < 1

    carry = (jnp.zeros_like(state.params), held, jnp.asarray(True))
    if unroll:
        # Each pass but the last holds one more parameter, and passes after the last do not move.
        return lax.fori_loop(0, len(low), lambda _, last: advance(last), carry, unroll=True)[0]
    return lax.while_loop(lambda carry: carry[2], advance, carry)[0]
