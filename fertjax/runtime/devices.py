"""Where and at what precision a verb computes."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax

from fertjax.runtime.messages import InputError, choose, recording

_chosen: ContextVar[tuple[Any, ...] | None] = ContextVar("devices", default=None)


def devices() -> tuple[Any, ...]:
    """The devices of the running verb, on all hosts."""
    return _chosen.get() or tuple(jax.devices())


def batch_size(*, cpu: int, gpu: int) -> int:
    """Pick a width for the backend in use: narrow stays in a CPU's cache, wide fills a GPU."""
    return cpu if devices()[0].platform == "cpu" else gpu


def leads() -> bool:
    """Whether this is the one process of a job that writes files."""
    return jax.process_index() == 0


@contextmanager
def computing(device: str | None = None) -> Iterator[None]:
    """Run the body of a verb: in float64, on `device`, with its messages recorded."""
    found = devices() if device is None else _find(choose("device", device, ("cpu", "gpu")))
    local = next(each for each in found if each.process_index == jax.process_index())
    token = _chosen.set(found)
    try:
        with recording(), jax.enable_x64(True), jax.default_device(local):
            yield
    finally:
        _chosen.reset(token)


def _find(device: str) -> tuple[Any, ...]:
    try:
        return tuple(jax.devices(device))
    except RuntimeError as error:
        raise InputError(
            f"device {device!r} was asked for, but JAX finds no {device.upper()} here; "
            "a GPU needs an NVIDIA driver and fertjax's `cuda` extra"
        ) from error
