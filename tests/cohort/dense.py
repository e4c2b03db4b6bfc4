"""The published model, written out literally with dense NumPy. It uses nothing of fertjax."""

import numpy as np


def surface(table, cohorts, ages=range(15, 45), column="rate", until=np.inf):
    """Cohorts by ages, from the single ages of one population; NaN where not observed."""
    if "year" in table:
        table = table.assign(cohort=table["year"] - table["age"])
    else:
        table = table.assign(year=table["cohort"] + table["age"] + 1)
    wide = table[table["year"] <= until].pivot(index="cohort", columns="age", values=column)
    return wide.reindex(index=cohorts, columns=ages).to_numpy(copy=True)


def slope_residual(now, before):
    """`before[k]` is the rate k + 1 cohorts earlier."""
    slope = (10 * before[0] - before[1] - 2 * before[2] - 3 * before[3] - 4 * before[4]) / 30
    return now - before[0] - slope


def learn(history, components=3):
    """X, M Ω⁺ M and the two mean squares, from an array of population × cohort × age."""
    ages = history.shape[2]
    schedules = history.reshape(-1, ages)
    schedules = schedules[~np.isnan(schedules).any(axis=1)].T
    basis = np.linalg.svd(schedules, full_matrices=False)[0][:, :components]
    away = np.eye(ages) - basis @ basis.T
    residuals = away @ schedules
    values, vectors = np.linalg.eigh(residuals @ residuals.T / residuals.shape[1])
    inverse = vectors[:, components:] / values[components:] @ vectors[:, components:].T
    slopes = slope_residual(history[:, 5:], [history[:, 5 - k : -k] for k in range(1, 6)])
    squares = [np.nanmean(each**2, axis=(0, 1)) for each in (np.diff(history, axis=1), slopes)]
    return basis, away @ inverse @ away, np.array(squares)


def penalties(shape, variances, cohorts):
    """Each K_j, as the cells that it touches and its block on them."""
    ages = len(shape)
    cells, eye = np.arange(cohorts * ages).reshape(cohorts, ages), np.eye(cohorts)
    found = [(cells[cohort], shape) for cohort in range(10, cohorts)]
    before = [eye[10 - k : -k] for k in range(1, 6)]
    residuals = (eye[10:] - before[0], slope_residual(eye[10:], before))
    for rows, by_age in zip(residuals, variances, strict=True):
        found += [(cells[:, age], rows.T @ rows / by_age[age]) for age in range(ages)]
    return found


def precision(parts, weights):
    size = max(cells.max() for cells, _ in parts) + 1
    total = np.zeros((size, size))
    for (cells, block), weight in zip(parts, weights, strict=True):
        total[np.ix_(cells, cells)] += weight * block
    return total


def traces(parts, weights, nullity):
    """trace(K_j K⁺), through an eigendecomposition of K."""
    values, vectors = np.linalg.eigh(precision(parts, weights))
    inverse = vectors[:, nullity:] / values[nullity:] @ vectors[:, nullity:].T
    return np.array([np.sum(block * inverse[np.ix_(cells, cells)]) for cells, block in parts])


def data_precision(rates, women):
    """The diagonal of VᵀΨ⁻¹V, and VᵀΨ⁻¹y."""
    weight = np.nan_to_num(women / np.maximum(rates * (1 - rates), 1e-6)).ravel()
    return weight, weight * np.nan_to_num(rates).ravel()


def posterior(prior, rates, women):
    """The mean (C, A) and the covariance (C, A, C, A)."""
    weight, right = data_precision(rates, women)
    covariance = np.linalg.inv(prior + np.diag(weight))
    return (covariance @ right).reshape(rates.shape), covariance.reshape(rates.shape * 2)
