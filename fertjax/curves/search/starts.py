"""The deterministic sequence of starting values for a curve and a schedule."""

import inspect
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from fertjax.curves.curve import Curve, Model
from fertjax.curves.schedule import Moments, Schedule, moments
from fertjax.curves.search.objective import Objective

# A model's ranked points are among this many; later starts go on from here.
POOL = 256
# A user's curve gets this many starts, each the likeliest of several points in its box.
BLIND_STARTS, BLIND_CHOICES = 128, 32


def start_counts(curve: Curve) -> tuple[int, int]:
    """How many starts an easy schedule gets, and how many of the curve's own the hardest."""
    if isinstance(curve, Model):
        return curve.starts.usual, curve.starts.most
    return BLIND_STARTS, 2 * BLIND_STARTS


def start(objective: Objective, schedule: Schedule, number: Array) -> Array:
    """The parameters from which descent `number` (0, 1, ...) begins."""
    if isinstance(objective.curve, Model):
        return placed(objective.curve, moments(schedule), number)
    return _blind_start(objective, schedule, number)


def placed(model: Model, data: Moments, number: Any) -> Any:
    """A model's starts of these numbers for schedules with these moments, in NumPy or JAX."""
    place, order, xp = model.starts.place, model.starts.order, data.xp
    ranked = xp.asarray(order)[xp.clip(number, 0, len(order) - 1)]
    index = xp.where(number < len(order), ranked, POOL + number)
    dimensions = len(inspect.signature(place).parameters) - 1
    return xp.stack(place(data, *_even_point(index, dimensions)), axis=-1)


def _even_point(index: Any, dimensions: int) -> list[Any]:
    """A point of the Kronecker sequence on the generalised golden ratio, even in a unit cube."""
    ratio = 2.0
    for _ in range(64):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return [(0.5 + index * ratio ** -(1.0 + axis)) % 1 for axis in range(dimensions)]


def _blind_start(objective: Objective, schedule: Schedule, number: Array) -> Array:
    """Of a few points in the box, the one whose curve is most nearly proportional to the data."""
    lower, upper = objective.choice.box
    rates = jnp.where(schedule.weight > 0, schedule.rate, 0.0)

    def candidate(index: Array) -> tuple[Array, Array]:
        u = jnp.stack(_even_point(index, len(lower)))
        # Positive parameters are often scales, for which the low end of the box matters most.
        u = jnp.where((lower >= 0) & (number % 2 == 1), u * u, u)
        params = u * (upper - lower) + lower
        fitted = jnp.where(schedule.weight > 0, objective.fitted(params, schedule), 0.0)
        likeness = (fitted * rates).sum() / jnp.sqrt(
            (fitted * fitted).sum() + 1e-6 * rates.max() ** 2
        )
        return params, jnp.where(jnp.isfinite(likeness), likeness, -jnp.inf)

    points, likeness = jax.lax.map(candidate, number * BLIND_CHOICES + jnp.arange(BLIND_CHOICES))
    return points[jnp.argmax(likeness)]
