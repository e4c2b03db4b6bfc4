"""What every method says about one population's surface of C cohorts and A ages."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.lib.stride_tricks import sliding_window_view


class Moments(NamedTuple):
    """Means and variances of the rates, and of the sums that demographers quote."""

    mean: Array
    """(C, A), NaN where the method has nothing to go on."""
    variance: Array
    """(C, A)"""
    cfr_covariance: Array
    """(C, reach + 1): entry [c, k] is Cov(CFR_c, CFR_{c+k})."""
    tfr_variance: Array
    """(C,): of the sum over the calendar year in which cohort c is at the last age. Only the
    first C − A + 1 of these years lie wholly on the surface."""


def exact(rates: Any, reach: int) -> Any:
    """The stacked moments of rates (P, C, A) that have no error."""
    shapes = (rates.shape, (*rates.shape[:2], reach + 1), rates.shape[:2])
    zeros: list[Any] = [np.zeros(shape) for shape in shapes]
    return Moments(rates, *zeros)


def with_noise(moments: Any, noise: np.ndarray) -> Any:
    """Stacked moments after adding independent errors of variance `noise` (P, C, A)."""
    own = np.zeros_like(moments.cfr_covariance)
    own[..., 0] = noise.sum(axis=2)
    return _plus(moments, noise, own, _by_year(noise))


def with_drift(moments: Any, drift: np.ndarray) -> Any:
    """Stacked moments after adding Σ_k z_k d_k, for standard normals z and `drift` (P, K, C, A)."""
    cfr, lags = drift.sum(axis=3), moments.cfr_covariance.shape[2]
    later = sliding_window_view(np.pad(cfr, ((0, 0), (0, 0), (0, lags - 1))), lags, axis=2)
    shared = np.einsum("pkc,pkcl->pcl", cfr, later)
    return _plus(moments, (drift**2).sum(axis=1), shared, (_by_year(drift) ** 2).sum(axis=1))


def _plus(moments: Any, *variances: np.ndarray) -> Any:
    return Moments(moments.mean, *(a + b for a, b in zip(moments[1:], variances, strict=True)))


def _by_year(cells: np.ndarray) -> np.ndarray:
    """Sums over the calendar year in which each cohort is at the last age."""
    cohorts, ages = cells.shape[-2:]
    cohort, age = np.arange(cohorts)[:, None] + np.arange(ages)[::-1], np.arange(ages)
    return np.where(cohort < cohorts, cells[..., np.minimum(cohort, cohorts - 1), age], 0).sum(-1)
