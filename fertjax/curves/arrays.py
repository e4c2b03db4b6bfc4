"""From a tidy table to arrays of a few fixed shapes."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.curves.schedule import Schedule
from fertjax.data.series import age_offsets, schedule_keys, split

# Schedules are padded to a multiple of this many classes, or to FEW_GROUPS; widths to one of FIVE.
CLASSES, FEW_GROUPS, FIVE = 48, 16, 5
# Local optima multiply once noise exceeds this share of a schedule's size, or once the schedule is
# cut off at more than this share of its peak.
ROUGH, CUT_OFF = 0.025, 0.1


class Block(NamedTuple):
    """Usable schedules of one shape."""

    series: NDArray[np.intp]
    schedules: Schedule
    widest: int
    effort: NDArray[np.float64]
    """How many times the usual number of starts each deserves; infinite for the most there are."""


class Packed(NamedTuple):
    """All the schedules of a table."""

    keys: pd.DataFrame
    status: NDArray[np.object_]
    """`ok`, or why no curve can be fitted."""
    classes: NDArray[np.intp]
    """How many classes are observed."""
    blocks: list[Block]


def pack(table: pd.DataFrame, loss: str, age_offset: float | None) -> Packed:
    """Check each schedule, and lay the usable ones out by shape. Missing ages are left out."""
    keys, series = split(table, schedule_keys(table))
    rate = table["rate"].to_numpy()
    weight = table["exposure"].to_numpy() if loss == "poisson" else np.ones(len(table))
    observed = ~np.isnan(rate) & (np.abs(weight) > 0)

    def count(rows: NDArray[np.bool_]) -> NDArray[np.intp]:
        return np.bincount(series[rows], minlength=len(keys))

    classes = count(observed)
    faults = {
        "not_finite": count(np.isinf(rate) | np.isinf(weight) | (np.abs(rate) > 1e100)) > 0,
        "negative_rate": count(rate < 0) > 0,
        "no_exposure": (count(weight < 0) > 0) | ((classes == 0) & (count(~np.isnan(rate)) > 0)),
        "too_short": classes == 0,
        "all_zero": count(observed & (rate > 0)) == 0,
    }
    status = np.select(list(faults.values()), list(faults), "ok").astype(object)

    rows = np.flatnonzero(observed & (status == "ok")[series])
    usable = np.flatnonzero(status == "ok")
    if not len(usable):
        return Packed(keys, status, classes, [])
    age = table["age"].to_numpy() + age_offsets(keys, age_offset)[series]
    width = table["width"].to_numpy().astype(float)
    lengths = classes[usable]
    firsts = np.cumsum(lengths) - lengths
    widest = np.maximum.reduceat(width[rows], firsts).astype(int)
    widest = np.where(widest > 1, _round_up(widest, FIVE), 1)
    padded = np.where(
        (widest > 1) & (lengths <= FEW_GROUPS), FEW_GROUPS, _round_up(lengths, CLASSES)
    )

    blocks = []
    for block_widest, size in sorted(set(zip(widest.tolist(), padded.tolist(), strict=True))):
        members = (widest == block_widest) & (padded == size)
        last = lengths[members, None] - 1
        # Padding repeats the last class with no weight, so the curve is asked for no other age.
        cells = rows[firsts[members, None] + np.minimum(np.arange(size), last)]
        weights = np.where(np.arange(size) <= last, weight[cells], 0.0)
        schedules = Schedule(age[cells], width[cells], rate[cells], weights)  # type: ignore[arg-type]
        effort = np.where(size == FEW_GROUPS or loss != "ssr", np.inf, _effort(schedules))
        blocks.append(Block(usable[members], schedules, block_widest, effort))
    return Packed(keys, status, classes, blocks)


def _round_up(values: NDArray[np.intp], unit: int) -> NDArray[np.intp]:
    return -(-values // unit) * unit


def _effort(schedules: Schedule) -> NDArray[np.float64]:
    rate = np.asarray(schedules.rate)
    rate = rate / rate.max(1, keepdims=True)
    # Fourth differences remove a smooth curve and multiply the variance of noise by 70.
    noise = np.sqrt((np.diff(rate, 4) ** 2).sum(1) / 70 / (rate**2).sum(1))
    cut_off = np.maximum(rate[:, 0], rate[:, -1]) > CUT_OFF
    has_gap = (np.diff(schedules.age) > np.asarray(schedules.width)[:, :-1] + 0.5).any(1)
    return np.where(cut_off | has_gap, np.inf, np.maximum(noise / ROUGH, 1))
