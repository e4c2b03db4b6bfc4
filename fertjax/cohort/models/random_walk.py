"""The uncertainty of the methods in `rules`: a random walk over calendar years.

A rate that is h years from the last data errs by s (f + 0.002) B_a(h). Each B_a is a standard
random walk, and a year's shocks are shared by nearby ages: their correlation is e^(−|a − a′| / 3).
What is forecast is the rate that will be recorded, so observed rates have no error.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.cohort.models.moments import Moments
from fertjax.period import rules

_SMALL_RATE = 0.002
_AGE_RANGE = 3


class Walk(NamedTuple):
    """One surface; every field is (C, A)."""

    mean: Array
    spread: Array
    """The standard deviation of one year's shock."""
    steps: Array
    """h; zero where observed. A gap inside the data counts backwards, on a walk of its own."""


def spread(rates: Array, recent: Array, scale: Array | float, hidden: Array | float = 0.0) -> Array:
    """s (f + 0.002), where s is a method's `scale` times the population's volatility."""
    return scale * rules.volatility(recent, hidden) * (rates + _SMALL_RATE)


def moments(walk: Walk, reach: int = 10) -> Moments:
    """Moments, with covariances of completed fertility up to `reach` cohorts apart."""
    cohorts, ages = walk.mean.shape
    cells = jnp.stack([walk.spread, walk.steps])
    padded = jnp.pad(cells, ((0, 0), (0, max(reach, ages)), (0, 0)))
    cfr_covariance = lax.map(
        lambda lag: _covariance(cells, lax.dynamic_slice_in_dim(padded, lag, cohorts, axis=1)),
        jnp.arange(reach + 1),
    ).T
    age = np.arange(ages)
    years = padded[:, np.arange(cohorts)[:, None] + ages - 1 - age, age]
    return Moments(
        walk.mean, walk.spread**2 * jnp.abs(walk.steps), cfr_covariance, _covariance(years, years)
    )


def normals_shape(cohorts: int, ages: int) -> tuple[int, int, int]:
    """The standard normals that one draw needs: a shock for each walk, year and age."""
    return 2, cohorts + ages, ages


def draw(walk: Walk, normals: Array) -> Array:
    """Joint draws (N, C, A), cut off at zero, from normals of shape (N, *normals_shape)."""
    ages = walk.mean.shape[1]
    paths = jnp.cumsum(normals @ np.linalg.cholesky(_correlation(ages)).T, axis=2)
    steps = walk.steps.astype(int)
    reached = paths[:, (steps < 0).astype(int), jnp.abs(steps) - 1, np.arange(ages)]
    return jnp.maximum(walk.mean + walk.spread * (steps != 0) * reached, 0)


def past_errors(recent: Array, outcome: Array) -> Array:
    """|error| / its standard deviation at scale 1, for each method and each cohort of one year.

    `outcome` is (A, A): row b has the rates of the cohort then at the b-th age, NaN where they are
    not yet known. The error is that of the sum of its known later rates; NaN if there are none.
    """
    age = np.arange(len(outcome))
    horizon = np.maximum(age - age[:, None], 0)
    known = (horizon > 0) & ~jnp.isnan(outcome)
    correlation = _correlation(len(age))
    found = []
    for method in rules.METHODS.values():
        rates = method(recent, jnp.asarray(horizon))
        size = known * spread(rates, recent, 1.0)
        # Along a cohort, min(h, h′) = min(a, a′) − b.
        shared = (
            size @ (correlation * np.minimum.outer(age, age)) - age[:, None] * size @ correlation
        )
        error = jnp.where(known, rates - outcome, 0).sum(axis=1)
        found.append(jnp.abs(error) / jnp.sqrt((shared * size).sum(axis=1)))
    return jnp.stack(found)


def _covariance(first: Array, second: Array) -> Array:
    """Σ_a Σ_a′ s_a s′_a′ min(h_a, h′_a′) e^(−|a − a′| / 3) by row; each argument stacks s and h."""
    one, other = first[1][:, :, None], second[1][:, None]
    in_common = (jnp.abs(one) + jnp.abs(other) - jnp.abs(one - other)) / 2
    products = first[0][:, :, None] * second[0][:, None] * _correlation(first.shape[-1])
    return jnp.sum(in_common * products, axis=(1, 2))


def _correlation(ages: int) -> np.ndarray:
    age = np.arange(ages)
    return np.exp(-np.abs(age[:, None] - age) / _AGE_RANGE)
