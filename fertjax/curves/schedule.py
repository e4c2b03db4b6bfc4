"""One schedule of rates as arrays, and its moments, from which searches start."""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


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

    @property
    def xp(self) -> ModuleType:
        """The library that these arrays belong to."""
        return library(self.mean)


def moments(schedule: Schedule) -> Moments:
    """Moments of the observed classes, which lie along the last axis."""
    xp = library(schedule.rate)
    mass = xp.where(schedule.weight > 0, schedule.rate * schedule.width, 0.0)
    centre = schedule.age + (schedule.width - 1) / 2
    tfr = mass.sum(-1)
    mean = (mass * centre).sum(-1) / tfr
    square = (mass * (centre**2 + schedule.width**2 / 12)).sum(-1) / tfr
    return Moments(tfr, mean, xp.sqrt(xp.maximum(square - mean**2, 1.0)))


def library(array: object) -> ModuleType:
    """`jax.numpy` for its arrays and otherwise NumPy, which compiles nothing."""
    return jnp if isinstance(array, Array) else np
