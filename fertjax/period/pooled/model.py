"""How each age's rate moves on:

    f(a, T + h) = f(a, T) exp(Σ_k [c_k(a) + d_k(a − h)] D_k(h)).

D_k(h) = 0.1 (1 − φ_kʰ)/(1 − φ_k¹⁰) are four ways of fading. c is linear in the features of the age
and of the whole schedule, with other coefficients at high fertility; d is linear in those of the
cohort that will then be of age a, and falls to zero for the cohorts that have yet to begin.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fertjax.period import rules
from fertjax.period.arrays import AGES
from fertjax.period.pooled.features import BY_AGE, OF_COHORT, OF_LAST_YEAR, WHOLE, Features

FADING = np.array([0, 0.6, 0.85, 0.95])
_HIGH_FROM, _HIGH_FULLY = 3.0, 6.0
_BLEND, _YEARS_TO_SETTLE = 0.65, 8


class Coefficients(NamedTuple):
    """The first axis is for any fertility, then what is added at high fertility."""

    whole: Any
    """(2, fadings, features)"""
    by_age: Any
    of_cohort: Any
    """(fadings, features)"""

    @staticmethod
    def zeros() -> "Coefficients":
        """Those that freeze every rate."""
        shapes = ((2, len(FADING), len(WHOLE)), (2, len(FADING), len(BY_AGE)), (4, OF_COHORT))
        return Coefficients(*(np.zeros(shape, np.float32) for shape in shapes))


def project(coefficients: Coefficients, x: Features, window: Array, horizons: np.ndarray) -> Array:
    """The rates of `pooled`, as horizons × ages."""
    ahead = jnp.broadcast_to(horizons[:, None].astype(float), (len(horizons), len(AGES)))
    blend = rules.blend(window[: rules.YEARS], ahead)
    return _with_blend(move_on(coefficients, x, horizons), blend, x.now.sum(), horizons) + 1e-9


def move_on(coefficients: Coefficients, x: Features, horizons: np.ndarray) -> Array:
    """f(a, T + h), as horizons × ages. The features of many cases may lie along a last axis."""
    fading = (0.1 * (1 - FADING ** horizons[:, None]) / (1 - FADING**10)).astype(x.now.dtype)
    high = jnp.clip((x.now.sum(axis=0) - _HIGH_FROM) / (_HIGH_FULLY - _HIGH_FROM), 0, 1)
    of_cohort = jnp.pad(coefficients.of_cohort, ((0, 0), (0, len(BY_AGE) - OF_COHORT)))
    by_age = jnp.concatenate([coefficients.by_age, of_cohort[None]])
    by_age = _times(by_age * _in_use(BY_AGE), x.by_age)
    whole = _times(coefficients.whole * _in_use(WHOLE), x.whole)[:, :, None]
    own = _times(fading, by_age[0] + whole[0] + high * (by_age[1] + whole[1]))
    settled = begun(np.zeros(1)).reshape(-1, *[1] * high.ndim).astype(x.now.dtype)
    return x.now * jnp.exp(own + older(_times(fading, settled * by_age[2]), tuple(horizons)))


def _in_use(features: tuple[str, ...]) -> np.ndarray:
    """(fadings, features). φ = 0 is a single step, and only undoes what one year had alone."""
    return ((FADING[:, None] > 0) | np.isin(features, OF_LAST_YEAR)).astype(np.float32)


def _times(left: Any, right: Array) -> Array:
    """`tensordot(left, right, 1)` as a product of two matrices, whose gradient transposes less."""
    product = left.reshape(-1, len(right)) @ right.reshape(len(right), -1)
    return product.reshape(*left.shape[:-1], *right.shape[1:])


@partial(jax.custom_vjp, nondiff_argnums=(1,))
def older(by_age: Array, years: tuple[int, ...]) -> Array:
    """Each row of (H, A, ...) moved up the ages by its years, or down if they are negative."""
    rows, ages, *rest = by_age.shape
    source = np.arange(ages) - np.array(years)[:, None]
    inside = ((source >= 0) & (source < ages)).reshape(rows, ages, *[1] * len(rest))
    cells = source.clip(0, ages - 1) + ages * np.arange(rows)[:, None]
    moved = by_age.reshape(rows * ages, *rest).at[cells].get(mode="promise_in_bounds")
    return moved * inside.astype(by_age.dtype)


# JAX's own gradient would be a scatter, which is many times slower than moving back.
older.defvjp(
    lambda by_age, years: (older(by_age, years), None),
    lambda years, _, slope: (older(slope, tuple(-each for each in years)),),
)


def begun(horizons: np.ndarray) -> np.ndarray:
    """(H, A): 0 for a cohort that is now 15 or younger, up to 1 for one that is 23 or older."""
    return np.clip((AGES - horizons[:, None] - AGES[0]) / _YEARS_TO_SETTLE, 0, 1)


def _with_blend(rates: Array, blend: Array, tfr: Array, horizons: np.ndarray) -> Array:
    """Below a TFR of 3, move the cohorts that have begun to have children towards `blend`.

    It knows better how they catch up, but not what the TFR will be. So the younger cohorts give
    back most of what the older ones gain.
    """
    gain = _BLEND * jnp.clip(3 - tfr, 0, 1) * begun(horizons) * (blend - rates)
    young = rates * (1 - begun(horizons))
    owed = gain.sum(axis=1, keepdims=True) / (young.sum(axis=1, keepdims=True) + 0.1 * tfr)
    return rates + gain - young * jnp.minimum(owed, 0.5)
