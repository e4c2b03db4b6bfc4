"""Posterior moments by quadrature, from SciPy and the model's definition alone.

For each α on a lattice that is refined around the mass, a two-dimensional trapezoid rule covers
θ = (ξ − 25)/ω and τ = 1/ω, stretched about their mode.
"""

import numpy as np
from scipy import special, stats

PRIORS = {"weak": (25, 4, 2, 50, 0, 5, 0), "griggio": (18, 100, 3, 7000, 0, 100, 1)}


def log_class_probability(low, high, alpha):
    low, high, alpha = np.broadcast_arrays(low, high, alpha)
    sign = np.where(low > 0, -1, 1)
    owen = special.owens_t(high, alpha) - special.owens_t(low, alpha)
    p = sign * (special.ndtr(sign * high) - special.ndtr(sign * low)) - 2 * owen
    result, far = np.log(np.maximum(p, 1e-300)), p < 1e-7
    # Where the difference cancels, integrate from the class's denser end until nothing is left.
    low, high, alpha = low[far], high[far], alpha[far]
    at_low, at_high = _log_density(low, alpha), _log_density(high, alpha)
    start, way = np.where(at_low > at_high, low, high), np.where(at_low > at_high, 1, -1)
    curvature = 1 + alpha**2 * (alpha * start <= 0)
    length = np.minimum(high - low, 30 / (np.abs(start) * curvature + 3 * np.sqrt(curvature)))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    z = start[:, None] + (way * length)[:, None] * (nodes + 1) / 2
    top = np.maximum(at_low, at_high)
    total = np.exp(_log_density(z, alpha[:, None]) - top[:, None]) @ weights
    result[far] = top + np.log(total * length / 2)
    return result


def _log_density(z, alpha):
    return np.log(2 / np.pi) / 2 - z * z / 2 + special.log_ndtr(alpha * z)


def _log_posterior(theta, tau, slant, table, model, prior):
    """The log density of (θ, τ, asinh α), and the rate of the TFR's gamma law."""
    xi0, kappa, a, b, alpha0, psi0, lambda0 = prior
    table = table if model == "poisson" else table[table["births"] > 0]
    age, width, births = (table[name].to_numpy(float) for name in ("age", "width", "births"))
    omega = 1 / np.abs(tau)
    xi, alpha, rate = 25 + theta * omega, np.sinh(slant) + 0 * tau, np.ones_like(tau)
    low = (age - xi[..., None]) / omega[..., None]
    high = low + width / omega[..., None]
    if model == "continuous":
        log_p = _log_density((low + high) / 2, alpha[..., None]) - np.log(omega)[..., None]
    else:
        log_p = log_class_probability(low, high, alpha[..., None])
    value = log_p @ births
    if model == "poisson":
        rate = 0.1 + np.exp(log_p) @ (table["exposure"].to_numpy() / width)
        value -= (1 + births.sum()) * np.log(rate)
    value += stats.norm.logpdf(xi, xi0, np.sqrt(kappa) * omega)
    value += stats.invgamma.logpdf(omega**2, a, scale=b) + 4 * np.log(omega)
    value += _log_density((alpha - alpha0) / psi0, lambda0) + np.log(np.cosh(slant))
    return np.where(tau > 0, value, -np.inf), rate


def _modes(density, slant, point):
    """Newton's method at every slant: modes, their heights, and roots of the inverse Hessians."""
    shifts, h = np.array([[i, j] for i in (-1, 0, 1) for j in (-1, 0, 1)]).T, 0.1
    point, value, step = point.copy(), np.full(len(slant), -np.inf), np.zeros_like(point)
    root, gain = np.diag([1e-3, 3e-5]) / np.cosh(slant / 2)[:, None, None], np.ones(len(slant))
    rows = np.arange(len(slant))
    for _ in range(200):
        tried = point[rows] + step[rows]
        f = density(*(tried[..., None] + h * root[rows] @ shifts).swapaxes(0, 1), slant[rows, None])
        better = (f[:, 4] > value[rows] - 1e-6) & np.isfinite(f).all(1)
        step[rows] /= 3
        gain[rows] /= 3
        rows, f, tried = rows[better], f[better].T, tried[better]
        slope = np.transpose([f[7] - f[1], f[5] - f[3]])[..., None] / (2 * h)
        cross = (f[2] + f[6] - f[0] - f[8]) / 4
        second = np.transpose([[2 * f[4] - f[1] - f[7], cross], [cross, 2 * f[4] - f[3] - f[5]]])
        sizes, axes = np.linalg.eigh(second / h**2)
        change = axes / np.sqrt(np.maximum(np.abs(sizes), 1e-6))[:, None]
        root[rows], slope = root[rows] @ change, change.mT @ slope
        point[rows], value[rows], step[rows] = tried, f[4], (root[rows] @ slope)[..., 0]
        # Differences on the wrong scale can be all rounding, so the root must settle as well.
        unsettled = ((np.abs(sizes) < 0.25) | (np.abs(sizes) > 4)).any(1)
        gain[rows] = (slope**2).sum((1, 2)) + 0.01 * unsettled
        rows = np.flatnonzero(gain > np.maximum(1e-3, 1e-4 * (value.max() - value)))
        if not len(rows):
            break
    return point, value, root


def weights_on_a_grid(xi, omega, slant, table, model, prior):
    """The posterior (ξ, ω, asinh α) on a grid; it needs no mode, so none can be missed."""
    x, tau, y = np.meshgrid(xi, 1 / omega, slant, indexing="ij")
    value = _log_posterior((x - 25) * tau, tau, y, table, model, PRIORS[prior])[0]
    cells = np.einsum("i,j,k", *map(np.gradient, (xi, omega, slant)))
    return special.softmax(value + np.log(cells * tau**3))


def posterior_moments(table, model, prior, side=17):
    """{parameter: (mean, sd)} for a table of age, width, births and exposure."""
    prior = PRIORS.get(prior, prior)

    def density(*point):
        return _log_posterior(*point, table, model, prior)[0]

    spacing = 0.25
    slant = np.arange(-9.5, 9.6, spacing)
    start = np.transpose([-np.tanh(slant) * 1.5, np.full(len(slant), 0.05)])
    while True:
        point, value, root = _modes(density, slant, start)
        mass = value + np.linalg.slogdet(root)[1]
        heavy = mass > mass.max() - 14
        if heavy.sum() >= 24:
            break
        around = np.pad(mass, 1, constant_values=-np.inf)
        kept = slant[heavy | ((mass > around[2:]) & (mass > around[:-2]))]
        spacing /= 2
        finer = np.unique(np.round(kept[:, None] / spacing) + np.arange(-3, 4)) * spacing
        start, slant = np.transpose([np.interp(finer, slant, each) for each in point.T]), finer

    steps = np.linspace(-1, 1, side) * (2.4 if side < 30 else 4)
    grid = np.reshape(np.meshgrid(*[1.5 * np.sinh(steps)] * 2), (2, -1))
    root = root[heavy]
    theta, tau = np.moveaxis(point[heavy, :, None] + root @ grid, 1, 0)
    log_weight, rate = _log_posterior(theta, tau, slant[heavy, None], table, model, prior)
    weight = np.exp(log_weight - log_weight.max()) * np.abs(np.linalg.det(root))[:, None]
    weight *= np.outer(np.cosh(steps), np.cosh(steps)).ravel()
    weight /= weight.sum()

    alpha, omega = np.sinh(slant[heavy, None]), 1 / np.abs(tau)
    xi = 25 + theta * omega
    mean, variance, skewness = stats.skewnorm.stats(alpha, moments="mvs")
    quantities = {
        "xi": xi, "omega": omega, "alpha": alpha, "mean_age": xi + omega * mean,
        "variance": omega**2 * variance, "skewness": skewness,
    }  # fmt: skip
    shape = 1 + table["births"].sum()
    if model == "poisson":
        quantities["tfr"] = shape / rate
    moments = {}
    for name, values in quantities.items():
        centre = (weight * values).sum()
        spread = (values - centre) ** 2 + (shape / rate**2 if name == "tfr" else 0)
        moments[name] = centre, np.sqrt((weight * spread).sum())
    return moments
