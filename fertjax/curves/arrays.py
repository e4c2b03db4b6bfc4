"""From a tidy table to arrays of a few fixed shapes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.curves.schedule import Schedule
from fertjax.data.series import age_offsets, schedule_keys, split

# Schedules are padded to a multiple of this many classes, or to FEW_GROUPS or FEW_AGES; widths to
# a multiple of FIVE.
CLASSES, FEW_GROUPS, FEW_AGES, FIVE = 48, 16, 24, 5
# Local optima multiply as noise grows from the first to the second share of a schedule's size.
SMOOTH, ROUGH = 0.015, 0.1
# They also do if it is cut off at more than this share of its peak, or is in groups.
CUT_OFF, GROUPED_EFFORT = 0.1, 0.2


class Block(NamedTuple):
    """Usable schedules of one shape."""

    series: NDArray[np.intp]
    schedules: Schedule
    widest: int
    effort: NDArray[np.float64]
    """How hard each is to search, from 0 for a smooth and complete schedule to 1."""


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

    # Cohorts that have just begun or were caught late are many, and take the longest to search.
    padded[(widest == 1) & (lengths <= FEW_AGES) & (loss == "ssr")] = FEW_AGES
    years = _years(np.add.reduceat(width[rows], firsts) - width[rows[firsts + lengths - 1]], widest)
    shapes = np.column_stack([widest, padded, years])

    blocks = []
    for shape in sorted(set(map(tuple, shapes.tolist()))):
        (block_widest, size, _), members = shape, (shapes == shape).all(1)
        last = lengths[members, None] - 1
        # Padding repeats the last class with no weight, so the curve is asked for no other age.
        cells = rows[firsts[members, None] + np.minimum(np.arange(size), last)]
        weights = np.where(np.arange(size) <= last, weight[cells], 0.0)
        schedules = Schedule(age[cells], width[cells], rate[cells], weights)  # type: ignore[arg-type]
        effort = _effort(schedules) if loss == "ssr" else np.ones(len(cells))
        blocks.append(Block(usable[members], schedules, block_widest, effort))
    return Packed(keys, status, classes, blocks)


def by_year(block: Block) -> Schedule:
    """The schedules with an entry for each single year, so that no age is evaluated twice.

    A class stands at its first year, and its later years have no weight. `age` is `widest` − 1
    entries longer than the rest, so that any entry has room for a whole class after it.
    """
    if block.widest == 1:
        return block.schedules
    age, width, rate, weight = map(np.asarray, block.schedules)
    spans = np.where(weight != 0, width, 0).astype(np.intp)
    firsts = np.cumsum(spans, 1) - spans
    row, group = np.nonzero(spans)
    place, length = firsts[row, group], spans[row, group]
    size = int(_years(place.max(), block.widest))

    ages = np.repeat(age[:, -1:], size, 1)
    for year in range(block.widest):
        has = length > year
        ages[row[has], place[has] + year] = age[row[has], group[has]] + year
    columns = np.zeros((3, len(age), size - block.widest + 1))
    columns[0] = 1
    columns[:, row, place] = width[row, group], rate[row, group], weight[row, group]
    return Schedule(ages, *columns)  # type: ignore[arg-type]


def _years(before_last: Any, widest: Any) -> Any:
    """The length of `age` in `by_year`, from the years that come before the last class."""
    return _round_up(np.asarray(before_last + widest, dtype=np.intp), CLASSES)


def _round_up(values: NDArray[np.intp], unit: int) -> NDArray[np.intp]:
    return -(-values // unit) * unit


def is_cut_off(schedules: Schedule) -> NDArray[np.bool_]:
    """Whether the ages have a gap, or end where rates are still high."""
    age, width, rate, _ = map(np.asarray, schedules)
    has_gap = (np.diff(age) > width[:, :-1] + 0.5).any(1)
    # A first group such as 15-19 is often high, with nothing before it.
    first = np.where(width[:, 0] > 1, rate[:, 0] / width[:, 0], rate[:, 0])
    return has_gap | (np.maximum(first, rate[:, -1]) > CUT_OFF * rate.max(1))


def _effort(schedules: Schedule) -> NDArray[np.float64]:
    _, width, rate, weight = map(np.asarray, schedules)
    rate = np.where(weight > 0, rate / rate.max(1, keepdims=True), 0)
    # Fourth differences remove a smooth curve and multiply the variance of noise by 70.
    single = np.lib.stride_tricks.sliding_window_view((width == 1) & (weight > 0), 5, 1).all(2)
    noise = np.sqrt((single * np.diff(rate, 4) ** 2).sum(1) / 70 / (rate**2).sum(1))
    grouped = (rate * (width > 1)).sum(1) > CUT_OFF * rate.sum(1)
    roughness = np.clip((noise - SMOOTH) / (ROUGH - SMOOTH), 0, 1) ** 2
    return np.maximum(roughness, GROUPED_EFFORT * grouped)
