"""Algebra on a precision matrix that links each cohort to the five on either side of it.

Q = U P Uᵀ, with P block-diagonal and U unit lower-triangular with five blocks under its
diagonal. Read as a model, cohort c given all later ones is

    θ_c ~ N(−G_c θ_{c+1..c+5}, P_c⁻¹),

so one pass forwards (`factorise`) and one backwards give means, draws and the band of Q⁻¹
(Takahashi's recursion), at a cost linear in the number of cohorts.
"""

from typing import NamedTuple

import jax.numpy as jnp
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

    # Products are all of the forms a @ b and a @ b.T, which XLA runs three times as fast on a CPU.
    def eliminate(state: tuple, row: tuple) -> tuple[tuple, Factor]:
        # earlier[k] is what is left of the Cholesky factor's column from k + 1 cohorts ago.
        earlier, owed = state
        within, between, b = row
        taken = [rest @ rest[:ages].T for rest in earlier]
        pivot = within - sum(each[:ages] for each in taken)
        below = (between[:, None] * eye).reshape(-1, ages)
        below -= sum(_lengthen(each[ages:], len(below)) for each in taken[:-1])
        lower = lax.linalg.cholesky(pivot.T, symmetrize_input=False)
        root = lax.linalg.triangular_solve(lower, eye, left_side=True, lower=True).T
        root = lax.optimization_barrier(root)
        newest = below @ root
        white = (b - owed[:ages]) @ root
        owed = _lengthen(owed[ages:], len(owed)) + newest @ white
        earlier = (newest, *(rest[ages:] for rest in earlier[:-1]))
        return (earlier, owed), Factor(root, root @ newest.T, root @ white)

    earlier = tuple(jnp.zeros(((LAGS - k) * ages, ages), right.dtype) for k in range(LAGS))
    start = (earlier, jnp.zeros(LAGS * ages, right.dtype))
    return lax.scan(eliminate, start, (*band, right))[1]


def substitute(gain: Array, offset: Array) -> Array:
    """θ_c = offset_c − G_c θ_{c+1..c+5}, from the last cohort back; `offset` is (C, A, ...)."""
    ages = gain.shape[1]

    def step(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        value = row[1] - row[0] @ later
        return jnp.concatenate([value, later[:-ages]]), value

    start = jnp.zeros((LAGS * ages, *offset.shape[2:]), offset.dtype)
    return lax.scan(step, start, (gain, offset), reverse=True)[1]


def covariance_step(later: Array, root: Array, gain: Array) -> tuple[Array, Array, Array]:
    """Cov(θ_c, θ_{c+1..c+5}) = −G V and Var(θ_c) = R Rᵀ + G V Gᵀ, with V = Var(θ_{c+1..c+5}).

    Returns the next V, Var(θ_{c..c+4}), then the variance and the covariance.
    """
    ages = len(root)
    cross = -(gain @ later)
    own = root @ root.T - cross @ gain.T
    own = (own + own.T) / 2
    kept = cross[:, :-ages]
    return jnp.block([[own, kept], [kept.T, later[:-ages, :-ages]]]), own, cross


def inverse_band(factor: Factor) -> Band:
    """The entries of Q⁻¹ at the places where Q has any."""
    _, ages, width = factor.gain.shape

    def step(later: Array, row: tuple[Array, Array]) -> tuple[Array, Band]:
        later, own, cross = covariance_step(later, *row)
        same_age = jnp.diagonal(cross.reshape(ages, LAGS, ages), axis1=0, axis2=2)
        return later, Band(own, same_age)

    start = jnp.zeros((width, width), factor.gain.dtype)
    return lax.scan(step, start, (factor.root, factor.gain), reverse=True)[1]


def _lengthen(values: Array, length: int) -> Array:
    return jnp.pad(values, [(0, length - len(values)), *[(0, 0)] * (values.ndim - 1)])
