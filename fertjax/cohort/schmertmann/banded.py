"""Algebra on a precision matrix that links each cohort to the five on either side of it.

Q = U P Uᵀ, with P block-diagonal and U unit lower-triangular with five blocks under its
diagonal. Read as a model, cohort c given all later ones is

    θ_c ~ N(−G_c θ_{c+1..c+5}, P_c⁻¹),

so one pass forwards (`factorise`) and one backwards give means, draws and the band of Q⁻¹
(Takahashi's recursion), at a cost linear in the number of cohorts.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

LAGS = 5

CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
"""These halve the time to compile the scans here, and shorten their runs."""


class Band(NamedTuple):
    """A symmetric matrix over C cohorts of A ages, in which cohorts meet only at the same age."""

    within: Array
    """(C, A, A): the diagonal blocks."""
    between: Array
    """(C, 5, A): entry [c, k, a] links age a of cohorts c and c + k + 1."""


class Factor(NamedTuple):
    """Q = U P Uᵀ, and the forward half of solving Q θ = b."""

    root: Array
    """(C, A, A): upper-triangular R_c with P_c⁻¹ = R_c R_cᵀ."""
    gain: Array
    """(C, A, 5A): G_c."""
    offset: Array
    """(C, A): the solution is θ_c = offset_c − G_c θ_{c+1..c+5}."""


def factorise(band: Band, right: Array) -> Factor:
    """P_c = Q_cc − Σ_k L_ck L_ckᵀ and L_jc = (Q_jc − Σ_k L_jk L_ckᵀ) R_c, over k = c − 5 to c − 1.

    This is the block Cholesky factor of `band`, with the right-hand side (C, A) carried along.
    """
    ages = right.shape[1]
    eye = jnp.eye(ages, dtype=right.dtype)

    # On a CPU, XLA is fastest with a few wide products a @ b; the barrier keeps them in that form.
    def transposed(block: Array) -> Array:
        return lax.optimization_barrier(block.T)

    def eliminate(state: tuple, row: tuple) -> tuple[tuple, Factor]:
        # The rows of Lᵀ for the last two cohorts and the three before, from cohort c's column on.
        near, far, owed = state
        within, between, b = row
        taken = transposed(near[:, :ages]) @ near
        taken += _widen(transposed(far[:, :ages]) @ far, 2 * ages)
        lower = lax.linalg.cholesky((within - taken[:, :ages]).T, symmetrize_input=False)
        root = transposed(lax.linalg.triangular_solve(lower, eye, left_side=True, lower=True))
        links = (eye[:, None] * between).reshape(ages, -1)
        newest = transposed(root) @ (links - _widen(taken[:, ages:], ages))
        white = (b - owed[:ages]) @ root
        state = (
            jnp.concatenate([newest, _widen(near[:ages, ages:], ages)]),
            jnp.concatenate([near[ages:, ages:-ages], _widen(far[:-ages, ages:], ages)]),
            _widen(owed[ages:], ages) + white @ newest,
        )
        return state, Factor(root, root @ newest, root @ white)

    shapes = ((2 * ages, LAGS * ages), (3 * ages, 3 * ages), (LAGS * ages,))
    start = tuple(jnp.zeros(shape, right.dtype) for shape in shapes)
    return lax.scan(eliminate, start, (*band, right))[1]


def substitute(gain: Array, offset: Array) -> Array:
    """θ_c = offset_c − G_c θ_{c+1..c+5}, from the last cohort back; `offset` is (C, A, ...)."""
    ages = gain.shape[1]

    def step(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] - row[0] @ later
        return jnp.concatenate([value, later[:-ages]]), value

    start = jnp.zeros((LAGS * ages, *offset.shape[2:]), offset.dtype)
    return lax.scan(step, start, (gain, offset), reverse=True)[1]


def in_slots(gain: Array, cohort: Array) -> Array:
    """G_c with the block of each later cohort j at place j mod 5.

    The backward recursions keep their five cohorts in that order, so that each step overwrites one
    place and moves nothing. At the first cohort it is the natural order again.
    """
    ages, width = gain.shape
    start = (LAGS - 1 - cohort % LAGS) * ages
    return lax.dynamic_slice_in_dim(jnp.tile(gain, 2), start, width, axis=1)


def put(whole: Array, block: Array, cohort: Array, axis: int) -> Array:
    """`whole`, with `block` in the place of this cohort along an axis of five."""
    return lax.dynamic_update_slice_in_dim(whole, block, cohort % LAGS * block.shape[axis], axis)


def covariance_step(
    later: Array, root: Array, gain: Array, cohort: Array
) -> tuple[Array, Array, Array]:
    """Cov(θ_c, θ_{c+1..c+5}) = −G V and Var(θ_c) = R Rᵀ + G V Gᵀ, with V = Var(θ_{c+1..c+5}).

    Returns the next V, Var(θ_{c..c+4}), then the variance and the covariance. V, G and the
    covariance are ordered as by `in_slots`.
    """
    cross = -(gain @ later)
    own = root @ root.T - cross @ gain.T
    own = (own + own.T) / 2
    rows = put(cross, own, cohort, axis=1)
    return put(put(later, rows, cohort, axis=0), rows.T, cohort, axis=1), own, cross


def inverse_band(factor: Factor) -> Band:
    """The entries of Q⁻¹ at the places where Q has any."""
    count, ages, width = factor.gain.shape

    def step(later: Array, row: tuple) -> tuple[Array, Band]:
        root, gain, cohort = row
        later, own, cross = covariance_step(later, root, in_slots(gain, cohort), cohort)
        return later, Band(own, jnp.diagonal(cross.reshape(ages, LAGS, ages), axis1=0, axis2=2))

    start, cohorts = jnp.zeros((width, width), factor.gain.dtype), np.arange(count)
    within, between = lax.scan(step, start, (factor.root, factor.gain, cohorts), reverse=True)[1]
    slots = (cohorts[:, None] + 1 + np.arange(LAGS)) % LAGS
    return Band(within, between[cohorts[:, None], slots])


def _widen(values: Array, zeros: int) -> Array:
    return jnp.pad(values, [*[(0, 0)] * (values.ndim - 1), (0, zeros)])
