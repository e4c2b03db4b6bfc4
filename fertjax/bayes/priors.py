"""ξ | ω² ~ N(ξ₀, κω²),  ω² ~ InverseGamma(a, b),  α ~ SN(α₀, ψ₀², λ₀)."""

from typing import Any, NamedTuple

from jax import Array

from fertjax.bayes.distributions import skew_normal
from fertjax.runtime.special import log


class Hyperparameters(NamedTuple):
    """The seven numbers of a prior, or an array of each."""

    xi0: Any
    kappa: Any
    a: Any
    b: Any
    alpha0: Any
    psi0: Any
    lambda0: Any


PRESETS = {
    "weak": Hyperparameters(25.0, 4.0, 2.0, 50.0, 0.0, 5.0, 0.0),
    "griggio": Hyperparameters(18.0, 100.0, 3.0, 7000.0, 0.0, 100.0, 1.0),
}

TFR_SHAPE, TFR_RATE = 1.0, 0.1
"""The gamma prior of the total fertility rate, under the Poisson model."""


def log_prior(xi: Array, omega: Array, alpha: Array, prior: Hyperparameters) -> Array:
    """The log density of (ξ, ω, α), up to a constant."""
    squares = prior.b + (xi - prior.xi0) ** 2 / (2 * prior.kappa)
    shape = skew_normal.log_density((alpha - prior.alpha0) / prior.psi0, prior.lambda0)
    return shape - (2 * prior.a + 2) * log(omega) - squares / (omega * omega)
