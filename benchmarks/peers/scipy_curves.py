"""Ten curves in NumPy, fitted one schedule at a time by SciPy from one moment-based start.

As a script: python benchmarks/peers/scipy_curves.py asfrRR.txt USA fits.csv
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import betaln, gammaln, ndtr

Array = np.ndarray


def hadwiger(x: Array, a: float, b: float, c: float) -> Array:
    return a * b / c * (c / x) ** 1.5 * np.exp(-b * b * (c / x + x / c - 2))


def hadwiger_mixture(x: Array, *p: float) -> Array:
    a, m, b1, b2, c1, c2 = p
    return m * hadwiger(x, a, b1, c1) + (1 - m) * hadwiger(x, a, b2, c2)


def gamma(x: Array, R: float, b: float, c: float, d: float) -> Array:
    t = np.maximum(x - d, 1e-300)
    return (x > d) * R * np.exp((b - 1) * np.log(t) - t / c - gammaln(b) - b * np.log(c))


def beta(x: Array, R: float, A: float, B: float, low: float, high: float) -> Array:
    t = np.clip((x - low) / (high - low), 1e-300, 1 - 1e-16)
    density = np.exp((A - 1) * np.log(t) + (B - 1) * np.log1p(-t) - betaln(A, B))
    return ((x > low) & (x < high)) * R * density / (high - low)


def pk1(x: Array, c: float, mu: float, before: float, after: float) -> Array:
    return c * np.exp(-(((x - mu) / np.where(x <= mu, before, after)) ** 2))


def pk2(x: Array, *p: float) -> Array:
    c1, c2, mu1, mu2, s1, s2 = p
    return c1 * np.exp(-(((x - mu1) / s1) ** 2)) + c2 * np.exp(-(((x - mu2) / s2) ** 2))


def pk3(x: Array, *p: float) -> Array:
    c1, c2, mu1, mu2, s11, s12, s2 = p
    return pk1(x, c1, mu1, s11, s12) + c2 * np.exp(-(((x - mu2) / s2) ** 2))


def quadratic_spline(x: Array, R: float, alpha: float, P: float, H: float) -> Array:
    rise, h = max(P - alpha, 1e-3), max(H - P, 1e-3)
    W = min(0.75, 0.25 + 0.025 * rise)
    end = min(max(50, H + h / 3), H + 3 * h)
    L = end - H
    c3 = (1 / h - 1 / L) / (h + L)
    c2, c4 = -2 / (3 * h * h) - c3 / 3, 2 / (3 * L * L) - c3 / 3
    first = 1 / (W * rise**2)
    second = -first / (1 - W)
    theta = np.array([first, second, c2 - first - second, c3 - c2, c4 - c3])
    knots = np.array([alpha, alpha + W * rise, P, (P + H) / 2, (H + end) / 2])
    return (x < end) * R * (np.maximum(x[:, None] - knots, 0) ** 2 @ theta)


def fgsn(x: Array, R: float, xi: float, omega: float, alpha: float, beta: float = 0) -> Array:
    z = (x - xi) / omega
    return R / omega * np.sqrt(2 / np.pi) * np.exp(-z * z / 2) * ndtr(z * (alpha + beta * z * z))


CURVES: dict[str, Callable[..., Array]] = {
    function.__name__: function
    for function in (hadwiger, hadwiger_mixture, gamma, beta, pk1, pk2, pk3, quadratic_spline, fgsn)
} | {"skew_normal": fgsn}

LEVEL, PEAK, AGE, SPREAD, SHARP, SLANT = (
    (1e-12, 15),
    (0, 1),
    (10, 60),
    (1, 40),
    (0.5, 20),
    (-30, 30),
)
BOXES = {
    "hadwiger": [LEVEL, SHARP, AGE],
    "hadwiger_mixture": [LEVEL, (0, 1), SHARP, SHARP, AGE, AGE],
    "gamma": [LEVEL, (1, 200), (0.1, 20), (0, 25)],
    "beta": [LEVEL, (1, 100), (1, 100), (0, 25), (35, 100)],
    "pk1": [PEAK, AGE, SPREAD, SPREAD],
    "pk2": [PEAK, PEAK, AGE, AGE, SPREAD, SPREAD],
    "pk3": [PEAK, PEAK, AGE, AGE, SPREAD, SPREAD, SPREAD],
    "quadratic_spline": [PEAK, (0, 25), (15, 45), (18, 55)],
    "skew_normal": [LEVEL, (0, 70), (1, 60), SLANT],
    "fgsn": [LEVEL, (0, 70), (1, 60), SLANT, SLANT],
}


def moment_start(model: str, x: Array, rates: Array) -> Array:
    """What one would read off the schedule, moved just inside the box."""
    tfr, peak, mode = rates.sum(), rates.max(), x[rates.argmax()]
    mean = x @ rates / tfr
    sd = np.sqrt((x - mean) ** 2 @ rates / tfr)
    a, b = tfr / np.sqrt(np.pi), mean / (sd * np.sqrt(2))
    early, late = mean - 0.7 * sd, mean + 0.5 * sd
    size = ((mean - 12) * (56 - mean) / sd**2 - 1) / 44
    start = {
        "hadwiger": [a, b, mean],
        "hadwiger_mixture": [a, 0.4, 1.3 * b, 1.3 * b, early, late],
        "gamma": [tfr, ((mean - 12) / sd) ** 2, sd**2 / (mean - 12), 12],
        "beta": [tfr, size * (mean - 12), size * (56 - mean), 12, 56],
        "pk1": [peak, mode, 1.4 * sd, 1.4 * sd],
        "pk2": [0.6 * peak, 0.7 * peak, early, late, sd, 1.2 * sd],
        "pk3": [0.6 * peak, 0.7 * peak, early, late, sd, sd, 1.2 * sd],
        "quadratic_spline": [peak, min(14, mode - 2), mode, max(mean + sd, mode + 2)],
        "skew_normal": [tfr, mean - 0.7 * sd, 1.2 * sd, 1],
        "fgsn": [tfr, mean - 0.7 * sd, 1.2 * sd, 1, 0],
    }[model]
    lower, upper = np.transpose(BOXES[model])
    return np.clip(start, lower + 1e-6, upper - 1e-6)


def fit(table: pd.DataFrame) -> pd.DataFrame:
    """The SSR of each model for each schedule of a table with population, year, age and rate.

    With a column `width`, a group of ages is compared with the mean of the curve over its years.
    """
    rows = []
    for (population, year), schedule in table.dropna(subset="rate").groupby(["population", "year"]):
        x, rates = schedule["age"].to_numpy() + 0.5, schedule["rate"].to_numpy()
        by_year, means = rates, None
        if "width" in schedule and (widths := schedule["width"].to_numpy()).max() > 1:
            x = np.concatenate([np.arange(w) + first for first, w in zip(x, widths, strict=True)])
            by_year, means = np.repeat(rates, widths), np.repeat(np.diag(1 / widths), widths, 1)
        for model, curve in CURVES.items():
            found = least_squares(
                _residuals,
                moment_start(model, x, by_year),
                bounds=np.transpose(BOXES[model]),
                args=(curve, x, rates, means),
            )
            rows.append((population, year, model, 2 * found.cost))
    return pd.DataFrame(rows, columns=["population", "year", "model", "ssr"])


def _residuals(
    params: Array, curve: Callable[..., Array], x: Array, rates: Array, means: Array | None
) -> Array:
    return (curve(x, *params) if means is None else means @ curve(x, *params)) - rates


if __name__ == "__main__":
    file, code, out = sys.argv[1:]
    pooled = pd.read_csv(file, sep=r"\s+", skiprows=3, names=["population", "year", "age", "rate"])
    one = pooled[pooled["population"] == code]
    fit(one.assign(age=one["age"].str.strip("+-").astype(int))).to_csv(out, index=False)
