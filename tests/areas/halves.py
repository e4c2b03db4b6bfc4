"""The split-half test needs no truth: estimate from half the births, and predict the rest."""

import numpy as np
from scipy import stats
from scipy.special import xlogy


def halves(table):
    """A tidy table with half the women and a random half of the births, and the other births."""
    births = table["births"].where(table["exposure"] > 0, 0).to_numpy(int)
    seen, women = np.random.default_rng(0).binomial(births, 0.5), table["exposure"] / 2
    half = table.assign(rate=seen / women, births=seen.astype(float), exposure=women)
    return half, births - seen


def deviance(half, unseen, rate):
    """The mean Poisson deviance of the unseen births, over cells with women."""
    women = half["exposure"].to_numpy()
    births, expected = unseen[women > 0], (women * np.asarray(rate))[women > 0].clip(1e-9)
    return np.mean(2 * (xlogy(births, births / expected) - births + expected))


def coverage(half, unseen, rates):
    """How often 90% predictive intervals hold the unseen births, by randomised quantiles.

    A rate is taken as gamma with its mean and sd, so that births are negative binomial.
    """
    counted = half["exposure"].to_numpy() > 0
    births, rates = unseen[counted], rates[counted]
    shape = (rates["rate"] / rates["sd"]).to_numpy() ** 2
    law = stats.nbinom(shape, shape / (shape + (rates["rate"] * rates["exposure"]).to_numpy()))
    rank = law.cdf(births - 1) + np.random.default_rng(1).random(len(births)) * law.pmf(births)
    return np.mean(np.abs(rank - 0.5) < 0.45)


def aligned(half, result):
    """The result's rates in the rows of the table."""
    keys = ["population", "year", "age"]
    return half[keys].merge(result.rates, on=keys, how="left", validate="1:1")
