"""How far a curve is from one schedule, with the derivatives that Gauss-Newton needs."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from fertjax.curves.algebra import sums, with_partials
from fertjax.curves.curve import Curve
from fertjax.curves.schedule import Schedule
from fertjax.runtime.special import log

LOSSES = ("ssr", "poisson")

# Added to g under the Poisson loss: one birth beyond the end of a curve is then improbable, and
# not impossible.
RATE_FLOOR = 1e-9


class Local(NamedTuple):
    """The loss near a point: value + gradient·step + step·curvature·step / 2."""

    value: Array
    gradient: Array
    curvature: Array


class Objective(NamedTuple):
    """`ssr`: Σ (g − f)². `poisson`: the deviance 2 Σ E (f log(f/g) − f + g).

    g is the mean of the curve over the single-year midpoints of a class, f its rate and E its
    exposure. `widest` is at least the width of every class.
    """

    curve: Curve
    loss: str = "ssr"
    widest: int = 1

    def fitted(self, params: Array, schedule: Schedule) -> Array:
        """g for each class."""
        ages, shares = self._midpoints(schedule)
        return (self.curve.function(ages, *params) * shares).sum(0)

    def value(self, params: Array, schedule: Schedule) -> Array:
        """The loss."""
        return self._terms(self.fitted(params, schedule), schedule)[0].sum()

    def local(self, params: Array, schedule: Schedule) -> Local:
        """The loss, its gradient 2 JᵀW(g − f) and its curvature 2 JᵀWJ, in one pass; J = ∂g/∂θ."""
        ages, shares = self._midpoints(schedule)
        rates, partials = with_partials(lambda *p: self.curve.function(ages, *p), params)
        columns = [rates, *partials]
        fitted, *slopes = (
            [column[0] for column in columns]
            if self.widest == 1
            else sums([column * shares for column in columns])
        )
        terms, weight = self._terms(fitted, schedule)
        weighted = [2 * weight * slope for slope in slopes]
        size = len(slopes)
        pairs = [(i, j) for i in range(size) for j in range(i + 1)]
        value, *rest = sums(
            [terms]
            + [column * (fitted - schedule.rate) for column in weighted]
            + [weighted[i] * slopes[j] for i, j in pairs]
        )
        entry = dict(zip(pairs, rest[size:], strict=True))
        curvature = [entry[max(i, j), min(i, j)] for i in range(size) for j in range(size)]
        return Local(value, jnp.stack(rest[:size]), jnp.stack(curvature).reshape(size, size))

    def _midpoints(self, schedule: Schedule) -> tuple[Array, Array]:
        """Ages and their shares in each class's mean, both (widest, classes)."""
        if self.widest == 1:
            return schedule.age[None], jnp.ones_like(schedule.age)[None]
        years = jnp.arange(self.widest, dtype=schedule.age.dtype)[:, None]
        ages = schedule.age + jnp.minimum(years, schedule.width - 1)
        return ages, jnp.where(years < schedule.width, 1 / schedule.width, 0.0)

    def _terms(self, fitted: Array, schedule: Schedule) -> tuple[Array, Array]:
        """Each class's share of the loss, and its weight in the derivatives."""
        if self.loss == "ssr":
            return schedule.weight * (fitted - schedule.rate) ** 2, schedule.weight
        expected, rate = fitted + RATE_FLOOR, schedule.rate
        surprise = rate * log(jnp.where(rate > 0, rate, 1.0) / expected)
        return 2 * schedule.weight * (surprise - rate + expected), schedule.weight / expected
