"""Starts from a table of known optima, looked up by the shape of a schedule.

`scripts/make_known_optima.py` writes the table, and credits the data that it is derived from.
"""

from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fertjax.curves.arrays import is_cut_off
from fertjax.curves.schedule import Schedule
from fertjax.runtime.batching import in_parallel

FILE = "known-optima.npz"
# A shape is this many cosine coefficients of the rates over these ages, scaled to length UNIT.
COSINES, YOUNGEST, OLDEST, UNIT = 20, 10, 58, 1024
# Then come the first and last age observed, and the usual width of a class, at so much a year.
A_YEAR_OBSERVED, A_YEAR_OF_WIDTH = 8, 64
NEIGHBOURS, CLUSTERS = 128, 64
# A schedule is familiar within the first distance of a known one, and new beyond the second, as
# shares of UNIT. Those that are cut off lie further apart, and get more starts in any case.
FAMILIAR, NEW, CUT_OFF_FURTHER = 0.03, 0.09, 3


class Neighbours(NamedTuple):
    """The rows of the table that are most like each schedule, the nearest first."""

    rows: NDArray[np.intp]
    novelty: NDArray[np.float64]
    """From 0 if the nearest is much like the schedule, to 1 if it is not."""
    cut_off: NDArray[np.bool_]


@cache
def table() -> dict[str, NDArray[Any]]:
    """`shapes`; for each model its optima under its name, and their clusters beside them."""
    with resources.files(__package__).joinpath(FILE).open("rb") as file, np.load(file) as arrays:
        return dict(arrays)


def shapes(schedules: Schedule) -> NDArray[np.float64]:
    """What the table is looked up by.

    These are whole numbers, so that products of matrices are exact, and a schedule finds the same
    neighbours whatever rows are beside it.
    """
    age, width, rate, weight = map(np.asarray, schedules)
    seen = weight > 0
    rate = np.where(seen, rate, 0)
    heights = np.rint(UNIT * rate / np.maximum(rate.max(1, keepdims=True), 1e-300))
    first, last = (np.clip(edge, YOUNGEST, OLDEST) for edge in (age - 0.5, age + width - 0.5))

    # The rates are a step function, whose coefficients follow from its jumps at half years.
    edges = 2 * (OLDEST - YOUNGEST) + 1
    offsets = edges * np.arange(len(age))[:, None] - 2 * YOUNGEST
    up, down = (
        np.bincount(
            (np.rint(2 * edge).astype(int) + offsets).ravel(), heights.ravel(), len(age) * edges
        )
        for edge in (first, last)
    )
    position, order = np.linspace(0, 1, edges)[:, None], np.arange(COSINES)
    integrals = np.rint(2**14 * position * np.sinc(position * order))
    cosines = np.einsum("se,ec->sc", (down - up).reshape(-1, edges), integrals)
    length = np.sqrt((cosines**2).sum(1, keepdims=True))
    layout = [
        A_YEAR_OBSERVED * np.where(seen, first, OLDEST).min(1),
        A_YEAR_OBSERVED * np.where(seen, last, YOUNGEST).max(1),
        A_YEAR_OF_WIDTH * (heights * width).sum(1) / np.maximum(heights.sum(1), 1),
    ]
    return np.rint(np.column_stack([UNIT * cosines / np.maximum(length, 1), *layout]))


def neighbours(schedules: Schedule) -> Neighbours:
    """The known schedules nearest to each of these."""
    ours, known = shapes(schedules), table()["shapes"].astype(float)
    # Each key is a squared distance, less the schedule's own square, with the row as its fraction.
    scale = 2 ** len(known).bit_length()
    terms = np.vstack([-2 * known.T, (known**2).sum(1) + np.arange(len(known)) / scale])
    rows = np.column_stack([ours, np.ones(len(ours))])

    def nearest(some: NDArray[np.float64]) -> NDArray[np.float64]:
        # Larger products wake BLAS's threads, which then spin on the cores that the search needs.
        keys = np.hstack([some @ terms[:, k : k + 256] for k in range(0, len(known), 256)])
        keys.partition(NEIGHBOURS)
        return np.sort(keys[:, :NEIGHBOURS])

    keys = np.vstack(in_parallel(nearest, np.array_split(rows, -(-len(rows) // 40))))
    distance = np.sqrt(np.floor(keys[:, 0]) + (ours**2).sum(1)) / UNIT
    cut_off = is_cut_off(schedules)
    distance /= np.where(cut_off, CUT_OFF_FURTHER, 1)
    novelty = np.clip((distance - FAMILIAR) / (NEW - FAMILIAR), 0, 1) ** 2
    return Neighbours((keys % 1 * scale).astype(np.intp), novelty, cut_off)


def known_starts(model: str, near: Neighbours, most: NDArray[Any]) -> NDArray[np.float64]:
    """(schedules, starts, parameters): the nearest optimum of each cluster that neighbours are in.

    Neighbours that agree thus give few starts. The nearest come first, and NaN fills up.
    """
    count, wanted = len(near.rows), int(min(most.max(), CLUSTERS))
    cells = table()[f"{model} clusters"][near.rows] + CLUSTERS * np.arange(count)[:, None]
    nearest = np.full(count * CLUSTERS, NEIGHBOURS)
    np.minimum.at(nearest, cells.ravel(), np.tile(np.arange(NEIGHBOURS), count))
    ranks = np.sort(nearest.reshape(count, CLUSTERS))[:, :wanted]
    used = (ranks < NEIGHBOURS) & (np.arange(wanted) < most[:, None])
    optima = table()[model][np.take_along_axis(near.rows, ranks * used, axis=1)].astype(float)
    return np.where(used[..., None], optima, np.nan)
