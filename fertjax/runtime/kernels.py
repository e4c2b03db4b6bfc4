"""The one door to `jax.jit`, so that every compiled function is tuned and cached alike."""

import re
import threading
from collections.abc import Callable, Mapping
from functools import partial, update_wrapper
from typing import Any

import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fertjax.runtime import cache
from fertjax.runtime.devices import devices

ONE_THREAD = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
"""For kernels of short loops, when each core has a batch: XLA would split them among threads."""

# The newer of JAX 0.7's two code generators gets every second row of some gradients wrong.
_SAFE_ON_CPU = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 8) else {}

# JAX's settings that change what a function compiles to.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_default_matmul_precision",
)


class Kernel:
    """A compiled function. Positional arguments are arrays; keyword arguments are static."""

    def __init__(self, function: Callable[..., Any], cpu_options: Mapping[str, Any]) -> None:
        self.function = function
        self.cpu_options = dict(cpu_options)
        self._compiled: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}
        update_wrapper(self, function)

    def __call__(self, *arrays: Any, **static: Any) -> Any:
        """Run on one device."""
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arrays)):
            return self.function(*arrays, **static)
        return self.on(devices()[:1], *arrays, **static)

    def on(self, where: tuple[Any, ...], /, *arrays: Any, **static: Any) -> Any:
        """Run with the rows of the first argument split evenly among the devices `where`."""
        leaves, tree = jax.tree.flatten(arrays)
        types = tuple(jax.typeof(leaf) for leaf in leaves)
        settings = tuple(getattr(jax.config, name) for name in _SETTINGS)
        key = (where, tuple(sorted(static.items())), tree, types, settings)
        if key not in self._compiled:
            with self._locks.setdefault(key, threading.Lock()):
                if key not in self._compiled:
                    self._compiled[key] = self._load_or_compile(repr(key), where, arrays, static)
        return self._compiled[key](*arrays)

    def _load_or_compile(
        self, signature: str, where: tuple[Any, ...], arrays: Any, static: dict[str, Any]
    ) -> Any:
        module = self.function.__module__
        # The cache knows fertjax's source and not the user's, so it keeps none of their functions.
        if not (module.startswith("fertjax.") and _is_plain(tuple(static.values()))):
            return self._compile(where, arrays, static)
        name = f"{module}.{self.function.__qualname__} {where[0].device_kind} {signature}"
        compiled = cache.load(name, where)
        if compiled is None:
            compiled = self._compile(where, arrays, static)
            cache.store(name, compiled)
        return compiled

    def _compile(self, where: tuple[Any, ...], arrays: Any, static: dict[str, Any]) -> Any:
        function: Any = partial(self.function, **static)
        placement: dict[str, Any] = {}
        if len(where) > 1:
            mesh, rows = Mesh(where, ("series",)), PartitionSpec("series")
            specs = (rows, *[PartitionSpec()] * (len(arrays) - 1))
            function = jax.shard_map(
                function, mesh=mesh, in_specs=specs, out_specs=rows, check_vma=False
            )
            placement["in_shardings"] = tuple(NamedSharding(mesh, spec) for spec in specs)
        with jax.default_device(where[0]):
            lowered = jax.jit(function, **placement).lower(*arrays)
        options = self.cpu_options | _SAFE_ON_CPU if where[0].platform == "cpu" else {}
        while True:
            try:
                return lowered.compile(options)
            except jax.errors.JaxRuntimeError as error:
                # XLA's options come and go between versions, and only speed depends on them.
                unknown = re.search(r"No such compile option: '(\w+)'", str(error))
                if not unknown or options.pop(unknown[1], None) is None:
                    raise


def kernel(**cpu_options: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a `Kernel`, with any XLA options that suit it on a CPU."""
    return partial(Kernel, cpu_options=cpu_options)


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float)
