"""The published cohort model with dense NumPy, and with SciPy's banded LAPACK.

Both get a prior matrix that is already built. The dense one starts from arrays and gives the CFR
alone. The banded one starts from the table and gives the numbers of all four of fertjax's tables.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtrtri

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


def banded_tables(band: Floats, table: pd.DataFrame, year: int) -> dict[str, pd.DataFrame]:
    """`cohorts`, `rates`, `periods` and `differences` as of `year`, from a table of `VV` rates."""
    born, ages = np.arange(year - 54, year - 14), np.arange(15, 45)
    of_row, names = pd.factorize(table["population"])
    cohort, age = table["cohort"].to_numpy() - born[0], table["age"].to_numpy() - ages[0]
    kept = (cohort >= 0) & (age >= 0) & (age < len(ages)) & (table["year"].to_numpy() <= year)
    cells = np.full((2, len(names), len(born), len(ages)), np.nan)
    cells[:, of_row[kept], cohort[kept], age[kept]] = table[["rate", "exposure"]].to_numpy()[kept].T

    # Each row adds up cells: those of a cohort, then those of a year.
    years = np.arange(year - 10, year + 1)
    in_year = np.add.outer(born, ages).ravel() == years[:, None]
    sums = np.vstack([np.repeat(np.eye(len(born)), len(ages), axis=1), in_year])
    found = [banded_moments(band, *surface, sums) for surface in zip(*cells, strict=True)]
    mean, variance, covariance = map(np.array, zip(*found, strict=True))
    totals, own = np.nan_to_num(mean) @ sums.T, np.diagonal(covariance, axis1=1, axis2=2)
    count = len(born)
    cfr, shared = totals[:, :count], np.diagonal(covariance[:, :count, :count], 10, 1, 2)
    apart = own[:, 10:count] + own[:, : count - 10] - 2 * shared

    def tidy(name: str, values: Floats, variances: Floats, **keys: np.ndarray) -> pd.DataFrame:
        values, sd = values.ravel(), np.sqrt(variances.ravel())
        population = names.repeat(len(values) // len(names))
        labels = {key: np.tile(each, len(names)) for key, each in keys.items()}
        bounds = {"sd": sd, "lower": values - 1.645 * sd, "upper": values + 1.645 * sd}
        return pd.DataFrame({"population": population, **labels, name: values, **bounds})

    places = {"cohort": born.repeat(len(ages)), "age": np.tile(ages, count)}
    return {
        "cohorts": tidy("cfr", cfr, own[:, :count], cohort=born),
        "rates": tidy("rate", mean, variance, **places),
        "periods": tidy("tfr", totals[:, count:], own[:, count:], year=years),
        "differences": tidy("difference", cfr[:, 10:] - cfr[:, :-10], apart, cohort=born[10:]),
    }


def banded_moments(
    band: Floats, rates: Floats, women: Floats, sums: Floats
) -> tuple[Floats, Floats, Floats]:
    """The mean and variance of every cell, and the covariance of the `sums` of cells.

    LAPACK gives the factor L and the mean. It has no band of the inverse, so Takahashi's recursion
    runs on the blocks of L with BLAS, and so does L⁻¹ sumsᵀ, which is faster than by `dtbtrs`.
    """
    ages, free = rates.shape[1], FREE * rates.shape[1]
    weight, right = dense.data_precision(rates, women)
    band = band.copy(order="F")
    band[0] += weight[free:]
    factor = cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)
    mean = cho_solve_banded((factor, True), right[free:], check_finite=False)

    # columns[c] is the cohort's block of L, over the five blocks below it.
    width, count = len(factor) - 1, len(mean) // ages
    padded = np.zeros((count, ages, width + ages + 1))
    padded[..., : width + 1] = factor.T.reshape(count, ages, -1)
    step = padded.strides
    columns = as_strided(padded, (count, width + ages, ages), (step[0], step[2], step[1] - step[2]))
    roots = [dtrtri(column[:ages], lower=True)[0] for column in columns]

    white = np.vstack([sums[:, free:].T, np.zeros((width, len(sums)))])
    for first, root, column in zip(range(0, len(mean), ages), roots, columns, strict=True):
        own = white[first : first + ages] = root @ white[first : first + ages]
        white[first + ages : first + ages + width] -= column[ages:] @ own
    noise = 1 / np.where(weight[:free] > 0, weight[:free], np.inf)
    covariance = white.T @ white + sums[:, :free] * noise @ sums[:, :free].T

    later, spare, variances = np.zeros((width, width)), np.empty((width, width)), []
    for root, column in zip(roots[::-1], columns[::-1], strict=True):
        gain = (column[ages:] @ root).T
        cross = -gain @ later
        spare[:ages, :ages] = own = root.T @ root - cross @ gain.T
        spare[:ages, ages:], spare[ages:, :ages] = cross[:, :-ages], cross[:, :-ages].T
        spare[ages:, ages:] = later[:-ages, :-ages]
        later, spare = spare, later
        variances.append(own.diagonal())
    return np.append(rates[:FREE], mean), np.concatenate([noise, *variances[::-1]]), covariance
