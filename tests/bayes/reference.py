"""The FGSN's prior and posterior as the docs state them, in SciPy, with none of fertjax's code."""

import numpy as np
import pandas as pd
from scipy import special, stats

import fertjax as fj

AGES = np.arange(12, 56)
NAMES = ["R", "xi", "omega", "alpha", "beta", "tau"]
LOGGED = np.array([True, False, True, False, False, True])


def _cut(mean, sd, low, high):
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


PRIORS = [
    _cut(np.log(1.5), 1.5, np.log(1e-12), np.log(15)),
    _cut(27, 8, 0, 70),
    _cut(np.log(9), 0.6, 0, np.log(60)),
    _cut(0, 5, -30, 30),
    _cut(0, 2, -30, 30),
    _cut(np.log(0.06), 0.7, np.log(1e-4), np.log(2)),
]
"""Of each parameter or its logarithm."""


def natural(v):
    logged = LOGGED[: v.shape[-1]]
    return np.where(logged, np.exp(v * logged), v)


def fgsn(parameters, ages):
    """Rates (point, age), from parameters (point, parameter)."""
    level, xi, omega, alpha, beta = parameters.T[:5, :, None]
    z = (ages - xi) / omega
    return (
        level
        / omega
        * np.sqrt(2 / np.pi)
        * np.exp(-z * z / 2)
        * special.ndtr(alpha * z + beta * z**3)
    )


def gamma_law(parameters, ages):
    """The shape and scale of the true rates under the overdispersed model."""
    rates = fgsn(parameters, ages) + 1e-9
    m = (rates**2).sum(1, keepdims=True) / rates.sum(1, keepdims=True)
    scale = parameters[:, 5:] ** 2 * m / np.sqrt(rates / m + 0.02)
    return (rates + 0.0005 * m) / scale, scale


def log_likelihoods(parameters, table):
    """(point, age), under the overdispersed model if the parameters include τ."""
    ages, births, women = (table[name].to_numpy() for name in ("age", "births", "exposure"))
    if parameters.shape[1] == 5:
        return stats.poisson.logpmf(births, women * (fgsn(parameters, ages + 0.5) + 1e-9))
    shape, scale = gamma_law(parameters, ages + 0.5)
    ways = special.gammaln(births + shape) - special.gammaln(shape) - special.gammaln(births + 1)
    return ways + births * np.log(women * scale) - (births + shape) * np.log1p(women * scale)


def two_modes():
    """3,000 births under a flat top. An FGSN fits it from either side, so α has two modes."""
    ages = np.arange(12, 46)
    births = np.round(165 * np.exp(-(((ages + 0.5 - 29) / 10) ** 4)))
    return pd.DataFrame(
        {"population": "flat top", "year": 2000, "age": ages, "births": births, "exposure": 1650.0}
    )


def tempered_draws(table, size, count, sweeps, seed):
    """Posterior draws (point, parameter) by sequential Monte Carlo from the prior.

    The likelihood is brought in by steps. At each, points move by differences of other points
    (ter Braak 2006), or to the mirror image of their curve about age 29.
    """
    random, priors = np.random.default_rng(seed), PRIORS[:size]

    def evaluate(v):
        prior = sum(law.logpdf(each) for law, each in zip(priors, v.T, strict=True))
        inside = np.where(np.isfinite(prior)[:, None], v, 0.5)
        return np.column_stack([v, prior, log_likelihoods(natural(inside), table).sum(1)])

    now, power = evaluate(np.column_stack([law.rvs(count, random) for law in priors])), 0.0
    while power < 1:
        rise = 1 - power
        while (weights := special.softmax(rise * now[:, -1])) @ weights > 1.5 / count:
            rise *= 0.8
        places = np.searchsorted(weights.cumsum(), (np.arange(count) + random.random()) / count)
        now, power = now[np.minimum(places, count - 1)], min(power + rise + 1e-15, 1)
        for _ in range(sweeps):
            one, other = (now[random.permutation(count), :size] for _ in range(2))
            reach = random.choice([0.05, 0.2, 0.5, 1], (count, 1))
            mirrored = now[:, :size] * [1, -1, 1, -1, -1, 1][:size] + [0, 58, 0, 0, 0, 0][:size]
            moved = now[:, :size] + reach * (one - other)
            new = evaluate(np.where(random.random((count, 1)) < 0.1, mirrored, moved))
            gain = (new[:, -2:] - now[:, -2:]) @ [1, power]
            now = np.where((np.log(random.random(count)) < gain)[:, None], new, now)
    return natural(now[:, :size])


def fgsn_ranks(model, births, count, seed):
    """Where the truth ranks among the draws, from 0 to 1, for series drawn from the prior.

    Tables are kept if their births are within a third of `births`. That choice looks only at the
    data, so the ranks stay uniform.
    """
    random, size = np.random.default_rng(seed), 5 + (model == "overdispersed")
    truth = natural(np.column_stack([law.rvs(40 * count, random) for law in PRIORS[:size]]))
    rates = fgsn(truth, AGES + 0.5) + 1e-9
    if model == "overdispersed":
        rates = random.gamma(*gamma_law(truth, AGES + 0.5))
    counts = random.poisson(rates * births / 2)
    kept = np.flatnonzero(np.abs(counts.sum(1) / births - 1) < 1 / 3)[:count]
    table = pd.DataFrame(
        {"year": np.repeat(1000 + np.arange(count), len(AGES)), "age": np.tile(AGES, count)}
    ).assign(population="A", births=counts[kept].ravel(), exposure=births / 2)
    posterior = fj.sample(table, curve="fgsn", model=model, seed=seed)
    truths = dict(zip(NAMES, truth[kept].T, strict=False))
    if model == "overdispersed":
        truths["tfr"] = rates[kept].sum(1)
    ranks = {name: (posterior.draws[name] < each).mean((0, 1)) for name, each in truths.items()}
    return pd.DataFrame(ranks), posterior.series["status"]
