"""What is known of fertility schedules before any table is seen, on a table's own age classes."""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

FILE = "shapes.json"
"""Made by `scripts/make_shapes.py`."""
AGES = np.arange(10, 56)
"""The ages of the shipped prior. Any other age is taken to be like the nearest of these."""
MOST_COEFFICIENTS = 10
"""Up to this many age classes, an area departs from the standard freely in each."""
COEFFICIENTS = 8
"""With more classes, it departs along this many smooth functions of age."""


class Shapes(NamedTuple):
    """The mean of log rates, and the covariances that the learnt ones start from."""

    mean: Floats
    between: Floats
    """Between the schedules of the HFD and WPP."""
    change: Floats
    """Of one year's change in them."""
    bends: Floats
    """Of any smooth departure, for the schedules that are like none of those."""
    slope: Floats
    """Of the mean in age: what a move of all births by one year does to the log rates."""
    scatter: Floats
    """The variance of a single cell around a smooth curve."""

    @property
    def local(self) -> Floats:
        """The covariance between the areas of one country."""
        timing, level = 0.7**2 * np.outer(self.slope, self.slope), 0.1**2
        return 0.03 * self.between + 3 * self.bends + timing + level


@cache
def _shipped() -> tuple[Floats, Floats, Floats]:
    stored = json.loads(files("fertjax.areas").joinpath(FILE).read_text(encoding="utf-8"))
    return np.array(stored["mean"]), np.array(stored["shapes"]), np.array(stored["change"])


def by_single_age(ages: Integers, reached: bool) -> Shapes:
    """The prior at completed ages, or at ages `reached` in the year: half a year younger."""
    x = ages - 0.5 * reached
    reading = np.stack([np.interp(x, AGES, unit) for unit in np.eye(len(AGES))], axis=1)
    mean, between, change = (reading @ each for each in _shipped())
    rate = np.exp(mean)
    # Log rates are freer where births are few.
    freedom = np.minimum((0.15 / rate) ** 0.25, 6.0)
    distance = np.sqrt(3) * np.abs(x[:, None] - x) / 6
    bends = 0.05**2 * np.outer(freedom, freedom) * (1 + distance) * np.exp(-distance)
    scatter = np.minimum(0.015**2 * (np.sqrt(rate) + 0.02) / rate, 0.3)
    slope = reading @ np.gradient(_shipped()[0])
    return Shapes(mean, between @ between.T, change @ change.T, bends, slope, scatter)


def members(age: Integers, width: Integers) -> tuple[Integers, NDArray[np.bool_]]:
    """The single ages that the classes cover, and which are in each: class × single age."""
    ages = np.arange(age.min(), (age + width).max())
    inside = (ages >= age[:, None]) & (ages < (age + width)[:, None])
    return ages[inside.any(axis=0)], inside[:, inside.any(axis=0)]


def by_class(age: Integers, width: Integers, reached: bool) -> Shapes:
    """The prior of the logarithm of each class's mean rate, linearised at the prior's mean."""
    ages, inside = members(age, width)
    single = by_single_age(ages, reached)
    births = inside * np.exp(single.mean)
    share = births / births.sum(axis=1, keepdims=True)
    between, change, bends = (share @ each @ share.T for each in single[1:4])
    return Shapes(
        np.log(births.sum(axis=1) / width),
        between,
        change,
        bends,
        share @ single.slope,
        share @ single.scatter,
    )


def basis(shapes: Shapes) -> tuple[Floats | None, Floats]:
    """B (None for the identity), and the covariance between areas of its coefficients.

    Its columns are the leading principal components of `local`, with classes weighted by births.
    """
    if len(shapes.mean) <= MOST_COEFFICIENTS:
        return None, shapes.local + np.diag(shapes.scatter)
    weight = np.exp(shapes.mean / 3)
    values, vectors = np.linalg.eigh(weight[:, None] * shapes.local * weight)
    values, vectors = values[-COEFFICIENTS:], vectors[:, -COEFFICIENTS:]
    # Signs differ between builds of LAPACK, and seeded draws should not.
    columns = vectors * np.sign(np.linspace(1, 2, len(weight)) @ vectors) / weight[:, None]
    size = np.sqrt(np.average(columns**2, axis=0, weights=np.exp(shapes.mean)))
    return columns / size, np.diag(values * size**2)
