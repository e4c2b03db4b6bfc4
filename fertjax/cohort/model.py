"""A method set up on many populations: all that their moments and draws follow from."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from fertjax.cohort import posterior, walk
from fertjax.cohort.banded import CPU_OPTIONS
from fertjax.cohort.grid import Floats
from fertjax.cohort.moments import Moments
from fertjax.cohort.penalties import Penalties, precision
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel
from fertjax.runtime.progress import progress

_DRAWS_AT_ONCE = 128


@kernel(**CPU_OPTIONS)
def _posterior_moments(
    cells: tuple, penalties: Penalties, weights: Array, *, reach: int
) -> Moments:
    prior = precision(penalties, weights)
    return jax.vmap(lambda rates, women: posterior.moments(prior, rates, women, reach))(*cells)


@kernel(**CPU_OPTIONS)
def _posterior_draws(normals: Array, cells: tuple, penalties: Penalties, weights: Array) -> Array:
    rates, women = cells
    return posterior.draw(precision(penalties, weights), rates, women, normals)


@kernel(**CPU_OPTIONS)
def _walk_moments(cells: tuple, *, reach: int) -> Moments:
    return jax.vmap(lambda *fields: walk.moments(walk.Walk(*fields), reach))(*cells)


@kernel(**CPU_OPTIONS)
def _walk_draws(normals: Array, cells: tuple) -> Array:
    return walk.draw(walk.Walk(*cells), normals)


class Model(NamedTuple):
    """Named arrays, as a forecast saves them.

    `usable` (P,) marks the populations that have a forecast. The published model has `rates` and
    `women` (P, C, A), the fields of `Penalties` and `weights`; the others have those of `Walk`.
    """

    arrays: Mapping[str, np.ndarray]

    @property
    def published(self) -> bool:
        """Whether this is the Gaussian posterior of Schmertmann et al."""
        return "weights" in self.arrays

    def moments(self, reach: int) -> Any:
        """`Moments` as NumPy arrays with a row for each population; NaN for unusable ones."""
        cells, usable = self._cells(), self.arrays["usable"]
        count, cohorts, ages = cells[0].shape
        shapes = ((cohorts, ages), (cohorts, ages), (cohorts, reach + 1), (cohorts,))
        found: list[Any] = [np.full((count, *shape), np.nan) for shape in shapes]
        if usable.any():
            with progress("Forecasting", usable.sum()) as advance:
                results = map_batches(
                    _posterior_moments if self.published else _walk_moments,
                    tuple(each[usable] for each in cells),
                    *self._shared(),
                    size=batch_size(cpu=1 if self.published else 8, gpu=256),
                    advance=advance,
                    reach=reach,
                )
            for whole, part in zip(found, results, strict=True):
                whole[usable] = part
        return Moments(*found)

    def draws(self, count: int, generator: Callable[[int], np.random.Generator]) -> Floats:
        """(P, count, C, A), with the random numbers of `generator(row)` for each population."""
        cells, usable = self._cells(), self.arrays["usable"]
        surface = cells[0].shape[1:]
        shape = surface if self.published else walk.normals_shape(*surface)
        found = np.full((len(usable), count, *surface), np.nan)
        with progress("Drawing", usable.sum() * count) as advance:
            for row in np.flatnonzero(usable).tolist():
                found[row] = map_batches(
                    _posterior_draws if self.published else _walk_draws,
                    generator(row).standard_normal((count, *shape)),
                    tuple(each[row] for each in cells),
                    *self._shared(),
                    size=_DRAWS_AT_ONCE,
                    advance=advance,
                )
        return found

    def _cells(self) -> tuple[np.ndarray, ...]:
        names = ("rates", "women") if self.published else walk.Walk._fields
        return tuple(self.arrays[name] for name in names)

    def _shared(self) -> tuple:
        if not self.published:
            return ()
        return Penalties(*(self.arrays[name] for name in Penalties._fields)), self.arrays["weights"]
