"""The published cohort model with dense NumPy, and with SciPy's banded LAPACK.

Both start from arrays and a prior matrix that is already built; neither pays for tables.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from tests.cohort import dense

Floats = NDArray[np.float64]

FREE = 5
"""The first cohorts have no prior; leaving them out also leaves out their gaps."""


def dense_forecast(prior: Floats, rates: Floats, women: Floats) -> Floats:
    """CFR and its standard deviation from one 1,200 × 1,200 inverse."""
    # Any value will do in a gap that would make the system singular: no other cohort sees it.
    rates, women = rates.copy(), np.nan_to_num(women, nan=1)
    rates[:FREE] = np.nan_to_num(rates[:FREE])
    mean, covariance = dense.posterior(prior, rates, women)
    return np.array([mean.sum(axis=1), np.sqrt(np.einsum("cacb->c", covariance))])[:, FREE:]


def dense_weights(parts: list, targets: Floats, nullity: int, steps: int) -> Floats:
    """The published iteration, with one eigendecomposition a step."""
    weights = np.ones(len(targets))
    for _ in range(steps):
        weights *= dense.traces(parts, weights, nullity) / targets
    return weights


def as_band(prior: Floats, ages: int) -> Floats:
    """LAPACK's lower band storage of the prior, without the free cohorts."""
    linked = prior[FREE * ages :, FREE * ages :]
    return np.asfortranarray([np.pad(np.diag(linked, -k), (0, k)) for k in range(5 * ages + 1)])


def banded_forecast(band: Floats, rates: Floats, women: Floats) -> Floats:
    """CFR and its standard deviation. LAPACK has no band of the inverse, so rates get no sd."""
    weight, right = dense.data_precision(rates[FREE:], women[FREE:])
    band, ages = band.copy(order="F"), rates.shape[1]
    band[0] += weight
    factor = cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)
    mean = cho_solve_banded((factor, True), right, check_finite=False).reshape(-1, ages)
    variances = []
    for start in range(0, len(right), ages):
        # The solution is zero before the cohort's own cells.
        ones = (np.arange(len(right) - start) < ages).astype(float)[:, None]
        variances.append(np.sum(dtbtrs(factor[:, start:], ones, uplo="L")[0] ** 2))
    return np.array([mean.sum(axis=1), np.sqrt(variances)])
