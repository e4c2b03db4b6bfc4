"""The Gaussian posterior of one surface: precision K + VᵀΨ⁻¹V, mean solved against VᵀΨ⁻¹y.

`rates` and `women` are (C, A). A cell is observed where its rate is not NaN.
"""

import jax.numpy as jnp
from jax import Array, lax

from fertjax.cohort.models.moments import Moments
from fertjax.cohort.penalties import FREE
from fertjax.cohort.schmertmann import early_cohorts
from fertjax.cohort.schmertmann.banded import (
    Band,
    Factor,
    covariance_step,
    factorise,
    in_slots,
    put,
    substitute,
)
from fertjax.cohort.schmertmann.early_cohorts import Later


def sampling_variance(rates: Array, women: Array) -> Array:
    """Ψ = max(y (1 − y), 10⁻⁶) / W, and zero where nothing is observed."""
    seen = ~jnp.isnan(rates)
    y = jnp.where(seen, rates, 0)
    return jnp.where(seen, jnp.maximum(y * (1 - y), 1e-6) / jnp.where(seen, women, 1), 0)


def moments(prior: Band, rates: Array, women: Array, reach: int = 10) -> Moments:
    """Var(θ) = (K + VᵀΨ⁻¹V)⁻¹ and E(θ) = Var(θ) VᵀΨ⁻¹y.

    Covariances of completed fertility are found up to `reach` cohorts apart.
    """
    noise = sampling_variance(rates, women)
    system = _condition(prior, rates[FREE:], noise[FREE:])
    first, band, right = early_cohorts.set_aside(*system, rates[:FREE], noise[:FREE])
    factor = factorise(band, right)
    mean = substitute(factor.gain, factor.offset)
    later, variances = _variances(factor, reach)
    pairs = zip(
        (first.mean(mean), *early_cohorts.variances(first, later)), (mean, *variances), strict=True
    )
    return Moments(*(jnp.concatenate(pair) for pair in pairs))


def draw(prior: Band, rates: Array, women: Array, normals: Array) -> Array:
    """θ_c = offset_c − G_c θ_{c+1..c+5} + R_c z_c: draws (N, C, A) from standard normals z."""
    noise = sampling_variance(rates, women)
    factor = factorise(*_condition(prior, rates[FREE:], noise[FREE:]))
    shocks = jnp.einsum("cij,ncj->cin", factor.root, normals[:, FREE:])
    linked = substitute(factor.gain, factor.offset[..., None] + shocks)
    free = rates[:FREE] + jnp.sqrt(noise[:FREE]) * normals[:, :FREE]
    return jnp.concatenate([free, linked.transpose(2, 0, 1)], axis=1)


def _condition(prior: Band, rates: Array, noise: Array) -> tuple[Band, Array]:
    seen = ~jnp.isnan(rates)
    weight = seen / jnp.where(seen, noise, 1)
    within = prior.within + weight[:, None] * jnp.eye(rates.shape[1])
    return Band(within, prior.between), weight * jnp.where(seen, rates, 0)


def _variances(factor: Factor, reach: int) -> tuple[Later, tuple[Array, Array, Array]]:
    """Cov(θ_c, t) = −G_c Cov(θ_{c+1..c+5}, t), for any sum t over later cohorts.

    Carried along Takahashi's recursion, this gives the variances of totals at a linear cost too.
    """
    count, ages, width = factor.gain.shape

    def step(state: Later, row: tuple[Array, ...]) -> tuple[Later, tuple[Array, Array, Array]]:
        later, with_sums, year_variance = state
        root, gain, cohort = row
        gain = in_slots(gain, cohort)
        later, own, cross = covariance_step(later, root, gain, cohort)
        newest, with_cells = -(gain @ with_sums), put(cross, own, cohort, axis=1).T
        year_variance = _older(year_variance) + jnp.diag(own + 2 * _older(newest[:, :ages]))
        found = (jnp.diag(own), jnp.append(own.sum(), newest[:, ages:].sum(0)), year_variance[-1])
        with_sums = put(with_sums, newest, cohort, axis=0)
        with_years = _older(with_sums[:, :ages]) + with_cells
        with_cfr = jnp.concatenate([with_cells.sum(1, keepdims=True), with_sums[:, ages:]], axis=1)
        with_sums = jnp.concatenate([with_years, with_cfr[:, :-1]], axis=1)
        return Later(later, with_sums, year_variance), found

    shapes = ((width, width), (width, ages + reach), (ages,))
    start = Later(*(jnp.zeros(shape, factor.gain.dtype) for shape in shapes))
    return lax.scan(step, start, (factor.root, factor.gain, jnp.arange(count)), reverse=True)


def _older(by_age: Array) -> Array:
    """In the same calendar year, the cohort before is one year older."""
    return jnp.concatenate([jnp.zeros_like(by_age[..., :1]), by_age[..., :-1]], axis=-1)
