"""The ten cohorts that have no shape penalty, set aside one age at a time.

Nothing links their ages, so eliminating them takes A problems of 5 × 5 in place of five steps of
the block recursion, and leaves the later cohorts with a band of the same form.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.cohort.penalties import FREE, UNPENALISED
from fertjax.cohort.schmertmann.banded import LAGS, Band


class Early(NamedTuple):
    """At each age, θ_{1..10} ~ N(offset − gain θ_{11..15}, covariance), given the later cohorts."""

    offset: Array
    """(A, 10)"""
    gain: Array
    """(A, 10, 5)"""
    covariance: Array
    """(A, 10, 10)"""

    def mean(self, later: Array) -> Array:
        """(10, A), from the means (C − 10, A) of the later cohorts."""
        return self.offset.T - jnp.einsum("akj,ja->ka", self.gain, later[:LAGS])


class Later(NamedTuple):
    """Where the backward recursion stands at cohort c."""

    covariance: Array
    """(5A, 5A): of θ_{c..c+4}."""
    with_sums: Array
    """(5A, A + reach): of θ_{c..c+4} with the running sums. Those are, for each age of cohort c,
    that calendar year's total over cohorts c and later; then the CFR of cohorts c, c + 1, ..."""
    year_variance: Array
    """(A,): of the first A sums."""


def set_aside(band: Band, right: Array, free: Array, noise: Array) -> tuple[Early, Band, Array]:
    """Q̃ = Q_ll − Q_le Q_ee⁻¹ Q_el and b̃ = b_l − Q_le Q_ee⁻¹ b_e: the Schur complement.

    e is cohorts 6 to 10 and l the later ones; the first five are N(`free`, `noise`).
    """
    ages, first = right.shape[1], np.arange(LAGS)[:, None]
    linked = first + 1 + np.arange(LAGS)
    rows = jnp.zeros((ages, LAGS, 2 * LAGS), right.dtype)
    rows = rows.at[:, first, linked].set(band.between[:LAGS].transpose(2, 0, 1))
    own = jnp.diagonal(band.within[:LAGS], axis1=1, axis2=2).T[:, None] * np.eye(LAGS)
    lower = lax.linalg.cholesky((own + rows[..., :LAGS]).mT, symmetrize_input=False)
    eye = jnp.broadcast_to(jnp.eye(LAGS, dtype=right.dtype), lower.shape)
    root = lax.linalg.triangular_solve(lower, eye, left_side=True, lower=True)
    reaching, white = root @ rows[..., LAGS:], jnp.einsum("aij,ja->ai", root, right[:LAGS])

    taken = jnp.pad(reaching.mT @ reaching, ((0, 0), (0, 0), (0, LAGS)))
    on_diagonal = jnp.diagonal(taken, axis1=1, axis2=2).T[:, None] * np.eye(ages)
    rest = Band(
        band.within[LAGS:].at[:LAGS].add(-on_diagonal),
        band.between[LAGS:].at[:LAGS].add(-taken[:, first, linked].transpose(1, 2, 0)),
    )
    early = Early(
        jnp.concatenate([free.T, jnp.einsum("aij,ai->aj", root, white)], axis=1),
        jnp.pad(root.mT @ reaching, ((0, 0), (FREE, 0), (0, 0))),
        jnp.pad(root.mT @ root, ((0, 0), (FREE, 0), (FREE, 0)))
        + jnp.pad(noise.T, ((0, 0), (0, LAGS)))[:, None] * np.eye(UNPENALISED),
    )
    return early, rest, right[LAGS:].at[:LAGS].add(-jnp.einsum("aij,ai->ja", reaching, white))


def variances(early: Early, later: Later) -> tuple[Array, Array, Array]:
    """Var(Sθ_e) = S (Σ + G V Gᵀ) Sᵀ and Cov(Sθ_e, t) = −S G Cov(θ_l, t).

    Σ and G are `early`'s covariance and gain, V = Var(θ_l) for cohorts 11 to 15, S picks a cell,
    a cohort or a year, and t is a sum over later cells. The results are the early cohorts' rows
    of `variance`, `cfr_covariance` and `tfr_variance`.
    """
    ages, cohort = len(early.gain), np.arange(UNPENALISED)
    same_age = jnp.einsum("iaja->aij", later.covariance.reshape(LAGS, ages, LAGS, ages))
    cells = jnp.einsum("akk->ka", early.covariance + early.gain @ same_age @ early.gain.mT)

    # The sums over early cells: each cohort's own, then the year in which it is at the last age.
    age, other = np.arange(ages)[:, None], cohort[:, None, None]
    parts = np.broadcast_arrays(cohort == other, cohort + age == other + ages - 1)
    sums = np.concatenate(parts).astype(float)
    loading = -jnp.einsum("sak,akj->sja", sums, early.gain).reshape(len(sums), -1)
    among = jnp.einsum("sak,akl,tal->st", sums, early.covariance, sums)
    among += loading @ later.covariance @ loading.T
    onward = loading @ later.with_sums

    cfr = jnp.concatenate([among[cohort, :UNPENALISED], onward[cohort, ages:]], axis=1)
    lags = np.arange(onward.shape[1] - ages + 1)
    year, age_then = UNPENALISED + cohort, cohort + ages - 1 - UNPENALISED
    rest = 2 * onward[year, age_then] + later.year_variance[age_then]
    years = among[year, year] + jnp.where(age_then >= 0, rest, 0)
    return cells, cfr[cohort[:, None], cohort[:, None] + lags], years
