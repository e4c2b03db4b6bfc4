"""Apply a function written for one series to a batch, in the way that suits the backend."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr

from fertjax.runtime import devices

# What XLA can place inside a single CPU function. Anything else needs its runtime library.
_SELF_CONTAINED = frozenset(
    """abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh
    bitcast_convert_type broadcast_in_dim cbrt ceil clamp closed_call concatenate cond
    convert_element_type copy cos cosh custom_jvp_call device_put digamma div dynamic_slice
    dynamic_update_slice eq erf erfc exp exp2 expm1 floor gather ge gt integer_pow iota
    is_finite jit le lgamma log log1p logistic lt max min mul ne neg not or pad
    platform_index pow reduce reduce_and reduce_max reduce_min reduce_or reduce_sum rem
    reshape rev round rsqrt scan select_n shift_left shift_right_arithmetic sign sin sinh
    slice split sqrt square squeeze stack stop_gradient sub tan tanh transpose unstack while
    """.split()  # noqa: SIM905
)

# Lets sums be reordered, without which they are not vectorised. NaN and infinity keep their
# meaning. The lower optimisation level compiles sooner and vectorises these loops more reliably.
ROW_BY_ROW = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_fast_math": True,
    "xla_cpu_fast_math_honor_nans": True,
    "xla_cpu_fast_math_honor_infs": True,
    "xla_cpu_fast_math_honor_division": True,
    "xla_cpu_fast_math_honor_functions": True,
}


def over_rows(function: Callable[[Any], Any], batch: Any) -> Any:
    """`vmap(function)(batch)`, for a function made of loops of uneven length over small arrays.

    Under `vmap` every row waits for the slowest. A CPU does better to take the rows in turn,
    inside one machine function: XLA otherwise dispatches each small operation by itself.
    """
    if devices.platform() != "cpu":
        return jax.vmap(function)(batch)
    in_turn = jax.jit(lambda rows: _using_all(rows, jax.lax.map(function, rows)))
    if not _self_contained(in_turn.trace(batch).jaxpr.jaxpr):
        return jax.lax.map(function, batch, batch_size=8)
    return set_xla_metadata(in_turn(batch), xla_cpu_small_call="true", inlineable="false")


def _using_all(arguments: Any, results: Any) -> Any:
    """`results`, made to depend on every argument: XLA aborts the process if one proves unused."""
    firsts = [leaf.ravel()[0] for leaf in jax.tree.leaves(arguments) if leaf.size]
    never = sum(each.astype(float) for each in firsts) == -1.25e30
    return jax.tree.map(lambda leaf: jnp.where(never, jnp.zeros_like(leaf), leaf), results)


def _self_contained(part: Any) -> bool:
    if isinstance(part, tuple | list):
        return all(map(_self_contained, part))
    return not isinstance(part, Jaxpr | ClosedJaxpr) or all(
        step.primitive.name in _SELF_CONTAINED and _self_contained(list(step.params.values()))
        for step in part.eqns
    )
