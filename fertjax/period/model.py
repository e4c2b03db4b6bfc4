"""A method set up on the populations of a table: all that their intervals and draws follow from."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from fertjax.period import paths as of_paths
from fertjax.period.arrays import AGES, Floats
from fertjax.period.paths import Correlations, Paths
from fertjax.runtime.batching import in_parallel, map_batches, rows_of
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel
from fertjax.runtime.messages import InputError
from fertjax.runtime.progress import progress

QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False}
"""For kernels of many small operations: they compile a third sooner, and run as fast."""
_SUMS_AT_ONCE, _DRAWS_AT_ONCE, _STEPS_AT_ONCE = 48, 250, 16


@kernel()
def _variances(batch: tuple[Paths, Array], shared: Correlations) -> Array:
    return jax.vmap(of_paths.variances, (0, None, 0))(batch[0], shared, batch[1])


@kernel()
def _draws(noise: Array, paths: Paths, shared: Correlations) -> Array:
    return of_paths.draw(paths, shared, noise.swapaxes(0, 1))


class Model(NamedTuple):
    """The populations that have a projection. Most fields have a row for each."""

    rows: np.ndarray
    """Their places among all populations."""
    paths: Paths
    shared: Correlations
    freedom: float
    """ν of Student's t; infinite for normal errors."""
    women: Floats
    """Of each age, where the rates that will be recorded have Poisson noise; else infinite."""
    origin: np.ndarray
    """The year before each path's first."""

    def arrays(self) -> dict[str, np.ndarray]:
        """As a result saves it."""
        parts = self._asdict() | self.paths._asdict() | self.shared._asdict()
        return {f"path_{k}": np.asarray(v) for k, v in parts.items() if not isinstance(v, tuple)}

    @staticmethod
    def of(arrays: Mapping[str, np.ndarray]) -> "Model":
        """Undo `arrays`."""
        own = {name.removeprefix("path_"): value for name, value in arrays.items()}
        paths = Paths(*(own[name] for name in Paths._fields))
        shared = Correlations(own["ages"], own["years"])
        return Model(own["rows"], paths, shared, float(own["freedom"]), own["women"], own["origin"])

    def shortened(self, steps: int) -> "Model":
        """The same paths, for at least their first `steps` years. Few lengths are compiled."""
        kept = slice(-(-steps // _STEPS_AT_ONCE) * _STEPS_AT_ONCE)
        paths = Paths(*(each[:, kept] for each in self.paths))
        paths = paths._replace(level_root=paths.level_root[..., kept])
        shared = self.shared._replace(years=self.shared.years[kept, kept])
        return self._replace(paths=paths, shared=shared)

    def variances(self, weights: Floats) -> Floats:
        """(P, H, K): the squared scales of the sums over ages with `weights` (P, K, A)."""
        count = weights.shape[1]
        padded = np.pad(weights, ((0, 0), (0, -count % _SUMS_AT_ONCE), (0, 0)))
        size = batch_size(cpu=16, gpu=512)
        return map_batches(_variances, (self.paths, padded), self.shared, size=size)[..., :count]

    def draws(
        self,
        shape: tuple[int, ...],
        generator: Callable[[int], np.random.Generator],
        keep: Callable[[int, Floats], Floats],
    ) -> Floats:
        """An array of `shape` (all populations, draws, ...), NaN where there is no projection.

        `keep(index, paths)` picks from some paths (N, H, A) of the population at `rows[index]`.
        """
        try:
            found = np.full(shape, np.nan)
        except (MemoryError, ValueError) as error:
            raise InputError(
                f"{shape[1]:,} draws of {shape[0]:,} populations do not fit in memory; "
                "ask for fewer"
            ) from error

        def fill(index: int) -> None:
            row, done = self.rows[index], 0
            for rates in self.sample(index, shape[1], generator(row)):
                found[row, done : done + len(rates)] = keep(index, rates)
                done += len(rates)
                advance(len(rates))

        with progress("Drawing", len(self.rows) * shape[1]) as advance:
            in_parallel(fill, range(len(self.rows)))
        return found

    def sample(self, index: int, count: int, random: np.random.Generator) -> Iterator[Floats]:
        """Paths (N, H, A) of the population at `rows[index]`, a few at a time."""
        own, women = rows_of(self.paths, index), self.women[index]
        for first in range(0, count, _DRAWS_AT_ONCE):
            # Each stream is used year by year, so a longer path begins as the shorter one does.
            of_size, of_errors, of_births = random.spawn(3)
            noise = of_errors.standard_normal((len(own.rates), _DRAWS_AT_ONCE, 1 + len(AGES)))
            if np.isfinite(self.freedom):
                size = of_size.chisquare(self.freedom, (_DRAWS_AT_ONCE, 1))
                noise *= np.sqrt(self.freedom / size)
            rates = np.asarray(_draws(noise, own, self.shared))[: count - first]
            if np.isfinite(women):
                rates = of_births.poisson(women * rates.swapaxes(0, 1)).swapaxes(0, 1) / women
            yield rates
