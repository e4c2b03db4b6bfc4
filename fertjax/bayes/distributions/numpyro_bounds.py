"""The support of a truncated law, in which any end of any element may be infinite.

NumPyro's own `interval` cannot map the real line on to one with an infinite end, and which ends
are infinite is not known while `jit` traces them. So the map is chosen element by element.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import biject_to, constraints
from numpyro.distributions.transforms import Transform


class Bounds(constraints.interval):
    """From `lower_bound` to `upper_bound`."""

    def __call__(self, x: ArrayLike) -> Array:
        x = jnp.asarray(x)
        return (x >= self.lower_bound) & (x <= self.upper_bound)

    def feasible_like(self, prototype: ArrayLike) -> Array:
        """A point inside, for each element."""
        return ToBounds(self)(jnp.zeros(jnp.shape(prototype)))


@biject_to.register(Bounds)
class ToBounds(Transform):
    """y = low + (high − low)/(1 + e⁻ˣ), or with infinite ends low + eˣ, high − eˣ or x."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds = bounds

    @property
    def codomain(self) -> Bounds:
        """The bounds."""
        return self.bounds

    def _ends(self) -> tuple[Array, Array, Array, Array]:
        """Whether each end is finite, and the ends, with a width of 1 in place of an infinite."""
        low, high = self.bounds.lower_bound, self.bounds.upper_bound
        has_low, has_high = jnp.isfinite(low), jnp.isfinite(high)
        low = jnp.where(has_low, low, jnp.where(has_high, high - 1, 0))
        return has_low, has_high, low, jnp.where(has_high, high, low + 1)

    # A branch that is not taken gets a harmless argument, or its NaN would reach the gradient.

    def __call__(self, x: ArrayLike) -> Array:
        has_low, has_high, low, high = self._ends()
        between = low + (high - low) * jax.nn.sigmoid(x)
        between = jnp.where(between < high, between, high)  # The sum may round up.
        gap = jnp.exp(jnp.where(has_low == has_high, 0, x))
        if_low, if_not = jnp.where(has_high, between, low + gap), jnp.where(has_high, high - gap, x)
        return jnp.where(has_low, if_low, if_not)

    def _inverse(self, y: ArrayLike) -> Array:
        has_low, has_high, low, high = self._ends()
        above = jnp.log(jnp.where(has_low, y - low, 1))
        below = jnp.log(jnp.where(has_high, high - y, 1))
        return jnp.where(has_low, above - below, jnp.where(has_high, below, y))

    def log_abs_det_jacobian(self, x: ArrayLike, y: ArrayLike, intermediates: Any = None) -> Array:
        """log |dy/dx|"""
        has_low, has_high, low, high = self._ends()
        between = jnp.log(high - low) + x - 2 * jax.nn.softplus(x)
        return jnp.where(has_low & has_high, between, jnp.where(has_low | has_high, x, 0))

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape broadcast with those of the ends."""
        ends = self.bounds.lower_bound, self.bounds.upper_bound
        return lax.broadcast_shapes(shape, *map(jnp.shape, ends))

    inverse_shape = forward_shape

    def tree_flatten(self) -> tuple[Any, Any]:
        """The bounds are data, not structure."""
        return (self.bounds,), (("bounds",), {})
