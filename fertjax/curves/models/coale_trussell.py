"""Coale and Trussell's model: marriage, natural fertility and control."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fertjax.curves.curve import Model, Parameter, Starts, between
from fertjax.curves.schedule import Moments
from fertjax.runtime.special import long_horner

FIRST_AGE = 12
# The standard schedules of Coale and Trussell (1974) for ages 12 to 49, as in the R package fmsb.
# fmt: off
NATURAL = np.array([
    .175, .225, .275, .325, .375, .421, .460, .475, .477, .475, .470, .465, .460, .455, .449, .442,
    .435, .428, .420, .410, .400, .389, .375, .360, .343, .325, .305, .280, .247, .207, .167, .126,
    .087, .055, .035, .021, .011, .003,
])
CONTROL = -np.array([
    0, 0, 0, 0, 0, 0, 0, 0, .004, .03, .06, .10, .15, .20, .25, .31, .37, .44, .52, .60, .68, .76,
    .83, .90, .97, 1.04, 1.11, 1.18, 1.25, 1.32, 1.39, 1.46, 1.53, 1.59, 1.64, 1.67, 1.69, 1.70,
])
# fmt: on

# The standard density of first marriage is HEIGHT exp(−DECAY u − exp(−ONSET u)), u = t − SHIFT.
HEIGHT, DECAY, ONSET, SHIFT = 0.19465, 0.174, 0.2881, 6.06
# With z = exp(−ONSET u), at most 5.8, what lies beyond t is an incomplete gamma function of z.
# This is its power series, exact to double precision there.
_SERIES = 1 / np.cumprod(DECAY / ONSET + np.arange(38))
_AT_ZERO = np.exp(ONSET * SHIFT)
_EVER = np.exp(DECAY * SHIFT - _AT_ZERO) * np.polyval(_SERIES[::-1], _AT_ZERO) * HEIGHT / ONSET


def _marrying(t: Array) -> tuple[Array, Array]:
    z = jnp.exp(-ONSET * (t - SHIFT))
    return HEIGHT * jnp.exp(-DECAY * (t - SHIFT) - z), z


@jax.custom_jvp
def _married(t: Array) -> Array:
    """The integral of the standard density from 0 to t ≥ 0."""
    density, z = _marrying(t)
    return jnp.maximum(float(_EVER) - density * long_horner(_SERIES.tolist(), z) / ONSET, 0)


_married.defjvps(lambda tangent, _, t: tangent * _marrying(t)[0])


def _standards(x: Array, a0: Array) -> tuple[Array, Array]:
    """n and v at exact ages, with n = 0 where nobody gives birth."""
    index = jnp.clip(jnp.floor(x).astype(jnp.int32) - FIRST_AGE, 0, len(NATURAL) - 1)
    fertile = (x > a0) & (x >= FIRST_AGE) & (x < FIRST_AGE + len(NATURAL))
    return jnp.where(fertile, jnp.asarray(NATURAL)[index], 0.0), jnp.asarray(CONTROL)[index]


def coale_trussell(x: Array, K: Array, a0: Array, k: Array, m: Array) -> Array:
    """K G(x) n(x) exp(m v(x)), where n and v are constant within each completed age."""
    natural, control = _standards(x, a0)
    return K * _married(jnp.maximum(x - a0, 0) * (1 / k)) * natural * jnp.exp(m * control)


def _partials(x: Array, K: Array, a0: Array, k: Array, m: Array) -> tuple[Array, ...]:
    natural, control = _standards(x, a0)
    t, marital = jnp.maximum(x - a0, 0) * (1 / k), natural * jnp.exp(m * control)
    unit, by_a0 = _married(t) * marital, -K / k * _marrying(t)[0] * marital
    return unit, by_a0, by_a0 * t, K * unit * control


def _start(data: Moments, onset: Array, control: Array) -> tuple[Array, ...]:
    a0 = data.mean - between(onset, 1.5, 4) * data.sd
    m = between(control, -0.5, 4)
    # Stronger control pulls the mean down, so marriage must be slower and the level higher.
    k = data.xp.maximum((data.mean - a0 - 11 + 4 * m) / 9, 0.2)
    return data.tfr / 8 * data.xp.exp(m * (data.mean - 21) / 15), a0, k, m


COALE_TRUSSELL = Model(
    "coale_trussell",
    coale_trussell,
    (
        Parameter("K", 1e-12, 100),
        Parameter("a0", 0, 35),
        Parameter("k", 0.05, 10),
        Parameter("m", -2, 10),
    ),
    formula="K G(x; a0, k) n(x) exp(m v(x)) at ages 12 to 49: the share ever married, "
    "natural fertility and its control",
    source="Coale and Trussell (1974)",
    partials=_partials,
    starts=Starts(_start, (41, 50, 30, 57, 2, 13), usual=4, most=16),
    stepped=True,
)
