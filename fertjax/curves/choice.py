"""One of several curves, chosen at run time, so that one compiled kernel serves them all."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.curves.algebra import with_partials
from fertjax.curves.curve import Curve, Model
from fertjax.curves.models import MODELS


@dataclass(frozen=True, eq=False)
class Choice:
    """`curves[index]`. Parameters are padded with zeros to the most that any of the curves has."""

    curves: Sequence[Curve]
    index: Array | int = 0

    @staticmethod
    def of(curve: "Curve | Choice") -> "Choice":
        """A curve as the choice of one."""
        return curve if isinstance(curve, Choice) else Choice((curve,))

    @property
    def size(self) -> int:
        """The number of parameters, with their padding."""
        return max(len(curve.parameters) for curve in self.curves)

    @property
    def box(self) -> tuple[Array, Array]:
        """The lower and the upper bounds. Padding lies at the bottom of a box from 0 to 1."""

        def side(which: int) -> Array:
            return self.look_up(lambda curve: [*curve.box[which], *[which] * self._spare(curve)])

        return side(0), side(1)

    def look_up(self, fact: Callable[[Curve], Any]) -> Array:
        """`fact(curve)`, which has the same shape for every curve."""
        facts = jnp.asarray(np.array([fact(curve) for curve in self.curves]))
        return lax.dynamic_index_in_dim(facts, self.index, keepdims=False)

    def apply(self, function: Callable[..., Any], params: Array) -> Any:
        """`function(curve, *its parameters)`, which has the same shapes for every curve."""

        def branch(curve: Curve, params: Array) -> Any:
            return function(curve, *params[: len(curve.parameters)])

        return lax.switch(self.index, [partial(branch, curve) for curve in self.curves], params)

    def rates(self, ages: Array, params: Array) -> Array:
        """g at exact ages."""
        return self.apply(lambda curve, *values: curve.function(ages, *values), params)

    def with_partials(self, ages: Array, params: Array) -> tuple[Array, list[Array]]:
        """g at exact ages, and its derivative in each parameter."""
        models = all(map(_levels, self.curves))

        def columns(curve: Curve, *values: Array) -> tuple[Array | None, list[Array]]:
            if (model := _catalogued(curve)) and model.partials:
                rates, partials = None, list(model.partials(ages, *values))
            else:
                rates, partials = with_partials(partial(curve.function, ages), values)
            return None if models else rates, partials + [jnp.zeros_like(ages)] * self._spare(curve)

        rates, partials = self.apply(columns, params)
        if rates is None:
            # Euler's theorem: g = Σ level ∂g/∂level.
            levels = jnp.where(self.is_level, params, 0.0)
            most = max(map(_levels, self.curves))
            rates = sum(levels[each] * partials[each] for each in range(most))
        return rates, partials

    @property
    def is_level(self) -> Array:
        """Which parameters g is proportional to; none, for a curve of the user's."""
        return self.look_up(lambda curve: np.arange(self.size) < _levels(curve))

    def allows(self, params: Array) -> Array | bool:
        """Whether the parameters meet the curve's constraint beyond its box."""
        allowed: Any = True
        for index, curve in enumerate(self.curves):
            if isinstance(curve, Model) and curve.allows:
                allowed &= (self.index != index) | curve.allows(*params[: len(curve.parameters)])
        return allowed

    def _spare(self, curve: Curve) -> int:
        return self.size - len(curve.parameters)


def _catalogued(curve: Curve) -> Model | None:
    """The model with this very function. A copy given another must not keep its derivatives."""
    return next((model for model in MODELS.values() if model.function is curve.function), None)


def _levels(curve: Curve) -> int:
    return model.levels if (model := _catalogued(curve)) else 0
