"""Run a kernel over any number of series in batches of one fixed shape."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import jax
import numpy as np

from fertjax.runtime.devices import computing
from fertjax.runtime.kernels import Kernel

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`[work(item) for item in items]`, one item per core, under the caller's settings."""
    context = copy_context()

    def run(item: Item) -> Outcome:
        # JAX keeps precision and device per thread.
        with computing():
            return work(item)

    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(lambda item: context.copy().run(run, item), items))
    finally:
        pool.shutdown(cancel_futures=True)


def map_batches(
    kernel: Kernel,
    batched: Any,
    *shared: Any,
    size: int,
    advance: Callable[[float], None] | None = None,
    **static: Any,
) -> Any:
    """Call `kernel(batch, *shared, **static)` on `size` rows of `batched` at a time.

    `batched` is a tree of NumPy arrays with one row per series (at least one), and so is the
    result. The kernel must treat rows independently. The last batch is filled with copies of its
    last row. `advance` is told how many rows each batch finished.
    """
    count = len(jax.tree.leaves(batched)[0])

    def run(start: int) -> Any:
        used = min(size, count - start)
        rows = np.minimum(np.arange(start, start + size), count - 1)
        result = kernel(jax.tree.map(lambda leaf: leaf[rows], batched), *shared, **static)
        result = jax.tree.map(lambda leaf: np.asarray(leaf)[:used], result)
        if advance:
            advance(used)
        return result

    pieces = in_parallel(run, range(0, count, size))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *pieces)
