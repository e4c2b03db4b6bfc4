"""The three models of Peristera and Kostaki, built from bells."""

from math import pi, sqrt
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fertjax.curves.curve import ONE, Model, Nested, Parameter, Starts, between, log_between
from fertjax.curves.models.humps import split
from fertjax.curves.schedule import Moments, Schedule, library

SOURCE = "Peristera and Kostaki (2007)"


def bell(x: Array, c: Array, mu: Array, sigma: Array) -> Array:
    """c exp(−((x − mu)/sigma)²)."""
    return c * jnp.exp(-((x - mu) ** 2) * sigma**-2)


def pk1(x: Array, c1: Array, mu: Array, sigma11: Array, sigma12: Array) -> Array:
    """A bell of spread sigma11 up to mu and sigma12 after it."""
    return c1 * jnp.exp(-((x - mu) ** 2) * jnp.where(x <= mu, sigma11**-2, sigma12**-2))


def pk2(
    x: Array, c1: Array, c2: Array, mu1: Array, mu2: Array, sigma1: Array, sigma2: Array
) -> Array:
    """The sum of two bells."""
    return bell(x, c1, mu1, sigma1) + bell(x, c2, mu2, sigma2)


def pk3(
    x: Array,
    c1: Array,
    c2: Array,
    mu1: Array,
    mu2: Array,
    sigma11: Array,
    sigma12: Array,
    sigma2: Array,
) -> Array:
    """`pk1` plus a bell."""
    return pk1(x, c1, mu1, sigma11, sigma12) + bell(x, c2, mu2, sigma2)


def _bell_partials(x: Array, c: Array, mu: Array, sigma: Array) -> tuple[Array, ...]:
    unit = bell(x, ONE, mu, sigma)
    by_mu = (2 * c * sigma**-2) * (x - mu) * unit
    return unit, by_mu, by_mu * (x - mu) * (1 / sigma)


def _pk1_partials(x: Array, c: Array, mu: Array, before: Array, after: Array) -> tuple[Array, ...]:
    unit = pk1(x, ONE, mu, before, after)
    by_mu = 2 * c * jnp.where(x <= mu, before**-2, after**-2) * (x - mu) * unit
    by_before, by_after = (
        jnp.minimum(x - mu, 0) * (1 / before),
        jnp.maximum(x - mu, 0) * (1 / after),
    )
    return unit, by_mu, by_mu * by_before, by_mu * by_after


def _pk2_partials(x: Array, *params: Array) -> tuple[Array, ...]:
    first, second = _bell_partials(x, *params[::2]), _bell_partials(x, *params[1::2])
    return tuple(each for pair in zip(first, second, strict=True) for each in pair)


def _pk3_partials(x: Array, *params: Array) -> tuple[Array, ...]:
    c1, c2, mu1, mu2, sigma11, sigma12, sigma2 = params
    first, second = _pk1_partials(x, c1, mu1, sigma11, sigma12), _bell_partials(x, c2, mu2, sigma2)
    return first[0], second[0], first[1], second[1], *first[2:], second[2]


def _like(hump: Moments, lean: Array | float = 0.0) -> tuple[Array, Array, Array, Array]:
    """The `pk1` with a hump's moments whose spreads are as 1 − lean to 1 + lean."""
    sigma = hump.sd * sqrt(2) / hump.xp.sqrt(1 + (3 - 8 / pi) * lean**2)
    mu = hump.mean - 2 * lean * sigma / sqrt(pi)
    return hump.tfr / (sigma * sqrt(pi)), mu, sigma * (1 - lean), sigma * (1 + lean)


def _pk1_start(data: Moments, lean: Array, spread: Array) -> tuple[Array, ...]:
    hump = data._replace(sd=data.sd * log_between(spread, 0.5, 2))
    return _like(hump, between(lean, -0.9, 0.9))


def _pk2_start(data: Moments, size: Array, place: Array, spread: Array) -> tuple[Array, ...]:
    (c1, mu1, sigma1, _), (c2, mu2, sigma2, _) = map(_like, split(data, size, place, spread))
    return c1, c2, mu1, mu2, sigma1, sigma2


def _pk3_start(
    data: Moments, role: Array, place: Array, size: Array, spread: Array, lean: Array
) -> tuple[Array, ...]:
    one, other = (data.xp.stack(hump) for hump in split(data, size, place, spread))
    leaning, even = data.xp.where(role < 0.5, one, other), data.xp.where(role < 0.5, other, one)
    c1, mu1, sigma11, sigma12 = _like(Moments(*leaning), between(lean, -0.8, 0.8))
    c2, mu2, sigma2, _ = _like(Moments(*even))
    return c1, c2, mu1, mu2, sigma11, sigma12, sigma2


def _other_leaning(_: Schedule, *params: Any) -> list[tuple[Any, ...]]:
    """`pk2` as the `pk3` whose later hump may lean."""
    c1, c2, mu1, mu2, s1, s2 = params
    return [(c2, c1, mu2, mu1, s2, s2, s1)]


def _bells_on_residuals(schedules: Schedule, *params: Any) -> list[tuple[Any, ...]]:
    """`pk1` with a narrow bell on each of the three highest peaks of its residuals."""
    age, width, rate, weight = (np.transpose(each) for each in schedules)
    (c, mu, before, after), x = params, age + (width - 1) / 2
    fitted = c * np.exp(-(((x - mu) / np.where(x <= mu, before, after)) ** 2))
    excess = np.where(weight > 0, np.maximum(rate - fitted, 0), 0)
    peaks = excess * (excess >= np.maximum(np.roll(excess, 1, 0), np.roll(excess, -1, 0)))
    tops, each = np.argsort(-peaks, axis=0, kind="stable")[:3], np.arange(len(c))
    return [(c, peaks[top, each], mu, x[top, each], before, after, 1.5 + 0 * c) for top in tops]


def _earlier_first(*params: Any) -> Any:
    c1, c2, mu1, mu2, s1, s2 = params
    xp = library(c1)
    return xp.where(
        mu1 <= mu2, xp.stack([c1, c2, mu1, mu2, s1, s2]), xp.stack([c2, c1, mu2, mu1, s2, s1])
    )


def _parameters(*names: str) -> tuple[Parameter, ...]:
    boxes = {"c": (0, 1), "mu": (10, 60), "sigma": (1, 40)}
    return tuple(Parameter(name, *boxes[name.rstrip("12")]) for name in names)


PK1 = Model(
    "pk1",
    pk1,
    _parameters("c1", "mu", "sigma11", "sigma12"),
    formula="c1 exp(-((x - mu)/σ)²), with σ = sigma11 for x ≤ mu and sigma12 after",
    source=SOURCE,
    partials=_pk1_partials,
    starts=Starts(_pk1_start, (0, 1, 2, 3), usual=2, most=6),
)

PK2 = Model(
    "pk2",
    pk2,
    _parameters("c1", "c2", "mu1", "mu2", "sigma1", "sigma2"),
    formula="c1 exp(-((x - mu1)/sigma1)²) + c2 exp(-((x - mu2)/sigma2)²), with mu1 ≤ mu2",
    source=SOURCE,
    levels=2,
    partials=_pk2_partials,
    starts=Starts(
        _pk2_start,
        (171, 79, 53, 100, 52, 105, 80, 3, 16, 82, 145, 47, 86, 174, 161, 10),
        usual=7,
        most=48,
    ),
    arrange=_earlier_first,
)

PK3 = Model(
    "pk3",
    pk3,
    _parameters("c1", "c2", "mu1", "mu2", "sigma11", "sigma12", "sigma2"),
    formula="pk1(x; c1, mu1, sigma11, sigma12) + c2 exp(-((x - mu2)/sigma2)²)",
    source=SOURCE,
    levels=2,
    partials=_pk3_partials,
    starts=Starts(
        _pk3_start,
        (85, 10, 15, 125, 53, 149, 31, 133, 163, 236, 202, 220, 91, 16, 195, 123, 212, 179,
         185, 211, 54, 215, 47, 17, 203, 138, 92, 6, 239, 90, 157, 68, 45, 238, 93, 151),
        usual=18,
        most=96,
    ),
    nested=(
        Nested(PK2, lambda c1, c2, mu1, mu2, s1, s2: (c1, c2, mu1, mu2, s1, s1, s2),
               _other_leaning),
        Nested(PK1, lambda c1, mu, s11, s12: (c1, 0 * c1, mu, mu, s11, s12, s11),
               _bells_on_residuals),
    ),
)  # fmt: skip
