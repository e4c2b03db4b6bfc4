"""The data-augmented Gibbs sampler of Canale and Scarpa (2013) and Griggio (2014).

With δ = α/√(1 + α²) and s = 1 − δ², each mother's age is vᵢ | ηᵢ ~ N(ξ + δηᵢ, sω²), where
ηᵢ ~ N(0, ω²) is cut below at 0. A sweep draws v (grouped model only), η, then (ω², ξ), then α.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from fertjax.bayes.density import Target
from fertjax.bayes.distributions import skew_normal_cdf, sun
from fertjax.bayes.distributions.skew_normal import log_density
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
from fertjax.runtime.kernels import kernel
from fertjax.runtime.special import log, log_ndtr, log_ndtr_slope

DEPTH = 4
_ATTEMPTS = 8


class Births(NamedTuple):
    """Births in columns of up to `DEPTH` from one age class, which is then looked up once."""

    age_class: Array
    """Of each column."""
    weight: Array
    """(`DEPTH`, columns): 1 for a birth, 0 for a spare place."""


def list_births(target: Target, columns: int) -> Births:
    """Spell out whole counts. Spare columns take the class of the last birth."""
    ends, column = jnp.cumsum(jnp.ceil(target.births / DEPTH)), jnp.arange(columns)
    age_class = jnp.searchsorted(ends, jnp.minimum(column, ends[-1] - 1), side="right")
    spare = (ends[age_class] - 1 - column) * DEPTH + jnp.arange(DEPTH)[:, None]
    return Births(age_class, ((spare >= 0) & (spare < target.births[age_class])).astype(float))


def draw_ages(stream: Array, parameters: Array, target: Target, births: Births) -> Array:
    """vᵢ ~ SN(ξ, ω², α) cut to its age class.

    The log density lies under its tangent at mid-class, and seldom far under, so a few rounds of
    rejection serve nearly every birth. The rest invert the distribution function, which is dear.
    """
    xi, omega, alpha = parameters
    edges, own, places = (target.edges - xi) / omega, births.age_class, births.weight.shape
    low, high = edges[own], edges[own + 1]
    middle = 0.5 * (low + high)
    rise = (alpha * log_ndtr_slope(alpha * middle) - middle) * (high - low)
    near, far = jnp.where(rise > 0, high, low), jnp.where(rise > 0, low, high)
    fall = jnp.maximum(jnp.abs(rise), 1e-7)
    peak, span = log_density(middle, alpha) + fall / 2, 1 - jnp.exp(-fall)

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        z, done = carry
        depth = -log(1 - span * uniforms(fork(stream, 2 * done), *places))
        offer = near + (far - near) * (depth / fall)
        test = log(uniforms(fork(stream, 2 * done + 1), *places))
        accepted = test < log_density(offer, alpha) - peak + depth
        return jnp.where(jnp.isnan(z) & accepted, offer, z), done + 1

    start = (jnp.where(births.weight > 0, jnp.nan, middle), jnp.asarray(0))
    z, _ = lax.while_loop(lambda c: jnp.isnan(c[0]).any() & (c[1] < _ATTEMPTS), attempt, start)
    tails, u = skew_normal_cdf.log_tails(edges, alpha), uniforms(stream, *places)
    rest = skew_normal_cdf.quantile(
        u, low, high, alpha, tails[:, own], tails[:, own + 1], jnp.isnan(z)
    )
    return xi + omega * jnp.where(jnp.isnan(z), rest, z)


def draw_eta(u: Array, parameters: Array, ages: Array, of_birth: Array | slice) -> Array:
    """ηᵢ ~ N(δ(vᵢ − ξ), sω²) cut below at 0, from uniform numbers u; vᵢ is `ages[of_birth]`."""
    xi, omega, alpha = parameters
    root = jnp.sqrt(1 / (1 + alpha * alpha))
    log_mass = log_ndtr(alpha * (ages - xi) / omega)[of_birth]
    return alpha * root * (ages[of_birth] - xi) + omega * root * quantile_above(u, log_mass)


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


def draw_shape(stream: Array, z: Array, count: Array, was: Array, prior: Hyperparameters) -> Array:
    """α from prior(α) Π Φ(αzᵢ), a unified skew-normal. η is integrated out here."""
    factors = sun.Factors(
        jnp.append(prior.alpha0 * z, 0),
        jnp.append(prior.psi0 * z, prior.lambda0),
        jnp.append(count, 1),
    )
    guess = (was - prior.alpha0) / prior.psi0
    x = sun.draw(lambda attempt: uniforms(fork(stream, attempt), 3), factors, guess)
    return prior.alpha0 + prior.psi0 * x


def sweep(
    parameters: Array, stream: Array, gamma: Array, target: Target, births: Births, model: str
) -> Array:
    """The next (ξ, ω, α). `gamma` is a Gamma(`scale_shape`, 1) draw, cheaper made in bulk."""
    xi, omega, alpha = parameters
    places = births.weight.shape
    if model == "grouped":
        ages = draw_ages(fork(stream, 0), parameters, target, births)
        count, of_birth = births.weight, slice(None)
    else:
        # All births of a class have one age, so only η is drawn birth by birth.
        ages = 0.5 * (target.edges[1:] + target.edges[:-1])
        count, of_birth = target.births, births.age_class  # type: ignore[assignment]

    eta = draw_eta(uniforms(fork(stream, 1), *places), parameters, ages, of_birth)
    s = 1 / (1 + alpha * alpha)
    residual = ages[of_birth] - alpha * jnp.sqrt(s) * eta
    mean, k, scale = location_and_scale(residual, eta, births.weight, s, target.prior)
    omega = jnp.sqrt(scale / gamma)
    xi = mean + jnp.sqrt(k) * omega * quantile_above(uniforms(fork(stream, 2)), jnp.zeros(()))
    alpha = draw_shape(fork(stream, 3), (ages - xi) / omega, count, alpha, target.prior)
    return jnp.stack([xi, omega, alpha])


@kernel(**QUICK_TO_COMPILE)
def start(rows: tuple[Chain, Array]) -> Array:
    """Each chain's first (ξ, ω, α)."""
    return jax.vmap(starting_parameters)(*rows)


# The sums here are too short to gain from the YNNPACK library.
@kernel(**WIDE_VECTORS, xla_cpu_experimental_ynn_fusion_type="")
def advance(
    rows: tuple[Chain, Array], first: Array, count: Array, *, model: str, columns: int
) -> tuple[Array, Array]:
    """Run each chain for `count` blocks; `columns` must hold the births of each."""

    def run(chain: Chain, parameters: Array) -> tuple[Array, Array]:
        births = list_births(chain.target, columns)

        def step(now: Array, noise: tuple[Array, Array]) -> tuple[Array, Array]:
            now = sweep(now, *noise, chain.target, births, model)
            return now, jnp.append(now, 1)

        def block(now: Array, stream: Array) -> tuple[Array, Array]:
            gammas = jax.random.gamma(as_key(stream), scale_shape(chain.target), (BLOCK,))
            now, draws = lax.scan(step, now, (fork(stream, jnp.arange(BLOCK)), gammas))
            return now, draws.T

        return run_blocks(block, parameters, chain.stream, first, count)

    return jax.vmap(run)(*rows)
