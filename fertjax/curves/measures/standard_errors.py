"""Standard errors from the curvature at an optimum."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from fertjax.curves.algebra import diagonal, invert
from fertjax.curves.measures.grid import GriddedCurve

# Keeps the correlation matrix invertible. A variance that other parameters inflate to near its
# reciprocal is the ridge's doing, not the data's.
RIDGE, MOST_INFLATION = 1e-12, 1e10
# A standard error this many times the width of the box says nothing about the parameter.
MOST_BOXES = 10


class Reason(IntEnum):
    """Why a standard error is empty."""

    none = 0
    on_bound = 1
    not_identified = 2


class Uncertainty(NamedTuple):
    """Parameters on a bound count as fixed."""

    covariance: Array
    std_errors: Array
    reasons: Array


def uncertainty(curve: GriddedCurve) -> Uncertainty:
    """Covariance = dispersion × information⁻¹: s² (JᵀJ)⁻¹ under least squares."""
    params, lower, upper, information = curve.params, curve.lower, curve.upper, curve.information
    margin = 1e-11 * (upper - lower)
    on_bound = (params <= lower + margin) | (params >= upper - margin)
    own = diagonal(information)
    free = ~on_bound & (own > 1e-200)
    scale = jnp.where(free, jnp.where(free, own, 1.0) ** -0.5, 0.0)
    scales = scale[:, None] * scale
    inverse = invert(jnp.where(jnp.eye(len(params), dtype=bool), 1 + RIDGE, information * scales))
    covariance = curve.dispersion * inverse * scales
    std_errors = jnp.sqrt(diagonal(covariance))
    identified = (
        free & (diagonal(inverse) < MOST_INFLATION) & (std_errors < MOST_BOXES * (upper - lower))
    )
    reasons = jnp.where(on_bound, int(Reason.on_bound), int(Reason.not_identified) * ~identified)
    return Uncertainty(covariance, jnp.where(identified, std_errors, jnp.nan), reasons)
