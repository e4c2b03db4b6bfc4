"""Rank-normalised R-hat and bulk effective sample size.

As in Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian Analysis 16, 667–718.
This is NumPy, since sorting is most of the work and XLA sorts slowly on a CPU. One sort serves
the ranks, the folded ranks and the interval.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

COLUMNS = ("mean", "sd", "lower", "upper", "ess", "r_hat")
_DIRECT_LAGS = 12


def describe(draws: Floats, level: float) -> Floats:
    """The `COLUMNS` of one quantity, from its draws (chain, draw), at least 4 to a chain."""
    if not np.isfinite(draws).all():
        return np.full(len(COLUMNS), np.nan)
    half = draws.shape[1] // 2
    halves = draws if draws.shape[1] % 2 == 0 else np.delete(draws, half, axis=1)
    order = np.argsort(halves, axis=None)
    ordered = halves.take(order)
    scores = _normal_scores(ordered, order).reshape(-1, half)

    # Distances from the median fall and then rise: two sorted runs, which merge in one pass.
    middle = len(order) // 2
    distance = np.abs(ordered - (ordered[middle - 1] + ordered[middle]) / 2)
    distance[:middle], order[:middle] = distance[middle - 1 :: -1], order[middle - 1 :: -1]
    merged = np.argsort(distance, kind="stable")
    folded = _normal_scores(distance.take(merged), order.take(merged)).reshape(-1, half)

    if halves is not draws:
        ordered = np.sort(draws, axis=None)
    lower, upper = (quantile(ordered, p) for p in ((1 - level) / 2, (1 + level) / 2))
    mean = ordered.mean()
    ordered -= mean
    sd = np.sqrt(np.einsum("i,i", ordered, ordered) / (ordered.size - 1))
    (within, pooled), (folded_within, folded_pooled) = _centre(scores), _centre(folded)
    if min(within, folded_within) < 1e-20:
        return np.array([mean, sd, lower, upper, np.nan, np.nan])
    r_hat = np.sqrt(max(pooled / within, folded_pooled / folded_within))
    return np.array([mean, sd, lower, upper, _effective_size(scores, within, pooled), r_hat])


def quantile(ordered: Floats, probability: float) -> Floats:
    """`numpy.quantile` along a last axis that is already sorted."""
    place, part = divmod(probability * (ordered.shape[-1] - 1), 1)
    return (1 - part) * ordered[..., int(place)] + part * ordered[..., int(place + (part > 0))]


@lru_cache(maxsize=2)
def _score_table(size: int) -> Floats:
    """Φ⁻¹((r − 3/8)/(n + 1/4)) for r = 1, 1½, 2, …, n."""
    from scipy.special import ndtri

    return ndtri((np.arange(2, 2 * size + 1) / 2 - 0.375) / (size + 0.25))


def _normal_scores(ordered: Floats, order: NDArray[np.intp]) -> Floats:
    """The scores of sorted values, back in their own order. Ties share their mean rank."""
    size = len(order)
    fresh = np.ones(size + 1, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=fresh[1:-1])
    starts = np.flatnonzero(fresh)
    of_run = _score_table(size).take(starts[:-1] + starts[1:] - 1)
    scores = np.empty(size)
    scores[order] = of_run.take(np.cumsum(fresh[:-1]) - 1)
    return scores


def _centre(scores: Floats) -> tuple[float, float]:
    """Centre each half chain in place; return the variance within them and the pooled one."""
    chains, length = scores.shape
    means = scores.mean(axis=1)
    scores -= means[:, None]
    variance = np.einsum("ij,ij", scores, scores) / scores.size
    means -= means.mean()
    return variance * length / (length - 1), variance + means @ means / (chains - 1)


def _effective_size(centred: Floats, within: float, pooled: float) -> float:
    """n/τ, with τ from Geyer's initial monotone sequence of paired autocorrelations."""
    length = centred.shape[1]
    lags = 2 * max((length - 1) // 2, 1)
    # Nearly independent draws end the sequence within a few lags; only the rest need an FFT.
    sums: list[float] = []
    for lag in range(min(lags, _DIRECT_LAGS)):
        sums.append(np.einsum("ij,ij", centred[:, lag:], centred[:, : length - lag]))
        if lag % 2 and lag > 1 and (sums[-1] + sums[-2]) / centred.size <= 2 * (within - pooled):
            break
    else:
        spectrum = np.fft.rfft(centred, 2 * length)
        sums = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(0))[:lags]  # type: ignore
    correlation = 1 - (within - np.asarray(sums) / centred.size) / pooled
    correlation[0] = 1
    pairs = correlation[::2] + correlation[1::2]
    end = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    last = correlation[2 * end] if pairs[end] >= 0 else max(correlation[2 * end], 0)
    tau = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + last
    return centred.size / max(tau, 1 / np.log10(centred.size))
