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
_DIRECT_LAGS = (6, 12, 24)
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
    ess, owner = _effective_size(scores, within, pooled), _outward(order)
    owner //= half

    for index, each in enumerate(quantities):
        ordered = halves[index].take(order) if index else ordered
        folded_within, folded_pooled = _folded_variances(ordered, owner, half)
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


def _firsts(rows: np.ndarray) -> Places:
    """Where each row starts in the flattened array."""
    return np.arange(0, rows.size, rows.shape[1])[:, None]


def _sort(values: Floats) -> tuple[Floats, Places]:
    """Each row in order, and where its values came from, as places in the flattened array.

    NumPy sorts values with vector instructions, far sooner than it finds their order. So each
    value carries its place in its last bits.
    """
    keys = np.subtract(values, values.min(axis=1, keepdims=True), dtype=float, order="C")
    keys += 1e-300  # On 0 the place would make a subnormal number, which a CPU may read as 0.
    order, mask = keys.view(np.int64), (1 << values.shape[1].bit_length()) - 1
    order &= ~mask
    order |= np.arange(values.shape[1])
    keys.sort()
    order &= mask
    order += _firsts(values)
    ordered = values.take(order)
    # A stable sort mends the rare pair that differs only in those bits, in linear time.
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1)):
        mended = ordered[row].argsort(kind="stable")
        ordered[row], order[row] = ordered[row, mended], order[row, mended]
    return ordered, order


@lru_cache(maxsize=2)
def _score_tables(size: int) -> tuple[Floats, Floats]:
    """Φ⁻¹((r − 3/8)/(n + 1/4)) for r = 1, 1½, 2, …, n, and for the whole r alone."""
    from scipy.special import ndtri

    table = ndtri((np.arange(2, 2 * size + 1) / 2 - 0.375) / (size + 0.25))
    return table, table[::2].copy()


def _normal_scores(ordered: Floats) -> Floats:
    """The scores of sorted rows. Ties share their mean rank."""
    count, size = ordered.shape
    table, untied = _score_tables(size)
    scores, as_next = np.empty((count, size)), np.zeros((count, size), dtype=bool)
    scores[:] = untied
    np.equal(ordered[:, 1:], ordered[:, :-1], out=as_next[:, :-1])
    tied = np.flatnonzero(as_next)
    starts = np.flatnonzero(np.diff(tied, prepend=-2) > 1)
    repeats = np.diff(starts, append=len(tied))
    shared = table.take(2 * (tied.take(starts) % size) + repeats).repeat(repeats)
    scores.ravel()[tied] = scores.ravel()[tied + 1] = shared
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


def _outward(rows: np.ndarray) -> np.ndarray:
    """Each row from its middle down, and then from its middle up."""
    middle = rows.shape[1] // 2
    return np.concatenate([rows[:, middle - 1 :: -1], rows[:, middle:]], axis=1)


def _folded_variances(ordered: Floats, owner: Places, length: int) -> tuple[Floats, Floats]:
    """`_variances` of the scores of distances from the median, which show unequal spreads.

    `owner` has the half chain of each value, `_outward`.
    """
    # The distances form two sorted runs, which a stable sort merges in one pass.
    distance = _outward(ordered)
    distance -= (distance[:, :1] + distance[:, distance.shape[1] // 2, None]) / 2
    merged = np.abs(distance, out=distance).argsort(kind="stable")
    merged += _firsts(merged)
    scores = _normal_scores(distance.take(merged))
    sums = np.bincount(owner.take(merged).ravel(), scores.ravel())
    means = sums.reshape(len(scores), -1) / length
    squares = _squares(scores, means.shape[1]) - length * np.vecdot(means, means)
    return _variances(means, squares, length)


def _effective_size(centred: Floats, within: Floats, pooled: Floats) -> Floats:
    """n/τ, with τ from Geyer's initial monotone sequence of paired autocorrelations."""
    _, chains, length = centred.shape
    lags, size = 2 * max((length - 1) // 2, 1), chains * length

    def geyer(sums: Floats, rows: Places) -> tuple[Floats, np.ndarray]:
        correlation = 1 - (within[rows, None] - sums / size) / pooled[rows, None]
        correlation[:, 0] = 1
        pairs = correlation[:, ::2] + correlation[:, 1::2]
        going = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
        end = np.arange(len(rows)), going.sum(axis=1)
        even = correlation[:, ::2][end]
        total = np.minimum.accumulate(pairs[:, :-1], axis=1).sum(axis=1, where=going)
        tau = 2 * total - 1 + np.where(pairs[end] >= 0, even, np.maximum(even, 0))
        return np.where(np.isnan(within[rows]), np.nan, tau), np.asarray(going.all(axis=1))

    # Nearly independent draws end the sequence within a few lags; only the rest need an FFT.
    tau, slow, done = np.empty(len(centred)), np.arange(len(centred)), 0
    sums = np.empty((len(centred), 0))
    for stop in (*_DIRECT_LAGS, None):
        some = centred[slow] if done else centred
        if stop is None:
            spectrum = np.fft.rfft(some, 2 * length)
            sums = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(1))[:, :lags]
        else:
            new = range(done, min(stop, lags))
            more = [np.vecdot(some[..., lag:], some[..., : length - lag]).sum(1) for lag in new]
            sums = np.column_stack([sums, *more])
        tau[slow], going = geyer(sums, slow)
        slow, done, sums = slow[going], sums.shape[1], sums[going]
        if done == lags or not len(slow):
            break
    return size / np.maximum(tau, 1 / np.log10(size))
