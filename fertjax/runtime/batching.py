"""Run a kernel over any number of series in batches of one fixed shape."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import jax
import numpy as np

from fertjax.runtime import hosts
from fertjax.runtime.devices import computing, devices
from fertjax.runtime.kernels import Kernel, KernelPair

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`[work(item) for item in items]`, one item per core, under the caller's settings."""
    if hosts.count() > 1:
        # The work may exchange results with other hosts, which all must do in the same order.
        return [work(item) for item in items]
    return _in_threads(work, list(items))


def _in_threads(work: Callable[[Item], Outcome], items: list[Item]) -> list[Outcome]:
    if len(items) == 1:
        return [work(items[0])]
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
    kernel: Kernel | KernelPair,
    batched: Any,
    *shared: Any,
    size: int,
    advance: Callable[[float], None] | None = None,
    **static: Any,
) -> Any:
    """Call `kernel(batch, *shared, **static)` on `size` rows of `batched` at a time.

    `batched` is a tree of NumPy arrays with one row per series (at least one), and so is the
    result. The kernel must treat rows independently. Each host takes a run of the rows, and each of
    its devices `size` of them at a time; a short batch is filled with copies of its last row.
    `advance` is told how many rows have been finished.
    """
    count, where = len(jax.tree.leaves(batched)[0]), devices()
    share = -(-count // hosts.count())
    first, stride = hosts.index() * share, size * len(where)

    def run(start: int) -> Any:
        used = min(stride, first + share - start)
        rows: Any = slice(start, start + stride)
        if start + stride > count:
            rows = np.minimum(np.arange(start, start + stride), count - 1)
        batch = jax.tree.map(lambda leaf: np.asarray(leaf)[rows], batched)
        result = kernel.on(where, batch, *shared, **static)
        result = jax.tree.map(lambda leaf: np.asarray(leaf)[:used], result)
        if advance:
            advance(used * count / share)
        return result

    pieces = _in_threads(run, list(range(first, first + share, stride)))
    ours = jax.tree.map(lambda *leaves: np.concatenate(leaves), *pieces)
    return jax.tree.map(lambda leaf: leaf[:count], hosts.gather(ours))
