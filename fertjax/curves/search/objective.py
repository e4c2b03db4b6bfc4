"""How far a curve is from one schedule, with the derivatives that Gauss-Newton needs."""

from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array

from fertjax.curves.algebra import sums
from fertjax.curves.choice import Choice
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
    exposure. `widest` is at least the width of every class. With `by_year`, schedules have been
    through `arrays.by_year`, and the curve is evaluated once for each entry, not `widest` times.
    """

    curve: Curve | Choice
    loss: str = "ssr"
    widest: int = 1
    by_year: bool = False

    @property
    def choice(self) -> Choice:
        """The curve, as one of several."""
        return Choice.of(self.curve)

    def fitted(self, params: Array, schedule: Schedule) -> Array:
        """g for each class."""
        return self._means([self.choice.rates(self._ages(schedule), params)], schedule)[0]

    def value(self, params: Array, schedule: Schedule) -> Array:
        """The loss."""
        return sums([self._terms(self.fitted(params, schedule), schedule)[0]])[0]

    def local(self, params: Array, schedule: Schedule) -> Local:
        """The loss, its gradient 2 JᵀW(g − f) and its curvature 2 JᵀWJ, in one pass; J = ∂g/∂θ."""
        fitted, *slopes = self._columns(params, schedule)
        return self._local(fitted, slopes, schedule)

    def levelled(self, params: Array, schedule: Schedule) -> tuple[Array, Local]:
        """The parameters of the multiple s g that fits best, s = Σ W f g / Σ W g², and `local`.

        Solving the level out straightens the valleys in which level and shape trade off.
        """
        fitted, *slopes = self._columns(params, schedule)
        weight = schedule.weight * fitted
        if self.loss == "poisson":
            weight /= fitted + RATE_FLOOR
        wanted, present = sums([weight * schedule.rate, weight * fitted])
        is_level, (lower, upper) = self.choice.is_level, self.choice.box
        moves = is_level & (params > 0)
        scale = jnp.clip(
            wanted / present,
            jnp.where(moves, lower / params, 0.0).max(),
            jnp.where(moves, upper / params, jnp.inf).min(),
        )
        scale = jnp.where(moves[0] & (scale > 0) & (scale < jnp.inf), scale, 1.0)
        value, gradient, curvature = self._local(scale * fitted, slopes, schedule)
        factors = jnp.where(is_level, 1.0, scale)
        return (
            jnp.where(is_level, jnp.clip(scale * params, lower, upper), params),
            Local(value, gradient * factors, curvature * factors * factors[:, None]),
        )

    def _columns(self, params: Array, schedule: Schedule) -> list[Array]:
        rates, partials = self.choice.with_partials(self._ages(schedule), params)
        return self._means([rates, *partials], schedule)

    def _local(self, fitted: Array, slopes: list[Array], schedule: Schedule) -> Local:
        terms, weight = self._terms(fitted, schedule)
        weighted = [2 * weight * slope for slope in slopes]
        size, residuals = len(slopes), fitted - schedule.rate
        pairs = [(i, j) for i in range(size) for j in range(i + 1)]
        value, *rest = sums(
            [terms]
            + [column * residuals for column in weighted]
            + [weighted[i] * slopes[j] for i, j in pairs]
        )
        entry = dict(zip(pairs, rest[size:], strict=True))
        curvature = [entry[max(i, j), min(i, j)] for i in range(size) for j in range(size)]
        return Local(value, jnp.stack(rest[:size]), jnp.stack(curvature).reshape(size, size))

    def _ages(self, schedule: Schedule) -> Array:
        """Where the curve is evaluated."""
        if self.widest == 1 or self.by_year:
            return schedule.age
        years = jnp.arange(self.widest, dtype=schedule.age.dtype)[:, None]
        return (schedule.age + jnp.minimum(years, schedule.width - 1)).ravel()

    def _means(self, columns: list[Array], schedule: Schedule) -> list[Array]:
        """From values at `_ages` to their mean in each class."""
        if self.widest == 1:
            return columns
        count, years = len(schedule.width), range(self.widest)
        shares = [jnp.where(year < schedule.width, 1 / schedule.width, 0.0) for year in years]
        stride = 1 if self.by_year else count

        def mean(column: Array) -> Array:
            parts = (column[year * stride : year * stride + count] for year in years)
            return cast(Array, sum(share * part for share, part in zip(shares, parts, strict=True)))

        return [mean(column) for column in columns]

    def _terms(self, fitted: Array, schedule: Schedule) -> tuple[Array, Array]:
        """Each class's share of the loss, and its weight in the derivatives."""
        if self.loss == "ssr":
            return schedule.weight * (fitted - schedule.rate) ** 2, schedule.weight
        expected, rate = fitted + RATE_FLOOR, schedule.rate
        surprise = rate * log(jnp.where(rate > 0, rate, 1.0) / expected)
        return 2 * schedule.weight * (surprise - rate + expected), schedule.weight / expected
