"""One schedule of rates as arrays, and its moments, from which searches start."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from fertjax.curves.algebra import sums


class Schedule(NamedTuple):
    """Age classes in order. A class of weight 0 is missing, or is padding."""

    age: Array
    """(classes,) the midpoint of each class's first year."""
    width: Array
    """(classes,) its number of years."""
    rate: Array
    weight: Array
    """1 under least squares; the exposure under the Poisson loss."""


class Moments(NamedTuple):
    """The rough level, place and spread of a schedule."""

    tfr: Array
    mean: Array
    sd: Array


def moments(schedule: Schedule) -> Moments:
    """Moments of the observed classes."""
    mass = jnp.where(schedule.weight > 0, schedule.rate * schedule.width, 0.0)
    centre = schedule.age + (schedule.width - 1) / 2
    tfr, first, second = sums([mass, mass * centre, mass * (centre**2 + schedule.width**2 / 12)])
    mean = first / tfr
    return Moments(tfr, mean, jnp.sqrt(jnp.maximum(second / tfr - mean**2, 1.0)))
