"""The Gibbs sampler of the continuous model in NumPy, vectorised over chains and births."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

XI0, KAPPA, A, B, PSI0 = 25.0, 4.0, 2.0, 50.0, 5.0


def run(ages: np.ndarray, births: np.ndarray, start: np.ndarray, sweeps: int) -> np.ndarray:
    """Draws (sweep, 3, chain) under the weak prior, from whole births (chain, age).

    Every chain has the same number of births. Whatever is the same for all births of one age is
    worked out once.
    """
    random = np.random.default_rng(0)
    chains, n = len(births), int(births[0].sum())
    repeats = births.astype(int).ravel()
    v = np.repeat(np.tile(ages, chains), repeats).reshape(chains, n)
    xi, omega, alpha = start
    draws = np.empty((sweeps, 3, chains))
    for sweep in range(sweeps):
        s = 1 / (1 + alpha**2)
        delta = (alpha * np.sqrt(s))[:, None]
        mass = ndtr(alpha[:, None] * (ages - xi[:, None]) / omega[:, None])
        eta = random.random((chains, n))
        eta *= np.repeat(mass.ravel(), repeats).reshape(chains, n)
        ndtri(eta, out=eta)
        eta *= -(omega * np.sqrt(s))[:, None]
        eta += delta * (v - xi[:, None])

        residual = v - delta * eta
        total, divisor = residual.sum(1), n * KAPPA + s
        m = (KAPPA * total + s * XI0) / divisor
        squares = np.einsum("ij,ij->i", residual, residual) - 2 * m * total + n * m * m
        scale = B + (squares / s + np.einsum("ij,ij->i", eta, eta) + (m - XI0) ** 2 / KAPPA) / 2
        omega = np.sqrt(scale / random.standard_gamma(A + n, chains))
        xi = m + np.sqrt(KAPPA * s / divisor) * omega * random.standard_normal(chains)
        alpha = _draw_shape((ages - xi[:, None]) / omega[:, None], births, alpha, random)
        draws[sweep] = xi, omega, alpha
    return draws


def _draw_shape(
    z: np.ndarray, births: np.ndarray, alpha: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Exact rejection under two tangents, one on each side of the mode."""

    def local(x: np.ndarray, rows: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, ...]:
        t = x[:, None] * z[rows]
        log_cdf, pull = log_ndtr(t), births[rows] * z[rows]
        ratio = np.exp(-t * t / 2 - log_cdf) / np.sqrt(2 * np.pi)
        value = (births[rows] * log_cdf).sum(1) - x * x / (2 * PSI0**2)
        curvature = (pull * z[rows] * ratio * (t + ratio)).sum(1) + 1 / PSI0**2
        return value, (pull * ratio).sum(1) - x / PSI0**2, curvature

    for _ in range(50):
        _, slope, curvature = local(alpha)
        alpha = alpha + slope / curvature
        if (slope**2 < 0.25 * curvature).all():
            break
    sd = curvature**-0.5
    (left, rise, _), (right, fall, _) = local(alpha - sd), local(alpha + sd)
    run = (right - left - 2 * sd * fall) / (rise - fall)
    corner, peak = alpha - sd + run, left + rise * run
    waiting = np.arange(len(alpha))
    while len(waiting):
        side, depth, test = random.random((3, len(waiting)))
        up, down = rise[waiting], fall[waiting]
        x = corner[waiting] + np.log(depth) / np.where(side * (up - down) < up, down, up)
        accepted = np.log(test * depth) + peak[waiting] < local(x, waiting)[0]
        alpha[waiting[accepted]] = x[accepted]
        waiting = waiting[~accepted]
    return alpha
