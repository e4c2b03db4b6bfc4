"""The model of `smooth` in plain dense algebra, to read beside the Kalman smoother."""

import numpy as np
from scipy.linalg import block_diag


def covariance(terms, basis, times, rho):
    """Of one unit's deviation, over year × class."""
    lasting, drifting, passing, cell = terms
    basis = np.eye(len(cell)) if basis is None else basis
    drift = rho ** np.abs(times[:, None] - times) / (1 - rho**2)
    in_time = [np.ones_like(drift), drift, np.eye(len(times))]
    smooth = sum(
        np.kron(over_years, basis @ each @ basis.T)
        for over_years, each in zip(in_time, (lasting, drifting, passing), strict=True)
    )
    return smooth + np.diag(np.tile(cell, len(times)))


def joint_covariance(found):
    """Of all log rates, over area × year × class, at the variances that were learnt."""
    total, unit = 0.0, np.arange(len(found.mean))
    for index, (level, terms) in enumerate(zip(found.levels, found.learnt, strict=True)):
        one = covariance(terms, None, found.times[: found.mean.shape[1]], found.rho)
        if index == 0:
            total += block_diag(*(scale * one for scale in found.scales))
        else:
            total += np.kron(unit[:, None] == unit, one)
        unit = None if level.parent is None else level.parent[unit]
    return total


def posterior(prior, precision, information):
    """Mean, covariance and log marginal likelihood under exp(h d − μ d²/2), less a constant."""
    system = np.eye(len(prior)) + prior * precision
    spread = np.linalg.solve(system, prior)
    mean = spread @ information
    return mean, spread, (information @ mean - np.linalg.slogdet(system)[1]) / 2
