"""Years with no data, years whose zeros stand for none, and last years that may be unfinished."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SUDDEN, VANISHED = 0.25, 0.1
_SURE_OF_BIRTHS = 15


class Bridged(NamedTuple):
    """Values with their gaps filled; every field has the shape of the values."""

    filled: Floats
    distance: NDArray[np.intp]
    """To the nearest known value."""
    side: NDArray[np.intp]
    """−1 before the first known value, 1 after the last, and 0 from one to the other."""


def bridge(values: Floats, axis: int = 1) -> Bridged:
    """Straight lines across the gaps along one axis, and level ones beyond the ends."""
    values = np.moveaxis(values, axis, -1)
    count = values.shape[-1]
    place, known = np.arange(count), ~np.isnan(values)
    before = np.maximum.accumulate(np.where(known, place, -1), axis=-1)
    after = np.minimum.accumulate(np.where(known, place, count)[..., ::-1], axis=-1)[..., ::-1]
    side = (after == count).astype(np.intp) - (before < 0)
    before, after = np.where(side < 0, after, before), np.where(side > 0, before, after)
    left, right = (np.take_along_axis(values, at.clip(0, count - 1), -1) for at in (before, after))
    filled = left + (right - left) * (place - before) / np.maximum(after - before, 1)
    distance = np.minimum(np.abs(place - before), np.abs(after - place))
    return Bridged(*(np.moveaxis(each, -1, axis) for each in (filled, distance, side)))


def sudden(last: Floats, before: Floats, women: Floats) -> NDArray[np.bool_]:
    """Whether a last schedule (N, A) may be incomplete, judged at the ages that both years have.

    Its TFR is over `SUDDEN` from the one before, or a run of ages that held over `VANISHED` of the
    births has none; each beyond chance.
    """
    both = ~np.isnan(last + before)
    now, then = last.sum(axis=1, where=both), before.sum(axis=1, where=both)
    jumped = np.abs(now - then) > SUDDEN * then + 4 * np.sqrt((now + then) / women)
    none = np.pad(~(last > 0), ((0, 0), (1, 1)), constant_values=True)
    lost = before.sum(axis=1, where=both & none[:, :-2] & none[:, 1:-1] & none[:, 2:])
    return jumped | (lost > np.maximum(VANISHED * then, 2 * _SURE_OF_BIRTHS / women))


def sudden_warning(names: str) -> str:
    """What to say of the populations whose last year is `sudden`."""
    return (
        f"The last year's TFR is over {SUDDEN:.0%} from the year before, or ages that had many "
        f"births have none. If that year is incomplete, leave it out with --year: {names}"
    )


def all_zero(rates: Floats) -> NDArray[np.bool_]:
    """(P, Y): the years that have rates (P, Y, A), but none above zero."""
    return np.fmax.reduce(rates, axis=2) == 0


def empty_years(rates: Floats, women: Floats, typical: Floats) -> NDArray[np.bool_]:
    """(P, Y): the years in which every rate is zero, although many births were to be expected.

    `rates` and `women` are (P, Y, A), and `typical` (P,) stands in where `women` is unknown.
    """
    if not (empty := all_zero(rates)).any():
        return empty
    seen = (~np.isnan(rates)).sum(axis=2)
    usual = np.nansum(rates, axis=(1, 2)) / np.maximum(seen.sum(axis=1), 1)
    at_risk = np.where(np.isfinite(women), women, typical[:, None, None]).mean(axis=2)
    expected = at_risk * usual[:, None] * seen
    return empty & (2 * seen > rates.shape[2]) & (expected > _SURE_OF_BIRTHS)
