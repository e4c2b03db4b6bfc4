"""Share the work on a large table among the cores. NumPy and Arrow release Python's lock."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_MOST_THREADS = 8
_LARGE = 200_000
_BLOCK = 1 << 17


def at_once(work: Callable[[Item], Outcome], items: Iterable[Item], size: int) -> list[Outcome]:
    """`[work(item) for item in items]`, in threads if a table of this size repays them."""
    if size < _LARGE:
        return [work(item) for item in items]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(min(cores or 1, _MOST_THREADS)) as pool:
        return list(pool.map(work, items))


def in_blocks(
    work: Callable[[slice, NDArray[np.intp]], list[NDArray[Any]]],
    starts: NDArray[np.intp],
    count: int,
) -> list[NDArray[Any]]:
    """Join what `work(rows, starts among them)` gives for blocks of whole series.

    The arrays of a block stay in the processor's cache, and need no fresh memory.
    """
    cuts = np.unique(np.searchsorted(starts, np.arange(0, count, _BLOCK), side="right") - 1)
    ends = np.append(starts[cuts], count)
    own = np.split(starts, cuts[1:])
    parts = at_once(
        lambda n: work(slice(*ends[n : n + 2]), own[n] - ends[n]), range(len(own)), count
    )
    return [np.concatenate(each) for each in zip(*parts, strict=True)]
