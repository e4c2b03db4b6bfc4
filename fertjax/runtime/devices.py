"""Where and at what precision a verb computes."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Any

import jax

from fertjax.runtime.messages import InputError, choose, recording

# Before JAX 0.8, this was experimental.
enable_x64 = import_module("jax" if hasattr(jax, "enable_x64") else "jax.experimental").enable_x64

_chosen: ContextVar[tuple[Any, ...] | None] = ContextVar("devices", default=None)


def devices() -> tuple[Any, ...]:
    """This process's devices for the running verb."""
    return _chosen.get() or tuple(jax.local_devices())


def platform() -> str:
    """`cpu` or `gpu`."""
    return devices()[0].platform


def batch_size(*, cpu: int, gpu: int) -> int:
    """Pick a width for the backend in use: narrow stays in a CPU's cache, wide fills a GPU."""
    return cpu if platform() == "cpu" else gpu


@contextmanager
def computing(device: str | None = None) -> Iterator[None]:
    """Run the body of a verb: in float64, on `device`, with its messages recorded."""
    found = devices() if device is None else _find(choose("device", device, ("cpu", "gpu")))
    token = _chosen.set(found)
    try:
        with recording(), enable_x64(True), jax.default_device(found[0]):
            yield
    finally:
        _chosen.reset(token)


def kinds() -> dict[str, str]:
    """`cpu`, and `gpu` if there is one, each with a description."""
    found = {}
    for kind in ("cpu", "gpu"):
        with suppress(InputError):
            found[kind] = f"{len(_find(kind))} x {_find(kind)[0].device_kind}"
    return found


def _find(device: str) -> tuple[Any, ...]:
    try:
        return tuple(jax.local_devices(backend=device))
    except RuntimeError as error:
        raise InputError(
            f"device {device!r} was asked for, but JAX finds no {device.upper()} here; "
            "a GPU needs an NVIDIA driver and fertjax's `cuda` extra (`cuda12` for a V100 or P100)"
        ) from error
