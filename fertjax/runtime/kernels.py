"""The one door to `jax.jit`, so that every compiled function is tuned and cached alike."""

from collections.abc import Callable, Mapping
from functools import partial, update_wrapper
from typing import Any

import jax

from fertjax.runtime.devices import devices


class Kernel:
    """A compiled function. Positional arguments are arrays; keyword arguments are static."""

    def __init__(self, function: Callable[..., Any], cpu_options: Mapping[str, Any]) -> None:
        self.function = function
        self.cpu_options = dict(cpu_options)
        self._jitted: dict[Any, Callable[..., Any]] = {}
        update_wrapper(self, function)

    def __call__(self, *arrays: Any, **static: Any) -> Any:
        platform = devices()[0].platform
        key = (platform, *sorted(static.items()))
        if key not in self._jitted:
            options = self.cpu_options if platform == "cpu" else None
            self._jitted[key] = jax.jit(partial(self.function, **static), compiler_options=options)
        return self._jitted[key](*arrays)


def kernel(**cpu_options: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a `Kernel`, with any XLA options that suit it on a CPU."""
    return partial(Kernel, cpu_options=cpu_options)
