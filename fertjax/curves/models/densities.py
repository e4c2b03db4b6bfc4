"""Curves that are a TFR times a classical density: gamma, beta, Brass and Gompertz."""

from math import pi, sqrt
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from fertjax.curves.curve import ONE, Model, Parameter, Starts, between, level, log_between
from fertjax.curves.schedule import Moments
from fertjax.runtime.special import digamma, log, log_gamma

HOEM = "Hoem and others (1981)"
# An end with an exponent below these is abrupt, and is tried again so many years away.
_ABRUPT_START, _ABRUPT_END, _MOVES = 3, 2, (-1, 1, -2, 2)


def gamma(x: Array, R: Array, b: Array, c: Array, d: Array) -> Array:
    """R (x − d)^(b−1) exp(−(x − d)/c) / (Γ(b) c^b) for x > d."""
    since = jnp.where(x > d, x - d, 1.0)
    log_density = (b - 1) * log(since) - since * (1 / c) - (log_gamma(b) + b * jnp.log(c))
    return R * jnp.exp(jnp.where(x > d, log_density, -jnp.inf))


def beta(x: Array, R: Array, A: Array, B: Array, alpha: Array, beta: Array) -> Array:
    """R times the Beta(A, B) density stretched over (alpha, beta)."""
    inside = (x > alpha) & (x < beta)
    since, until = jnp.where(inside, x - alpha, 1.0), jnp.where(inside, beta - x, 1.0)
    of_A, of_B, of_both = log_gamma(_with_sum(A, B))
    log_norm = of_A + of_B - of_both + (A + B - 1) * jnp.log(beta - alpha)
    log_density = (A - 1) * log(since) + (B - 1) * log(until) - log_norm
    return R * jnp.exp(jnp.where(inside, log_density, -jnp.inf))


def brass(x: Array, R: Array, s: Array, w: Array) -> Array:
    """(12R/w⁴) (x − s) (s + w − x)² on [s, s + w]."""
    return jnp.where((x > s) & (x < s + w), 12 * R * w**-4 * (x - s) * (s + w - x) ** 2, 0.0)


def gompertz(x: Array, R: Array, mu: Array, s: Array) -> Array:
    """The derivative of R exp(−exp(−(x − mu)/s))."""
    # The curve is zero to every digit well before the clip, and exp would overflow beyond it.
    z = jnp.minimum((mu - x) * (1 / s), 30.0)
    return R / s * jnp.exp(z - jnp.exp(z))


def _with_sum(A: Array, B: Array) -> Array:
    """A, B and A + B in one array, so that a function of all three is compiled once."""
    return jnp.stack(jnp.broadcast_arrays(A, B, A + B))


def _gamma_partials(x: Array, R: Array, b: Array, c: Array, d: Array) -> tuple[Array, ...]:
    unit, since = gamma(x, ONE, b, c, d), jnp.where(x > d, x - d, 1.0)
    of_log = (
        log(since) - (digamma(b) + jnp.log(c)),
        (since - b * c) * c**-2,
        1 / c - (b - 1) / since,
    )
    return unit, *(R * unit * each for each in of_log)


def _beta_partials(x: Array, R: Array, *shape: Array) -> tuple[Array, ...]:
    A, B, start, end = shape
    inside = (x > start) & (x < end)
    since, until = jnp.where(inside, x - start, 1.0), jnp.where(inside, end - x, 1.0)
    of_A, of_B, of_both = digamma(_with_sum(A, B))
    common, stretch = of_both - jnp.log(end - start), (A + B - 1) / (end - start)
    of_log = (
        log(since) + (common - of_A),
        log(until) + (common - of_B),
        stretch - (A - 1) / since,
        (B - 1) / until - stretch,
    )
    unit = beta(x, ONE, *shape)
    return unit, *(R * unit * each for each in of_log)


def _brass_partials(x: Array, R: Array, s: Array, w: Array) -> tuple[Array, ...]:
    since, until = x - s, s + w - x
    part = jnp.where((x > s) & (x < s + w), 12 * w**-4 * until, 0.0)
    unit = part * since * until
    return unit, R * part * (2 * since - until), R * (2 * part * since - 4 / w * unit)


def _gompertz_partials(x: Array, R: Array, mu: Array, s: Array) -> tuple[Array, ...]:
    unit, z = gompertz(x, ONE, mu, s), jnp.minimum((mu - x) * (1 / s), 30.0)
    by_mu = R / s * unit * (1 - jnp.exp(z))
    return unit, by_mu, -(R / s * unit + z * by_mu)


def _onset(data: Moments, u: Array) -> Array:
    """An age in the box of `d` and `alpha`, a little or a lot before the mean."""
    return u * data.xp.clip(data.mean - data.sd, 0, 25)


def _gamma_start(data: Moments, onset: Array, spread: Array) -> tuple[Array, ...]:
    d = _onset(data, onset)
    c = data.xp.maximum((data.sd * log_between(spread, 0.6, 1.67)) ** 2 / (data.mean - d), 0.1)
    return data.tfr, (data.mean - d) / c, c, d


def _beta_start(data: Moments, onset: Array, end: Array) -> tuple[Array, ...]:
    alpha = _onset(data, onset)
    beta = data.xp.clip(data.mean + data.sd * log_between(end, 1.5, 16), 35, 100)
    since, until = data.mean - alpha, beta - data.mean
    size = (since * until / data.sd**2 - 1) / (beta - alpha)
    return data.tfr, size * since, size * until, alpha, beta


def _gamma_across_ages(R: Any, b: Any, c: Any, d: Any) -> list[tuple[Any, ...]]:
    """The same mean and variance, from another first age."""
    firsts = [np.where(b < _ABRUPT_START, d + move, np.nan) for move in _MOVES]
    sinces = [np.maximum(d + b * c - first, 0.1) for first in firsts]
    return [
        (R, since**2 / (b * c * c), b * c * c / since, first)
        for first, since in zip(firsts, sinces, strict=True)
    ]


def _beta_across_ages(R: Any, A: Any, B: Any, alpha: Any, beta: Any) -> list[tuple[Any, ...]]:
    """The same mean and variance, from another first age or to another last."""
    mean, variance = _hoem_beta(R, A, B, alpha, beta).values()

    def within(first: Any, last: Any) -> tuple[Any, ...]:
        since, until = mean - first, last - mean
        size = (since * until / variance - 1) / (last - first)
        return R, np.maximum(size * since, 1.1), np.maximum(size * until, 1.1), first, last

    return [
        *(within(np.where(A < _ABRUPT_START, alpha + move, np.nan), beta) for move in _MOVES),
        *(within(alpha, np.where(B < _ABRUPT_END, beta + move, np.nan)) for move in _MOVES),
    ]


def _brass_start(data: Moments, place: Array, spread: Array) -> tuple[Array, ...]:
    # The mean is s + 0.4 w and the standard deviation w / 5.
    s = data.mean - between(place, 1, 3) * data.sd
    return data.tfr, s, 5 * data.sd * log_between(spread, 0.6, 1.67)


def _gompertz_start(data: Moments, place: Array, spread: Array) -> tuple[Array, ...]:
    s = data.sd * sqrt(6) / pi
    mu = data.mean - np.euler_gamma * s + between(place, -1.5, 1.5) * data.sd
    return data.tfr, mu, s * log_between(spread, 0.4, 2.5)


def _hoem_gamma(R: Array, b: Array, c: Array, d: Array) -> dict[str, Array]:
    return {"hoem_mode": d + (b - 1) * c, "hoem_mean": d + b * c, "hoem_variance": b * c * c}


def _hoem_beta(R: Array, A: Array, B: Array, alpha: Array, beta: Array) -> dict[str, Array]:
    step = (beta - alpha) / (A + B)
    return {"hoem_mean": alpha + A * step, "hoem_variance": A * B * step**2 / (A + B + 1)}


GAMMA = Model(
    "gamma",
    gamma,
    (level("R"), Parameter("b", 1, 200), Parameter("c", 0.1, 20), Parameter("d", 0, 25)),
    formula="R (x - d)^(b-1) exp(-(x - d)/c) / (Γ(b) c^b) for x > d",
    source=HOEM,
    partials=_gamma_partials,
    starts=Starts(
        _gamma_start,
        (48, 76, 32, 72, 43, 84, 23, 69),
        usual=5,
        most=24,
        across_ages=_gamma_across_ages,
    ),
    indices=_hoem_gamma,
)

BETA = Model(
    "beta",
    beta,
    (
        level("R"),
        Parameter("A", 1, 100),
        Parameter("B", 1, 100),
        Parameter("alpha", 0, 25),
        Parameter("beta", 35, 100),
    ),
    formula="R (x - alpha)^(A-1) (beta - x)^(B-1) / (Beta(A, B) (beta - alpha)^(A+B-1)) "
    "for alpha < x < beta",
    source=HOEM,
    partials=_beta_partials,
    starts=Starts(
        _beta_start,
        (82, 40, 123, 24, 52, 17, 94, 117, 41, 72, 3, 66),
        usual=9,
        most=32,
        across_ages=_beta_across_ages,
    ),
    indices=_hoem_beta,
)

BRASS = Model(
    "brass",
    brass,
    (level("R"), Parameter("s", 0, 35), Parameter("w", 5, 65)),
    formula="(12R/w⁴) (x - s) (s + w - x)² for s ≤ x ≤ s + w",
    source="Brass (1960)",
    partials=_brass_partials,
    starts=Starts(
        _brass_start,
        (29, 30, 42, 36, 66, 57, 26, 31, 54, 33, 50, 87, 58, 15, 22, 44),
        usual=6,
        most=24,
    ),
)

GOMPERTZ = Model(
    "gompertz",
    gompertz,
    (level("R"), Parameter("mu", 10, 60), Parameter("s", 0.5, 30)),
    formula="(R/s) exp(-z - exp(-z)), with z = (x - mu)/s",
    source="Wunsch (1966); Murphy and Nagnur (1972)",
    partials=_gompertz_partials,
    starts=Starts(_gompertz_start, (0, 1, 2, 3), usual=2, most=6),
)
