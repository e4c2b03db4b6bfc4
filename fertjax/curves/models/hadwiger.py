"""Hadwiger's curve, alone and as a mixture of two."""

from math import pi, sqrt
from typing import Any

import jax.numpy as jnp
from jax import Array

from fertjax.curves.curve import ONE, Model, Parameter, Starts, between, level, log_between
from fertjax.curves.models.humps import split
from fertjax.curves.schedule import Moments, library


def hadwiger(x: Array, a: Array, b: Array, c: Array) -> Array:
    """(ab/c) (c/x)^1.5 exp(−b² (c/x + x/c − 2)), whose integral is a√π."""
    inverse = 1 / jnp.maximum(x, 1e-6)
    power = inverse * jnp.sqrt(inverse)
    return a * b * jnp.sqrt(c) * power * jnp.exp(-(b * b / c) * ((x - c) ** 2 * inverse))


def mixture(x: Array, a: Array, m: Array, b1: Array, b2: Array, c1: Array, c2: Array) -> Array:
    """m H(x; a, b1, c1) + (1 − m) H(x; a, b2, c2)."""
    return hadwiger(x, a * m, b1, c1) + hadwiger(x, a * (1 - m), b2, c2)


def _partials(x: Array, a: Array, b: Array, c: Array) -> tuple[Array, ...]:
    unit, inverse = hadwiger(x, ONE, b, c), 1 / jnp.maximum(x, 1e-6)
    by_b = a / b - (2 * a * b / c) * ((x - c) ** 2 * inverse)
    by_c = a / (2 * c) + (a * (b / c) ** 2) * (x - c * c * inverse)
    return unit, unit * by_b, unit * by_c


def _mixture_partials(
    x: Array, a: Array, m: Array, b1: Array, b2: Array, c1: Array, c2: Array
) -> tuple[Array, ...]:
    one, by_b1, by_c1 = _partials(x, a * m, b1, c1)
    other, by_b2, by_c2 = _partials(x, a * (1 - m), b2, c2)
    return m * one + (1 - m) * other, a * (one - other), by_b1, by_b2, by_c1, by_c2


def _sharpness(hump: Moments) -> Array:
    """b, from the variance c² / (2b²)."""
    return hump.mean / (hump.sd * sqrt(2))


def _start(data: Moments, place: Array, spread: Array) -> tuple[Array, ...]:
    c = data.mean + between(place, -1.5, 1.5) * data.sd
    return data.tfr / sqrt(pi), _sharpness(data) * log_between(spread, 0.4, 2.5), c


def _mixture_start(data: Moments, size: Array, place: Array, spread: Array) -> tuple[Array, ...]:
    one, other = split(data, size, place, spread)
    shape = _sharpness(one), _sharpness(other), one.mean, other.mean
    return data.tfr / sqrt(pi), one.tfr / data.tfr, *shape


def _earlier_first(*params: Any) -> Any:
    a, m, b1, b2, c1, c2 = params
    xp = library(c1)
    return xp.where(
        c1 <= c2, xp.stack([a, m, b1, b2, c1, c2]), xp.stack([a, 1 - m, b2, b1, c2, c1])
    )


HADWIGER = Model(
    "hadwiger",
    hadwiger,
    (level("a"), Parameter("b", 0.5, 20), Parameter("c", 10, 60)),
    formula="H(x; a, b, c) = (ab/c) (c/x)^1.5 exp(-b² (c/x + x/c - 2))",
    source="Hadwiger (1940)",
    partials=_partials,
    starts=Starts(_start, (0, 1, 2, 3), usual=2, most=6),
)

MIXTURE = Model(
    "hadwiger_mixture",
    mixture,
    (
        level("a"),
        Parameter("m", 0, 1),
        Parameter("b1", 0.5, 20),
        Parameter("b2", 0.5, 20),
        Parameter("c1", 10, 60),
        Parameter("c2", 10, 60),
    ),
    formula="m H(x; a, b1, c1) + (1 - m) H(x; a, b2, c2), with H as in hadwiger and c1 ≤ c2",
    source="Chandola, Coleman and Hiorns (1999)",
    partials=_mixture_partials,
    starts=Starts(
        _mixture_start, (79, 98, 124, 156, 67, 5, 40, 60, 80, 72, 0, 7), usual=6, most=48
    ),
    arrange=_earlier_first,
)
