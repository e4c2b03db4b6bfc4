"""The improper prior θ ~ N(0, K⁻¹), K = Σ w_j K_j, of Schmertmann et al. (2014).

Penalties apply from the eleventh cohort on, and look five cohorts back. So the first five
cohorts are free of the prior, and the matrices here leave them out.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from fertjax.cohort.schmertmann.banded import LAGS, Band, factorise, inverse_band

UNPENALISED = 10
FREE = UNPENALISED - LAGS

STENCILS = np.array([[0, 0, 0, 0, -30, 30], [4, 3, 2, 1, -40, 30]]) / 30
"""The freeze-rate and freeze-slope residuals, as coefficients of θ_{c−5}, ..., θ_c."""


class Penalties(NamedTuple):
    """What history says about A ages."""

    basis: ArrayLike
    """(A, k): the orthonormal shape components X."""
    shape: ArrayLike
    """(A, A): M Ω⁺ M, the precision of a schedule's departure from those shapes."""
    variances: ArrayLike
    """(2, A): mean squares of the freeze-rate and freeze-slope residuals."""


def targets(penalties: Penalties, cohorts: int) -> np.ndarray:
    """What each trace(K_j K⁺) should be: shape by cohort, then rate and slope by age."""
    ages, components = np.shape(penalties.basis)
    penalised = cohorts - UNPENALISED
    return np.repeat([float(ages - components), float(penalised)], [penalised, 2 * ages])


def precision(penalties: Penalties, weights: ArrayLike) -> Band:
    """K = Σ w_j K_j, from the sixth cohort on. The number of weights sets that of cohorts."""
    weights, variances = jnp.asarray(weights), jnp.asarray(penalties.variances)
    by_cohort, by_age = weights[: -variances.size], weights[-variances.size :].reshape(2, -1)
    series = jnp.einsum("sck,sa->cka", _series_bands(len(by_cohort)), by_age / variances)
    shape = jnp.pad(by_cohort, (LAGS, 0))[:, None, None] * penalties.shape
    return Band(shape + series[:, 0, None] * jnp.eye(variances.shape[1]), series[:, 1:])


def traces(penalties: Penalties, weights: ArrayLike) -> tuple[Array, Array]:
    """trace(K_j K⁺) for every penalty j, and log pdet K up to a constant.

    K is singular only along surfaces that repeat one shape in span(X). Penalising that shape in
    one cohort gives a matrix whose inverse is a generalised inverse of K, and all of those have
    the same traces.
    """
    band, basis = precision(penalties, weights), jnp.asarray(penalties.basis)
    pin = basis @ basis.T / jnp.mean(jnp.asarray(penalties.variances))
    pinned = Band(band.within.at[-1].add(pin), band.between)
    factor = factorise(pinned, jnp.zeros_like(band.between[:, 0]))
    within, between = inverse_band(factor)
    shape = jnp.sum(within[LAGS:] * penalties.shape, axis=(1, 2))
    lags = jnp.concatenate([jnp.diagonal(within, axis1=1, axis2=2)[:, None], 2 * between], axis=1)
    series = jnp.einsum("sck,cka->sa", _series_bands(len(shape)), lags) / penalties.variances
    log_determinant = -2 * jnp.sum(jnp.log(jnp.diagonal(factor.root, axis1=1, axis2=2)))
    return jnp.concatenate([shape, series.ravel()]), log_determinant


def _series_bands(penalised: int) -> np.ndarray:
    """(2, C − 5, 6): entry [s, c, k] of DᵀD links cohorts c and c + k, for each stencil's D."""
    bands = np.zeros((2, penalised + LAGS, LAGS + 1))
    for first in range(LAGS + 1):
        products = STENCILS[:, first, None] * STENCILS[:, first:]
        bands[:, first : first + penalised, : LAGS + 1 - first] += products[:, None]
    return bands
