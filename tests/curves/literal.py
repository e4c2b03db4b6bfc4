"""The curves as their sources print them, in SciPy."""

import numpy as np
from scipy import integrate, stats

from benchmarks.peers.scipy_curves import CURVES
from fertjax.curves.models.coale_trussell import CONTROL, NATURAL


def coale_trussell(x, K, a0, k, m):
    def marrying(t):
        u = (t - a0) / k - 6.06
        return 0.19465 / k * np.exp(-0.174 * u - np.exp(-0.2881 * u))

    def rate(age):
        if not (12 <= age < 50 and age > a0):
            return 0.0
        row = int(age) - 12
        married = integrate.quad(marrying, a0, age, epsabs=1e-13, epsrel=1e-13, limit=200)[0]
        return K * married * NATURAL[row] * np.exp(m * CONTROL[row])

    return np.array([rate(age) for age in x])


LITERAL = CURVES | {
    "gamma": lambda x, R, b, c, d: R * stats.gamma.pdf(x, b, d, c),
    "beta": lambda x, R, A, B, low, high: R * stats.beta.pdf(x, A, B, low, high - low),
    "skew_normal": lambda x, R, xi, omega, alpha: R * stats.skewnorm.pdf(x, alpha, xi, omega),
    "coale_trussell": coale_trussell,
    "brass": lambda x, R, s, w: R * stats.beta.pdf(x, 2, 3, s, w),
    "gompertz": lambda x, R, mu, s: R * stats.gumbel_r.pdf(x, mu, s),
}
