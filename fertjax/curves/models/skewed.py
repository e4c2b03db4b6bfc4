"""The skew-normal curve and its flexible generalisation."""

from math import pi, sqrt

import jax.numpy as jnp
from jax import Array

from fertjax.curves.curve import Model, Nested, Parameter, Starts, between, level, log_between
from fertjax.curves.schedule import Moments
from fertjax.runtime.special import log_normal_density, normal_cdf


def _skewed(z: Array, height: Array, tilt: Array) -> Array:
    """2 height φ(z) Φ(tilt)."""
    return height * sqrt(2 / pi) * jnp.exp(-0.5 * z * z) * normal_cdf(tilt)


def skew_normal(x: Array, R: Array, xi: Array, omega: Array, alpha: Array) -> Array:
    """(2R/omega) φ(z) Φ(alpha z), with z = (x − xi)/omega."""
    z = (x - xi) * (1 / omega)
    return _skewed(z, R / omega, alpha * z)


def fgsn(x: Array, R: Array, xi: Array, omega: Array, alpha: Array, beta: Array) -> Array:
    """(2R/omega) φ(z) Φ(alpha z + beta z³), with z = (x − xi)/omega."""
    z = (x - xi) * (1 / omega)
    return _skewed(z, R / omega, z * (alpha + beta * z * z))


def _fgsn_partials(
    x: Array, R: Array, xi: Array, omega: Array, alpha: Array, beta: Array | float
) -> tuple[Array, ...]:
    z = (x - xi) * (1 / omega)
    tilt = z * (alpha + beta * z * z)
    bell = sqrt(2 / pi) / omega * jnp.exp(-0.5 * z * z)
    unit, by_tilt = bell * normal_cdf(tilt), R * bell * jnp.exp(log_normal_density(tilt))
    by_xi = (R * z * unit - by_tilt * (alpha + 3 * beta * z * z)) * (1 / omega)
    return unit, by_xi, z * by_xi - R / omega * unit, by_tilt * z, by_tilt * z**3


def _skew_normal_start(data: Moments, shape: Array, spread: Array) -> tuple[Array, ...]:
    alpha = data.xp.sinh(between(shape, -3, 3))
    mean = alpha / data.xp.sqrt(1 + alpha**2) * sqrt(2 / pi)
    omega = data.sd * log_between(spread, 0.6, 1.67) / data.xp.sqrt(1 - mean**2)
    return data.tfr, data.mean - omega * mean, omega, alpha


def _fgsn_start(data: Moments, place: Array, linear: Array, cubic: Array) -> tuple[Array, ...]:
    # Whatever the skewing, the mean square about xi is omega².
    shift = between(place, -1.5, 1.5)
    alpha = -shift * between(linear, -3, 4)
    beta = -shift * data.xp.sinh(between(cubic, -1.5, 3.5)) / 2
    return data.tfr, data.mean + shift * data.sd, data.sd * data.xp.sqrt(1 + shift**2), alpha, beta


SKEW_NORMAL = Model(
    "skew_normal",
    skew_normal,
    (level("R"), Parameter("xi", 0, 70), Parameter("omega", 1, 60), Parameter("alpha", -30, 30)),
    formula="(2R/omega) φ(z) Φ(alpha z), with z = (x - xi)/omega",
    source="Azzalini (1985); Mazzuco and Scarpa (2011)",
    partials=lambda x, R, xi, omega, alpha: _fgsn_partials(x, R, xi, omega, alpha, 0.0)[:4],
    starts=Starts(_skew_normal_start, (40, 29, 44, 25, 11, 18), usual=8, most=24),
)

FGSN = Model(
    "fgsn",
    fgsn,
    (*SKEW_NORMAL.parameters, Parameter("beta", -30, 30)),
    formula="(2R/omega) φ(z) Φ(alpha z + beta z³), with z = (x - xi)/omega",
    source="Ma and Genton (2004); Mazzuco and Scarpa (2011)",
    partials=_fgsn_partials,
    starts=Starts(
        _fgsn_start,
        (134, 58, 54, 152, 136, 168, 154, 185, 90, 125, 191, 85, 73, 74, 20, 163, 43, 190, 87, 179),
        usual=14,
        most=48,
    ),
    nested=(Nested(SKEW_NORMAL, lambda R, xi, omega, alpha: (R, xi, omega, alpha, 0 * R)),),
)
