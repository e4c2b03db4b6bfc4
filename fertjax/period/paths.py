"""The joint distribution of one population's future rates, for every method alike.

    r(a, h) ∝ (f exp(g_a ℓ_h) + 0.002) exp(s_ah) − 0.002,   scaled so that Σ_a r = exp(ℓ_h) Σ_a f.

ℓ and s are independent normals, divided by one √(χ²/ν), which makes the whole path Student's t.
The covariance of s is a product of one over ages and one over years. Intervals come from the
linear terms of r in ℓ and s. The exponential of such tails has no mean, so they are cut off.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from fertjax.period.arrays import HIGHEST_TFR
from fertjax.period.pooled.features import SMALL_RATE


class Paths(NamedTuple):
    """One population, from its last data on."""

    rates: Any
    """(H, A): f."""
    loading: Any
    """(H, A): g."""
    shape_scale: Any
    """(H, A): of s."""
    level_root: Any
    """(H, H): the Cholesky factor of the covariance of ℓ."""


class Correlations(NamedTuple):
    """What all populations share: the Cholesky factors of the correlations of s."""

    ages: Any
    years: Any


def responses(paths: Paths, shared: Correlations) -> tuple[Array, Array]:
    """∂r/∂ℓ (H, A), and ∂r/∂z (H, A, A) for the standard normals z behind each year's s."""
    by_shape = ((paths.rates + SMALL_RATE) * paths.shape_scale)[..., None] * shared.ages
    shares = paths.rates / paths.rates.sum(axis=1, keepdims=True)
    return paths.rates * paths.loading, by_shape - shares[..., None] * by_shape.sum(
        1, keepdims=True
    )


def variances(paths: Paths, shared: Correlations, weights: Array) -> Array:
    """(H, K): (w·∂r/∂ℓ)² Var ℓ + |w·∂r/∂z|², for the sums w·r with `weights` (K, A)."""
    by_level, by_shape = responses(paths, shared)
    level = jnp.square(paths.level_root).sum(axis=1, keepdims=True)
    of_level = by_level @ weights.T
    return level * of_level**2 + jnp.square(weights @ by_shape).sum(axis=2)


def draw(paths: Paths, shared: Correlations, noise: Array) -> Array:
    """Paths (N, H, A) from `noise` (N, H, 1 + A): standard normals, each path over its √(χ²/ν)."""
    tfr = paths.rates.sum(axis=1)
    most = jnp.log(HIGHEST_TFR / tfr).clip(0, 3)
    level = (noise[..., 0] @ paths.level_root.T).clip(-3, most)[..., None]
    shape = (paths.shape_scale * (shared.years @ noise[..., 1:] @ shared.ages.T)).clip(-3, 3)
    rates = (paths.rates * jnp.exp(paths.loading * level) + SMALL_RATE) * jnp.exp(shape)
    rates = jnp.maximum(rates - SMALL_RATE, 1e-12)
    return jnp.minimum(rates * jnp.exp(level) * (tfr / rates.sum(axis=2))[..., None], 1)
