"""Run a kernel over any number of series in batches of one fixed shape."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import copy_context
from typing import Any, TypeVar

import jax
import numpy as np

from fertjax.runtime import devices as runtime_devices
from fertjax.runtime import hosts
from fertjax.runtime.devices import computing, devices
from fertjax.runtime.kernels import Kernel

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# While one batch runs on the GPUs, the next is copied there. More would only fill their memory.
IN_FLIGHT_ON_GPU = 2
_gpu_places = threading.Semaphore(IN_FLIGHT_ON_GPU)


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def rows_of(tree: Any, rows: Any) -> Any:
    """These rows of every array of a tree."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def in_parallel(work: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`[work(item) for item in items]`, one item per core, under the caller's settings."""
    if hosts.count() > 1:
        # The work may exchange results with other hosts, which all must do in the same order.
        return [work(item) for item in items]
    return _in_threads(work, list(items), cores())


def _in_threads(work: Callable[[Item], Outcome], items: list[Item], threads: int) -> list[Outcome]:
    if len(items) == 1:
        return [work(items[0])]
    context = copy_context()

    def run(item: Item) -> Outcome:
        # JAX keeps precision and device per thread.
        with computing():
            return work(item)

    pool = ThreadPoolExecutor(threads)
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
    result. The kernel must treat rows independently. Each host takes a run of the rows, and each of
    its devices `size` of them at a time. A short batch is dealt evenly among the devices, and each
    share is filled with copies of its last row. `advance` is told how many rows have been finished.
    """
    count, where = len(jax.tree.leaves(batched)[0]), devices()
    share = -(-count // hosts.count())
    first, stride = hosts.index() * share, size * len(where)
    # Several calls may run side by side, so the places on a GPU are shared by all.
    on_cpu = runtime_devices.platform() == "cpu"
    place = nullcontext() if on_cpu else _gpu_places

    def run(start: int) -> Any:
        used = min(stride, first + share - start)
        rows: Any = slice(start, start + stride)
        slots: Any = slice(None)
        if used < stride or start + stride > count:
            rows, slots = _deal(used, len(where), size)
            rows = np.minimum(start + rows, count - 1)
        with place:
            batch = jax.tree.map(lambda leaf: np.asarray(leaf)[rows], batched)
            result = kernel.on(where, batch, *shared, **static)
            result = jax.tree.map(lambda leaf: np.asarray(leaf)[slots], result)
        if advance:
            advance(used * count / share)
        return result

    threads = cores() if on_cpu else IN_FLIGHT_ON_GPU
    pieces = _in_threads(run, list(range(first, first + share, stride)), threads)
    ours = jax.tree.map(lambda *leaves: np.concatenate(leaves), *pieces)
    return jax.tree.map(lambda leaf: leaf[:count], hosts.gather(ours))


def _deal(count: int, parts: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The row in each of `parts` × `size` slots, and the slot of each of `count` rows."""
    lengths = (count + np.arange(parts)[::-1]) // parts
    ends, places = np.cumsum(lengths)[:, None], np.arange(size)
    rows = np.minimum(ends - lengths[:, None] + places, ends - 1)
    return rows.ravel(), np.flatnonzero(places < lengths[:, None])
