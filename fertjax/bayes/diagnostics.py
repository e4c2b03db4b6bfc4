"""Rank-normalised R-hat and bulk effective sample size.

As in Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Bayesian Analysis 16, 667–718.
This is NumPy, since sorting is most of the work and XLA sorts slowly on a CPU. One sort serves
the ranks, the folded ranks and the interval. Each call takes several series, so that threads
seldom wait for the interpreter.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Places = NDArray[np.intp]

COLUMNS = ("mean", "sd", "lower", "upper", "ess", "r_hat")
_DIRECT_LAGS = 16
_STUCK = 1e-10


def describe(draws: Floats, level: float, *rising: Floats) -> Floats:
    """The `COLUMNS` (quantity, series, column) of draws (series, chain, draw), 4 or more long.

    The first quantity is `draws`. The others are `rising`: increasing functions of it, which
    share its ranks.
    """
    count, chains, length = draws.shape
    quantities, table = (draws, *rising), np.full((1 + len(rising), count, len(COLUMNS)), np.nan)
    sound = np.isfinite(draws.sum((1, 2)))
    if not sound.all():
        if sound.any():
            table[:, sound] = describe(draws[sound], level, *(each[sound] for each in rising))
        return table
    half, odd = divmod(length, 2)
    halves = [(np.delete(q, half, axis=2) if odd else q).reshape(count, -1) for q in quantities]
    ordered, order = _sort(halves[0])
    scores = np.empty((count, 2 * chains, half))
    scores.ravel()[order] = _normal_scores(ordered)
    means = scores.mean(axis=2)
    scores -= means[..., None]
    within, pooled = _variances(means, np.vecdot(scores, scores).sum(1), half)
    ess, half_chain = _effective_size(scores, within, pooled), order // half

    for index, each in enumerate(quantities):
        ordered = halves[index].take(order) if index else ordered
        folded_within, folded_pooled = _folded_variances(ordered, half_chain, half)
        r_hat = np.sqrt(np.maximum(pooled / within, folded_pooled / folded_within))
        ordered = np.sort(each.reshape(count, -1)) if odd else ordered
        lower, upper = (quantile(ordered, p) for p in ((1 - level) / 2, (1 + level) / 2))
        mean = ordered.mean(axis=1)
        ordered -= mean[:, None]
        sd = np.sqrt(_squares(ordered, chains) / (chains * length - 1))
        table[index] = np.transpose([mean, sd, lower, upper, ess, r_hat])
    return table


def quantile(ordered: Floats, probability: float) -> Floats:
    """`numpy.quantile` along a last axis that is already sorted."""
    place, part = divmod(probability * (ordered.shape[-1] - 1), 1)
    return (1 - part) * ordered[..., int(place)] + part * ordered[..., int(place + (part > 0))]


def _argsort(keys: np.ndarray) -> Places:
    """The stable order of each row, as places in the flattened array."""
    order = keys.argsort(kind="stable")
    order += np.arange(0, keys.size, keys.shape[1])[:, None]
    return order


def _sort(values: Floats) -> tuple[Floats, Places]:
    """Each row in order, and where its values came from.

    NumPy sorts 16-bit keys by radix, so two passes over 32 bits beat one comparison sort. Its
    stable sort then mends the rare pair that 32 bits cannot tell apart, in linear time.
    """
    spread = values - values.min(axis=1, keepdims=True)
    spread *= (2**32 - 2) / np.maximum(spread.max(axis=1, keepdims=True), 1e-200)
    keys = spread.astype(np.uint32)
    order = _argsort(keys.astype(np.uint16))
    order = order.take(_argsort((keys >> 16).astype(np.uint16).take(order)))
    ordered = values.take(order)
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1)):
        mended = ordered[row].argsort(kind="stable")
        ordered[row], order[row] = ordered[row, mended], order[row, mended]
    return ordered, order


@lru_cache(maxsize=2)
def _score_table(size: int) -> Floats:
    """Φ⁻¹((r − 3/8)/(n + 1/4)) for r = 1, 1½, 2, …, n."""
    from scipy.special import ndtri

    return ndtri((np.arange(2, 2 * size + 1) / 2 - 0.375) / (size + 0.25))


def _normal_scores(ordered: Floats) -> Floats:
    """The scores of sorted rows. Ties share their mean rank."""
    count, size = ordered.shape
    table, tied = _score_table(size), np.zeros((count, size + 1), dtype=bool)
    np.equal(ordered[:, 1:], ordered[:, :-1], out=tied[:, 1:-1])
    ends = np.flatnonzero(tied[:, 1:] != tied[:, :-1]) % size
    first, last = ends[::2], ends[1::2]
    scores = np.tile(table[::2].copy(), (count, 1))
    scores[tied[:, 1:] | tied[:, :-1]] = table.take(first + last).repeat(last - first + 1)
    return scores


def _squares(rows: Floats, parts: int) -> Floats:
    # In parts, because BLAS starts threads of its own on long vectors.
    split = rows.reshape(len(rows), parts, -1)
    return np.vecdot(split, split).sum(1)


def _variances(means: Floats, squares: Floats, length: int) -> tuple[Floats, Floats]:
    """The variance within half chains, NaN if they never move, and the pooled variance."""
    variance = squares / (means.shape[1] * length)
    within = np.where(variance > _STUCK, variance * length / (length - 1), np.nan)
    return within, np.maximum(variance + means.var(axis=1, ddof=1), _STUCK)


def _folded_variances(ordered: Floats, half_chain: Places, length: int) -> tuple[Floats, Floats]:
    """`_variances` of the scores of distances from the median, which show unequal spreads."""
    middle = ordered.shape[1] // 2
    median = (ordered[:, middle - 1, None] + ordered[:, middle, None]) / 2
    # The distances form two sorted runs, which a stable sort merges in one pass.
    distance = np.hstack([ordered[:, middle - 1 :: -1], ordered[:, middle:]])
    owner = np.hstack([half_chain[:, middle - 1 :: -1], half_chain[:, middle:]])
    distance -= median
    merged = _argsort(np.abs(distance, out=distance))
    scores = _normal_scores(distance.take(merged))
    means = (
        np.bincount(owner.take(merged).ravel(), scores.ravel()).reshape(len(scores), -1) / length
    )
    squares = _squares(scores, means.shape[1]) - length * np.vecdot(means, means)
    return _variances(means, squares, length)


def _effective_size(centred: Floats, within: Floats, pooled: Floats) -> Floats:
    """n/τ, with τ from Geyer's initial monotone sequence of paired autocorrelations."""
    _, chains, length = centred.shape
    lags, size = 2 * max((length - 1) // 2, 1), chains * length

    def geyer(sums: Floats, rows: Places) -> tuple[Floats, Places]:
        correlation = 1 - (within[rows, None] - sums / size) / pooled[rows, None]
        correlation[:, 0] = 1
        pairs = correlation[:, ::2] + correlation[:, 1::2]
        going = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
        end = np.arange(len(rows)), going.sum(axis=1)
        even = correlation[:, ::2][end]
        total = np.minimum.accumulate(pairs[:, :-1], axis=1).sum(axis=1, where=going)
        tau = 2 * total - 1 + np.where(pairs[end] >= 0, even, np.maximum(even, 0))
        return np.where(np.isnan(within[rows]), np.nan, tau), rows[going.all(axis=1)]

    # Nearly independent draws end the sequence within a few lags; only the rest need an FFT.
    direct = range(min(lags, _DIRECT_LAGS))
    sums = [np.vecdot(centred[..., lag:], centred[..., : length - lag]).sum(1) for lag in direct]
    tau, slow = geyer(np.transpose(sums), np.arange(len(centred)))
    if len(slow) and lags > _DIRECT_LAGS:
        spectrum = np.fft.rfft(centred[slow], 2 * length)
        power = (spectrum.real**2 + spectrum.imag**2).sum(1)
        tau[slow], _ = geyer(np.fft.irfft(power)[:, :lags], slow)
    return size / np.maximum(tau, 1 / np.log10(size))
