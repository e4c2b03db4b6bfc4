"""The Gaussian posterior of each unit's log rates, by a Kalman smoother over the years.

A unit is an area, a region or the standard. Its deviation from what lies above it is

    d(t) = B [u + v(t) + w(t)] + e(t),    v(t) = φ(t) v(t − 1) + √q(t) ε(t),

with u, ε and w normal with the covariances `lasting`, `drifting` and `passing`, and e independent
in each cell. Its data are a Gaussian likelihood exp(h d − μ d²/2) in each cell. The recursions are
those of the disturbance smoother (Durbin and Koopman, *Time Series Analysis by State Space
Methods*), on the state (u, v).

Inside the kernels, units lie along the last axis, so that small matrices vectorise across them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from fertjax.runtime.kernels import ONE_THREAD, kernel

# Precision added to every year's data, so that a year without any has a finite variance. The
# variance is later subtracted from itself, which only a diagonal one survives when it is huge.
_RIDGE, _DIAGONAL_RIDGE = 1e-3, 1e-7
# XLA's own loops take small products in half the time of its library, and compile sooner so.
_OPTIONS = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}


class Covariances(NamedTuple):
    """The four terms of a deviation. Leading axes, if any, are units."""

    lasting: Any
    """K × K."""
    drifting: Any
    """K × K, of one year's innovation."""
    passing: Any
    """K × K."""
    cell: Any
    """A variance for each age class."""


class Clock(NamedTuple):
    """The drift's step into each year, and the derivatives of log φ and q in log(−log ρ)."""

    decay: Any
    innovation: Any
    log_decay_slope: Any
    innovation_slope: Any


class Units(NamedTuple):
    """A batch for `posterior`."""

    precision: Any
    """μ: unit × year × class."""
    information: Any
    """h: unit × year × class."""
    covariances: Covariances
    measures: Any
    """Weights of the sums over classes whose variance is wanted: unit × year × sum × class."""


class Score(NamedTuple):
    """One half of the score of the marginal likelihood, which is (observed − expected)/2."""

    covariances: Covariances
    decay: Any


class Posterior(NamedTuple):
    """What `posterior` finds for each unit."""

    mean: Any
    """Of d: unit × year × class."""
    variance: Any
    """Of each class and then of each of the `measures`: unit × year × (class + sum)."""
    observed: Score
    expected: Score


class _Gains(NamedTuple):
    """The part of the filter that does not depend on h. The first axis is years."""

    noise: Array
    """R = (BᵀWB)⁻¹, where W = μ/(1 + μ τ²); a vector if B = I."""
    surprise: Array
    """F: the precision of the year's data, given earlier years."""
    gain: Array
    """G = P Hᵀ F, where H = [I I]."""
    with_drift: Array
    """The filtered covariance of the state with v."""


@kernel(**_OPTIONS, **ONE_THREAD)
def posterior(units: Units, basis: Array | None, clock: Clock, *, runs: int = 1) -> Posterior:
    """Means, variances and scores, in `runs` equal parts. A `basis` of None is the identity.

    Backwards from r = 0 and N = 0, with ν the filter's innovation:

        e = F ν − Gᵀ r      r ← Tᵀ (r + Hᵀ e)
        D = F + Gᵀ N G      N ← Tᵀ (N − N G H − Hᵀ Gᵀ N + Hᵀ D H) T

    The coefficients u + v + w have the mean y − R e and the covariance R − R D R. The score is
    e eᵀ − D for `passing`, and the blocks of r rᵀ − N for `lasting` and `drifting`.
    """
    if runs > 1:
        parts = jax.tree.map(lambda leaf: leaf.reshape(runs, -1, *leaf.shape[1:]), units)
        found = jax.lax.map(lambda part: posterior(part, basis, clock), parts)
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), found)
    precision, information, prior, measures = _units_last(units)
    kept = 1 / (1 + precision * prior.cell)
    weight, size = precision * kept, len(prior.lasting)
    gains = _filter(weight, prior, basis, clock)
    data = _noise_times(gains.noise, _project(basis, (information * kept)[:, :, None]))
    surprises, drifts = _innovations(data, gains, clock)

    def back(carry: Any, year: Any) -> Any:
        r, n, sums = carry
        now, surprise, drift, step = year
        outer = r * _t(r[size:])
        decay = (
            (outer * now.with_drift).sum((0, 1)) + (r[size:] * drift).sum((0, 1)),
            (n[:, size:] * now.with_drift).sum((0, 1)),
        )
        e = surprise - _times(_t(now.gain), r)
        x = _times(n, now.gain)
        d = _symmetric(now.surprise + _times(_t(now.gain), x))
        r = r + jnp.tile(e, (2, 1, 1))
        x = jnp.tile(x, (1, 2, 1))
        n = n - x - _t(x) + jnp.tile(d, (2, 2, 1))
        halves = ((r[size:] * _t(r[size:]), e * _t(e)), (n[size:, size:], d))
        sums = tuple(
            (of_v + step.innovation * v, slope + step.innovation_slope * v, of_w + w)
            for (of_v, slope, of_w), (v, w) in zip(sums, halves, strict=True)
        )
        carried = _transition(step.decay, size)
        spread = _noise_times(now.noise, _t(_noise_times(now.noise, d)))
        return (r * carried, n * carried * _t(carried), sums), (e, spread, decay)

    zero = jnp.zeros_like(prior.lasting)
    start = jnp.tile(zero[:, :1], (2, 1, 1)), jnp.tile(zero, (2, 2, 1)), ((zero,) * 3,) * 2
    years = (gains, surprises, drifts, clock)
    (r, n, sums), (e, spread, decays) = jax.lax.scan(back, start, years, reverse=True)

    fitted = _expand(basis, data - _noise_times(gains.noise, e))[:, :, 0]
    residual = information * kept - weight * fitted
    through = _project(basis, jnp.swapaxes(measures, 1, 2) * kept[:, :, None])
    if basis is None:
        of_class = gains.noise - jnp.moveaxis(jnp.diagonal(spread, axis1=1, axis2=2), -1, 1)
        covariance = jnp.eye(size)[..., None] * gains.noise[:, None] - spread
    else:
        covariance = gains.noise - spread
        of_class = jnp.einsum("akl,tkln->tan", basis[:, :, None] * basis[:, None], covariance)
    of_sum = (through * _times(covariance, through)).sum(1)
    of_sum += (measures**2 * (kept * prior.cell)[:, None]).sum(2)
    variance = jnp.concatenate([kept**2 * of_class + kept * prior.cell, of_sum], axis=1)

    lasting = r[:size] * _t(r[:size]), n[:size, :size]
    cell = (residual**2).sum(0), (weight - weight**2 * of_class).sum(0)
    into_next = jnp.append(clock.log_decay_slope[1:], 0.0)
    observed, expected = (
        Score(Covariances(u, v, w, c), 2 * into_next @ decay + (slope * prior.drifting).sum((0, 1)))
        for u, (v, slope, w), c, decay in zip(lasting, sums, cell, decays, strict=True)
    )
    mean = fitted + prior.cell * residual
    return _units_first(Posterior(mean, jnp.maximum(variance, 0), observed, expected))


class Chances(NamedTuple):
    """A batch for `errors`."""

    precision: Any
    covariances: Covariances
    normals: Any
    """Independent standard normals: unit × `normals_needed` × draw."""


def normals_needed(years: int, classes: int, size: int) -> int:
    """For one draw of one unit with `size` coefficients: u, and each year's ε, w, e and z."""
    return size + 2 * years * (size + classes)


@kernel(**_OPTIONS, **ONE_THREAD)
def errors(units: Chances, basis: Array | None, clock: Clock) -> Array:
    """Draws of d minus its posterior mean: unit × year × class × draw.

    Each is d⁺ − E[d | h⁺], where d⁺ is drawn from the prior and h⁺ = μ d⁺ + √μ z.
    """
    (years, classes), size = units.precision.shape[1:], units.covariances.lasting.shape[1]
    z = _units_last(units.normals).astype(float)
    yearly = z[size:].reshape(years, -1, *z.shape[1:])
    z_v, z_w, z_e, z_h = jnp.split(yearly, [size, 2 * size, 2 * size + classes], axis=1)
    jitter = 1e-14 * jnp.eye(size)
    roots = _units_last([jnp.linalg.cholesky(each + jitter) for each in units.covariances[:3]])
    precision, prior = _units_last((units.precision, units.covariances))

    def drift(v: Array, year: Any) -> tuple[Array, Array]:
        step, shock = year
        v = step.decay * v + jnp.sqrt(step.innovation) * _times(roots[1], shock)
        return v, v

    _, v = jax.lax.scan(drift, jnp.zeros_like(z_v[0]), (clock, z_v))
    smooth = _times(roots[0], z[:size]) + v + _times(roots[2], z_w)
    cell, mu = prior.cell[:, None], precision[:, :, None]
    truth = _expand(basis, smooth) + jnp.sqrt(cell) * z_e
    kept = 1 / (1 + mu * cell)
    information = kept * (mu * truth + jnp.sqrt(mu) * z_h)

    gains = _filter((mu * kept)[:, :, 0], prior, basis, clock)
    data = _noise_times(gains.noise, _project(basis, information))
    surprises, _ = _innovations(data, gains, clock)

    def back(r: Array, year: Any) -> tuple[Array, Array]:
        gain, surprise, decay = year
        e = surprise - _times(_t(gain), r)
        return (r + jnp.tile(e, (2, 1, 1))) * _transition(decay, size), e

    start = jnp.zeros((2 * size, *z.shape[1:]))
    _, e = jax.lax.scan(back, start, (gains.gain, surprises, clock.decay), reverse=True)
    fitted = _expand(basis, data - _noise_times(gains.noise, e))
    return _units_first(truth - fitted - cell * (information - mu * kept * fitted))


def _filter(weight: Array, prior: Covariances, basis: Array | None, clock: Clock) -> _Gains:
    """F = (H P Hᵀ + Σ_w + R)⁻¹, G = P Hᵀ F and P ← P − G H P, year by year."""
    size = len(prior.lasting)
    identity, zero = jnp.eye(size)[..., None], jnp.zeros_like(prior.lasting)

    def blocks(first: Array, second: Array) -> Array:
        return jnp.concatenate([jnp.hstack([first, zero]), jnp.hstack([zero, second])])

    def forward(state: Array, year: Any) -> tuple[Array, _Gains]:
        seen, step = year
        noise = 1 / (seen + _DIAGONAL_RIDGE) if basis is None else _inverse(seen)
        carried = _transition(step.decay, size)
        state = state * carried * _t(carried) + step.innovation * shock
        with_data = state[:, :size] + state[:, size:]
        spread = with_data[:size] + with_data[size:] + prior.passing
        surprise = _inverse(spread + (identity * noise if basis is None else noise))
        gain = _times(with_data, surprise)
        # Over many years, rounding would grow into a matrix that is no covariance.
        state = _symmetric(state - _times(gain, _t(with_data)))
        return state, _Gains(noise, surprise, gain, state[:, size:])

    if basis is not None:
        pairs = basis[:, :, None] * basis[:, None]
        weight = jnp.einsum("akl,tan->tkln", pairs, weight) + _RIDGE * identity
    shock = blocks(zero, prior.drifting)
    return jax.lax.scan(forward, blocks(prior.lasting, zero), (weight, clock))[1]


def _innovations(data: Array, gains: _Gains, clock: Clock) -> tuple[Array, Array]:
    """F ν and the filtered mean of v, where ν = y − H a and a ← a + G ν."""
    size = data.shape[1]

    def forward(state: Array, year: Any) -> Any:
        seen, surprise, gain, decay = year
        state = state * _transition(decay, size)
        innovation = seen - state[:size] - state[size:]
        state = state + _times(gain, innovation)
        return state, (_times(surprise, innovation), state[size:])

    start = jnp.zeros((2 * size, *data.shape[2:]))
    return jax.lax.scan(forward, start, (data, gains.surprise, gains.gain, clock.decay))[1]


def _transition(decay: Array, size: int) -> Array:
    """The diagonal of T, as a column."""
    return jnp.where(jnp.arange(2 * size) < size, 1.0, decay)[:, None, None]


def _project(basis: Array | None, by_class: Array) -> Array:
    return by_class if basis is None else jnp.einsum("ak,tadn->tkdn", basis, by_class)


def _expand(basis: Array | None, coefficients: Array) -> Array:
    return coefficients if basis is None else jnp.einsum("ak,tkdn->tadn", basis, coefficients)


def _noise_times(noise: Array, matrix: Array) -> Array:
    return noise[..., None, :] * matrix if noise.ndim < matrix.ndim else _times(noise, matrix)


def _t(matrix: Array) -> Array:
    return jnp.swapaxes(matrix, -2, -3)


def _symmetric(matrix: Array) -> Array:
    return (matrix + _t(matrix)) / 2


def _times(a: Array, b: Array) -> Array:
    """The matrix product for each unit."""
    if a.shape[-1] == 1:
        return (a[..., 0] @ b[..., 0])[..., None]
    return (a[..., None, :] * b[..., None, :, :, :]).sum(-3)


def _inverse(matrix: Array) -> Array:
    """Of a positive definite matrix for each unit, by the sweep operator.

    LAPACK would leave its threads spinning on the cores that the next kernel needs.
    """
    size = len(matrix)

    def sweep(k: Any, m: Array) -> Array:
        here = (jnp.arange(size) == k)[:, None]
        row = jax.lax.dynamic_index_in_dim(m, k, keepdims=False)
        pivot = jax.lax.dynamic_index_in_dim(row, k, keepdims=False)
        row = jnp.where(here, -1.0, row)
        return jnp.where(here[None] | here[:, None], 0.0, m) - row[:, None] * row * (1 / pivot)

    return -jax.lax.fori_loop(0, size, sweep, matrix)


def _units_last(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), tree)


def _units_first(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), tree)
