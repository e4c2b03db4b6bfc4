"""How each age's rate moves on:

    f(a, T + h) = (f(a, T) + 0.002) exp(Σ_k [c_k(a) + d_k(a − h)] D_k(h)) − 0.002.

D_k(h) = 0.1 (1 − φ_kʰ)/(1 − φ_k¹⁰) are four ways of fading. c is linear in the features of the age
and of the whole schedule, with other coefficients at high fertility; d is linear in those of the
cohort that will then be of age a.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.period import rules
from fertjax.period.arrays import AGES
from fertjax.period.pooled.features import BY_AGE, OF_COHORT, SMALL_RATE, WHOLE, Features

FADING = np.array([0, 0.6, 0.85, 0.95])
_HIGH_FROM, _HIGH_FULLY = 2.5, 5.0
_BLEND, _YEARS_TO_SETTLE = 0.85, 8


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
    """f(a, T + h), as horizons × ages."""
    fading = (0.1 * (1 - FADING ** horizons[:, None]) / (1 - FADING**10)).astype(x.now.dtype)
    high = jnp.clip((x.now.sum() - _HIGH_FROM) / (_HIGH_FULLY - _HIGH_FROM), 0, 1)
    by_age, whole = coefficients.by_age @ x.by_age, (coefficients.whole @ x.whole)[..., None]
    own = fading @ (by_age[0] + whole[0] + high * (by_age[1] + whole[1]))
    of_cohort = fading @ coefficients.of_cohort @ x.by_age[:OF_COHORT]
    return (x.now + SMALL_RATE) * jnp.exp(own + older(of_cohort, horizons)) - SMALL_RATE


def older(by_age: Array, years: np.ndarray) -> Array:
    """Each row moved up the ages by its number of years, or down if that is negative."""
    moves = years.clip(-len(AGES), len(AGES)).tolist()
    zero = jnp.zeros((), by_age.dtype)
    return jnp.stack(
        [lax.pad(row, zero, [(k, -k, 0)]) for row, k in zip(by_age, moves, strict=True)]
    )


def begun(horizons: np.ndarray) -> np.ndarray:
    """(H, A): 0 for a cohort that is now 15 or younger, up to 1 for one that is 23 or older."""
    return np.clip((AGES - horizons[:, None] - AGES[0]) / _YEARS_TO_SETTLE, 0, 1)


def _with_blend(rates: Array, blend: Array, tfr: Array, horizons: np.ndarray) -> Array:
    """Below a TFR of 3, move the cohorts that have begun to have children towards `blend`.

    It knows better how they catch up, but not what the TFR will be. So the younger cohorts give
    back most of what the older ones gain.
    """
    rates = jnp.maximum(rates, 0)
    gain = _BLEND * jnp.clip(3 - tfr, 0, 1) * begun(horizons) * (blend - rates)
    young = rates * (1 - begun(horizons))
    owed = gain.sum(axis=1, keepdims=True) / (young.sum(axis=1, keepdims=True) + 0.1 * tfr)
    return rates + gain - young * jnp.minimum(owed, 0.5)
