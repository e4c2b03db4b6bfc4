"""The data-augmented Gibbs sampler of Canale and Scarpa (2013) and Griggio (2014).

With δ = α/√(1 + α²) and s = 1 − δ², each mother's age is vᵢ | ηᵢ ~ N(ξ + δηᵢ, sω²), where
ηᵢ ~ N(0, ω²) is cut below at 0. A sweep draws η, moves v (grouped model only), and draws
(ω², ξ) and then α.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fertjax.bayes.density import Target
from fertjax.bayes.distributions import skew_normal_cdf, sun
from fertjax.bayes.distributions.fusion import log_ndtr_and_slope, once
from fertjax.bayes.distributions.truncated_normal import quantile_above
from fertjax.bayes.priors import Hyperparameters
from fertjax.bayes.samplers.blocks import (
    BLOCK,
    QUICK_TO_COMPILE,
    WIDE_VECTORS,
    Chain,
    run_blocks,
    starting_parameters,
)
from fertjax.bayes.samplers.splitmix import as_key, fork, uniforms
from fertjax.runtime.kernels import ONE_THREAD, kernel

DEPTH = 4
_OFFERS = 2


class Births(NamedTuple):
    """Births in columns of up to `DEPTH` from one age class, which is then looked up once."""

    age_class: Array
    """Of each column."""
    weight: Array
    """(`DEPTH`, columns): 1 for a birth, 0 for a spare place."""


class Ages(NamedTuple):
    """Mothers' ages, as the present (ξ, ω, α) see them: one for each birth, or for each class."""

    z: Array
    """(v − ξ)/ω"""
    log_tilt: Array
    """log Φ(αz). The steps for α and for η share it."""


def _tilted(z: Array, alpha: Array) -> Ages:
    return Ages(z, log_ndtr_and_slope(alpha * z)[0])


def list_births(target: Target, columns: int) -> Births:
    """Spell out whole counts. Spare columns take the class of the last birth."""
    ends, column = jnp.cumsum(jnp.ceil(target.births / DEPTH)), jnp.arange(columns)
    age_class = jnp.searchsorted(ends, jnp.minimum(column, ends[-1] - 1), side="right")
    spare = (ends[age_class] - 1 - column) * DEPTH + jnp.arange(DEPTH)[:, None]
    return Births(age_class, ((spare >= 0) & (spare < target.births[age_class])).astype(float))


def draw_ages(stream: Array, parameters: Array, target: Target, births: Births) -> Ages:
    """vᵢ ~ SN(ξ, ω², α) cut to its age class, by inverting the distribution function."""
    xi, omega, alpha = parameters
    edges, own = (target.edges - xi) / omega, births.age_class
    tails, u = skew_normal_cdf.log_tails(edges, alpha), uniforms(stream, *births.weight.shape)
    z = skew_normal_cdf.quantile(
        u, edges[own], edges[own + 1], alpha, tails[:, own], tails[:, own + 1]
    )
    return _tilted(z, alpha)


def draw_eta(stream: Array, log_tilt: Array) -> Array:
    """The w of ηᵢ = (αzᵢ + wᵢ) ω√s, so that ηᵢ ~ N(δ(vᵢ − ξ), sω²) cut below at 0."""
    return once(quantile_above(uniforms(stream, *log_tilt.shape), log_tilt))


def move_ages(stream: Array, z: Array, w: Array, low: Array, high: Array, alpha: Array) -> Array:
    """A Metropolis step for z, whose law given w is N(0, 1) cut to its class and to αz + w > 0.

    A class is narrow beside ω, so that law is nearly flat, and a uniform offer seldom fails. To
    hold w rather than η frees an age to cross its class even when α is large.
    """
    wall = -w * (1 / alpha)
    low = jnp.where(alpha > 0, jnp.maximum(low, wall), low)
    high = jnp.where(alpha < 0, jnp.minimum(high, wall), high)
    u = once(uniforms(stream, *z.shape))
    # The first 26 bits of u place the offer, and the last 26 judge it.
    offer, test = low + u * (high - low), u * 2**26 - jnp.floor(u * 2**26)
    return once(jnp.where(test < jnp.exp(0.5 * (z * z - offer * offer)), offer, z))


def scale_shape(target: Target) -> Array:
    """a + n, the shape of ω². The thesis prints a + (n + 1)/2: see `location_and_scale`."""
    return target.prior.a + target.births.sum()


def location_and_scale(
    residual: Array, eta: Array, weight: Array, s: Array, prior: Hyperparameters
) -> tuple[Array, Array, Array]:
    """(m, k, b′) of ξ | ω² ~ N(m, kω²) and ω² ~ InverseGamma(a + n, b′), from vᵢ − δηᵢ.

    b′ = b + Σ(vᵢ − δηᵢ − m)²/2s + Σηᵢ²/2 + (m − ξ₀)²/2κ. The thesis leaves out Σηᵢ²/2 and half
    of n, that is, the factor that ω has in the prior of η.
    """
    divisor = weight.sum() * prior.kappa + s
    mean = (prior.kappa * jnp.vdot(weight, residual) + s * prior.xi0) / divisor
    squares = jnp.vdot(weight, (residual - mean) ** 2 / s + eta * eta)
    scale = prior.b + 0.5 * (squares + (mean - prior.xi0) ** 2 / prior.kappa)
    return mean, prior.kappa * s / divisor, scale


def draw_shape(
    stream: Array, z: Array, count: Array, was: Array, prior: Hyperparameters, merged: int = 1
) -> Array:
    """α from prior(α) Π Φ(αzᵢ), a unified skew-normal. η is integrated out here.

    While its mode is sought, each run of `merged` values of z stands at its mean.
    """

    def factors(z: Array, count: Array) -> sun.Factors:
        return sun.Factors(
            jnp.append(prior.alpha0 * z, 0),
            jnp.append(prior.psi0 * z, prior.lambda0),
            jnp.append(count, 1),
        )

    rough = None
    if merged > 1:
        size, total = (each.reshape(-1, merged).sum(1) for each in (count, count * z))
        rough = factors(total / jnp.maximum(size, 1), size)
    guess = (was - prior.alpha0) / prior.psi0
    x = sun.draw(lambda turn: uniforms(fork(stream, turn), 3), factors(z, count), guess, rough)
    return prior.alpha0 + prior.psi0 * x


def draw_shape_from_bins(
    stream: Array, z: Array, weight: Array, was: Array, prior: Hyperparameters
) -> tuple[Array, Ages]:
    """An exact draw from the law of `draw_shape`, which seldom looks at each birth twice.

    By Jensen's inequality Σ log Φ(αzᵢ) ≤ Σ n log Φ(αz̄), over bins of n births with the mean z̄.
    So a draw from the bins is an offer for rejection sampling. With about 5√n of them,
    narrowest where log Φ bends, few offers are refused; after two, α is drawn from all the births.
    """
    half = 8 * math.ceil(math.sqrt(z.size) / 3)
    place = once(half + half * z / (jnp.abs(z) + 1.5 * lax.rsqrt(1 + was * was)))
    own = place.astype(jnp.int32).ravel()
    # As complex numbers, the counts and the totals take one scatter.
    pairs = lax.complex(weight, weight * z).ravel()
    sums = jnp.zeros(2 * half, complex).at[own].add(pairs, mode="clip")
    count, mean = sums.real, sums.imag / jnp.maximum(sums.real, 1)

    def from_bins(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        turn = fork(stream, carry[3])
        alpha = draw_shape(fork(turn, -1), mean, count, was, prior, merged=8)
        log_tilt = _tilted(z, alpha).log_tilt
        gap = jnp.vdot(weight, log_tilt) - count @ _tilted(mean, alpha).log_tilt
        return uniforms(turn) >= jnp.exp(gap), alpha, log_tilt, carry[3] + 1

    def from_all(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        # All of it must use the carry, or XLA moves it out of the loop.
        alpha = draw_shape(fork(stream, -1), z * carry[0], weight * carry[0], carry[1], prior)
        return jnp.asarray(False), alpha, _tilted(z, alpha).log_tilt, carry[3]

    offer: tuple[Array, ...] = (jnp.asarray(True), was, jnp.zeros_like(z), jnp.asarray(0))
    offer = lax.while_loop(lambda carry: carry[0] & (carry[3] < _OFFERS), from_bins, offer)
    # This loop runs once or never: under `vmap`, `cond` would take both branches.
    _, alpha, log_tilt, _ = lax.while_loop(lambda carry: carry[0], from_all, offer)
    return alpha, Ages(z, log_tilt)


def sweep(
    state: tuple[Array, Ages | None], stream: Array, gamma: Array, target: Target, births: Births
) -> tuple[Array, Ages | None]:
    """The next (ξ, ω, α) and ages; the continuous model has none.

    `gamma` is a Gamma(`scale_shape`, 1) draw, cheaper made in bulk.
    """
    ((xi, omega, alpha), ages), (own, weight), prior = state, births, target.prior
    edges, precision = target.edges, 1 / omega
    if ages is None:
        # All births of a class have one age, so only η is drawn birth by birth.
        middle, log_tilt = _tilted((0.5 * (edges[1:] + edges[:-1]) - xi) / omega, alpha)
        z, w = middle[own], draw_eta(fork(stream, 1), jnp.broadcast_to(log_tilt[own], weight.shape))
    else:
        w = draw_eta(fork(stream, 1), ages.log_tilt)
        low, high = ((edges[own + side] - xi) * precision for side in range(2))
        z = move_ages(fork(stream, 0), ages.z, w, low, high, alpha)

    s = 1 / (1 + alpha * alpha)
    eta = omega * jnp.sqrt(s) * (alpha * z + w)
    residual = xi + omega * z - alpha * jnp.sqrt(s) * eta
    mean, k, scale = location_and_scale(residual, eta, weight, s, prior)
    new_omega = jnp.sqrt(scale / gamma)
    normal = quantile_above(uniforms(fork(stream, 2)), jnp.zeros(()))
    new_xi = mean + jnp.sqrt(k) * new_omega * normal

    shift, stretch = (xi - new_xi) / new_omega, omega / new_omega
    if ages is None:
        alpha = draw_shape(fork(stream, 3), shift + stretch * middle, target.births, alpha, prior)
    else:
        z = shift + stretch * z
        alpha, ages = draw_shape_from_bins(fork(stream, 3), z, weight, alpha, prior)
    return jnp.stack([new_xi, new_omega, alpha]), ages


@kernel(**QUICK_TO_COMPILE)
def start(rows: tuple[Chain, Array]) -> Array:
    """Each chain's first (ξ, ω, α)."""
    return jax.vmap(starting_parameters)(*rows)


# The sums here are too short to gain from the YNNPACK library.
@kernel(**WIDE_VECTORS, **ONE_THREAD, xla_cpu_experimental_ynn_fusion_type="")
def advance(
    rows: tuple[Chain, Array], first: Array, count: Array, *, model: str, columns: int
) -> tuple[Array, Array]:
    """Run each chain for `count` blocks; `columns` must hold the births of each."""

    def run(chain: Chain, parameters: Array) -> tuple[Array, Array]:
        births = list_births(chain.target, columns)

        def step(state: Any, noise: tuple[Array, Array]) -> tuple[Any, Array]:
            state = sweep(state, *noise, chain.target, births)
            return state, jnp.append(state[0], 1)

        def block(now: Array, stream: Array) -> tuple[Array, Array]:
            # Each block draws the ages afresh, so that (ξ, ω, α) is all that a checkpoint needs.
            grouped = model == "grouped"
            ages = draw_ages(fork(stream, -1), now, chain.target, births) if grouped else None
            gammas = jax.random.gamma(as_key(stream), scale_shape(chain.target), (BLOCK,))
            (now, _), draws = lax.scan(step, (now, ages), (fork(stream, jnp.arange(BLOCK)), gammas))
            return now, draws.T

        return run_blocks(block, parameters, chain.stream, first, count)

    return jax.vmap(run)(*rows)
