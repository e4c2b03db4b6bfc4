"""What follows from draws of a curve's parameters: its rates, the true rates, and their measures.

Under the overdispersed model, with the mean μⱼ and scale sⱼ of `scatter`, the true rate of a class
given the parameters and its births is λⱼ ~ Gamma(shape μⱼ/sⱼ + nⱼ, rate 1/sⱼ + Eⱼ).
"""

from collections.abc import Iterator

import numpy as np
from jax import Array

from fertjax.bayes.arrays import FERTILE_AGES, TRUE_RATES, Counts, Floats
from fertjax.bayes.parametric import measures
from fertjax.bayes.parametric.density import RATE_FLOOR, rates_at, scatter
from fertjax.bayes.samplers.blocks import WIDE_VECTORS
from fertjax.curves.curve import Curve, Model
from fertjax.curves.measures.grid import OLDEST, YOUNGEST, index_names
from fertjax.curves.models import handle, resolve
from fertjax.runtime.kernels import kernel

_AGES, _DRAWS = 48, 1024
"""The one shape that `evaluate` is compiled for."""
_STEP = 0.25
_ALONE = tuple(f"curve_{name}" for name in measures.MOMENTS)
_TAKEN = {
    *(*measures.SMOOTH, *measures.HUMPS, *_ALONE, "share_outside", "tau"),
    *("chain", "draw", "series", "file", "allow_pickle"),
}
"""The names of measures, of ArviZ's axes and of `numpy.savez`'s options."""


def parameter_names(curve: Curve, model: str) -> tuple[str, ...]:
    """The curve's own, with `parameter_` before any that means something else here; then `tau`."""
    own = (f"parameter_{name}" if name in _TAKEN else name for name in curve.names)
    return (*own, *["tau"] * (model == "overdispersed"))


def measure_names(curve: Curve, model: str) -> tuple[str, ...]:
    """What `measure_draws` gives, in order."""
    alone = _ALONE if model == "overdispersed" else ()
    return (*measures.SMOOTH, *measures.HUMPS, "share_outside", *index_names(curve), *alone)


@kernel(**WIDE_VECTORS)
def evaluate(parameters: Array, ages: Array, *, curve: str | Curve) -> Array:
    """g (age, draw)."""
    return rates_at(resolve(curve), ages, parameters)


def curve_rates(curve: Curve, parameters: Floats, ages: Floats) -> Floats:
    """g (age, draw) at any exact ages, from parameters (parameter, draw)."""
    rates = np.empty((len(ages), parameters.shape[1]))
    for part in _parts(parameters.shape[1], _DRAWS):
        some = parameters[: len(curve.names)].take(np.arange(_DRAWS) + part.start, 1, mode="clip")
        for span in _parts(len(ages), _AGES):
            at = ages.take(np.arange(_AGES) + span.start, mode="clip")
            tile = np.asarray(evaluate(some, at, curve=handle(curve)))
            rates[span, part] = tile[: span.stop - span.start, : part.stop - part.start]
    return rates


def _parts(count: int, size: int) -> Iterator[slice]:
    return (slice(first, min(first + size, count)) for first in range(0, count, size))


def class_rates(curve: Curve, counts: Counts, parameters: Floats) -> Floats:
    """gⱼ (class, draw), as in the likelihood."""
    ages = counts.edges[0] + 0.5 + np.arange(counts.ages[-1] - counts.ages[0])
    return _class_means(curve_rates(curve, parameters, ages), counts) + RATE_FLOOR


def _class_means(yearly: Floats, counts: Counts) -> Floats:
    widths = np.diff(counts.ages)
    return np.repeat(np.diag(1 / widths), widths, axis=1) @ yearly if widths.max() > 1 else yearly


def true_rate_law(rates: Floats, tau: Floats, counts: Counts) -> tuple[Floats, Floats]:
    """The shape and scale of λⱼ, from gⱼ (class, draw)."""
    means, scale = scatter(rates, counts.seen, tau)
    return means / scale + counts.births[:, None], scale / (1 + counts.exposure[:, None] * scale)


def log_likelihoods(curve: Curve, counts: Counts, parameters: Floats) -> Floats:
    """log p(nⱼ | parameters) as (class, draw), constants and all; 0 for a class not seen."""
    from scipy.special import gammaln, xlogy

    rates = class_rates(curve, counts, parameters)
    n, women = counts.births[:, None], counts.exposure[:, None]
    if counts.model == "poisson":
        return xlogy(n, women * rates) - women * rates - gammaln(n + 1)
    means, scale = scatter(rates, counts.seen, parameters[-1])
    shape, odds = means / scale, women * scale
    ways = gammaln(n + shape) - gammaln(shape) - gammaln(n + 1)
    return ways + xlogy(n, odds) - (n + shape) * np.log1p(odds)


def measure_draws(curve: Curve, counts: Counts, parameters: Floats) -> dict[str, Floats]:
    """Each of `measure_names`, for each draw of parameters (parameter, draw)."""
    random = np.random.default_rng(counts.seeds(TRUE_RATES))
    parts = [
        _measure(curve, counts, parameters[:, part], random)
        for part in _parts(parameters.shape[1], _DRAWS)
    ]
    names = measure_names(curve, counts.model)
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def _measure(
    curve: Curve, counts: Counts, parameters: Floats, random: np.random.Generator
) -> dict[str, Floats]:
    seen = np.flatnonzero(counts.seen)
    first, last = counts.edges[seen[0]], counts.edges[seen[-1] + 1]
    span = np.floor(min(first, YOUNGEST)), max(last, OLDEST)
    ages = np.arange(span[0] + _STEP / 2, span[1], _STEP)
    rates = curve_rates(curve, parameters, ages)
    if counts.model == "overdispersed":
        found = measures.smooth_measures(*_true_rates(curve, counts, parameters, random))
        found |= zip(_ALONE, measures.moments(ages, rates).values(), strict=True)
    else:
        found = measures.smooth_measures(ages, rates)
    early, not_late = (measures.share_before(age, ages, rates) for age in (first, last))
    found["share_outside"] = 1 + early - not_late
    if isinstance(curve, Model) and curve.indices:
        found |= curve.indices(*parameters[: len(curve.names)])
    if isinstance(curve, Model) and curve.stepped:
        ages = np.arange(span[0] + 0.5, span[1])
        rates = curve_rates(curve, parameters, ages)
    return found | measures.humps(ages, rates)


def _true_rates(
    curve: Curve, counts: Counts, parameters: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Ages, and a draw of the true rate of each single year.

    The curve splits a class's rate, tilted by a slope of N(0, τ²) a year: no data show that part of
    its misfit. A table that spans the `FERTILE_AGES` has all the births; the curve completes any
    other.
    """
    first, stop = counts.ages[[0, -1]]
    earlier = first - YOUNGEST if first > FERTILE_AGES[0] else 0
    later = OLDEST - stop if stop < FERTILE_AGES[1] else 0
    ages = counts.edges[0] + 0.5 + np.arange(-earlier, stop - first + later)
    rates = curve_rates(curve, parameters, ages) + RATE_FLOOR
    inside = rates[earlier : earlier + stop - first]
    means = _class_means(inside, counts)
    shape, scale = true_rate_law(means, parameters[-1], counts)
    true, widths = random.standard_gamma(shape) * scale, np.diff(counts.ages)
    if widths.max() > 1:
        slopes = np.repeat(parameters[-1] * random.standard_normal(true.shape), widths, axis=0)
        within = np.arange(first, stop) - np.repeat(counts.ages[:-1], widths)
        inside *= np.exp(slopes * within[:, None])
    inside *= np.repeat(true / _class_means(inside, counts), widths, axis=0)
    return ages, rates
