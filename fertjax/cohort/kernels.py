"""A method set up on many populations: all that their moments and draws follow from."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.cohort import posterior, random_walk
from fertjax.cohort.arrays import Floats
from fertjax.cohort.moments import Moments
from fertjax.cohort.penalties import Penalties, precision
from fertjax.cohort.schmertmann.banded import CPU_OPTIONS
from fertjax.runtime import hosts
from fertjax.runtime.batching import cores, map_batches
from fertjax.runtime.devices import batch_size, devices, platform
from fertjax.runtime.kernels import kernel
from fertjax.runtime.messages import InputError
from fertjax.runtime.progress import progress

_DRAWS_AT_ONCE = 128


def _each(function: Callable[..., Moments], batch: tuple, in_turn: bool) -> Moments:
    """Apply `function` to each surface: all at once, or in turn and only where it is needed."""
    _, cells = batch
    if not in_turn:
        return jax.vmap(function)(*cells)
    function = jax.jit(function)  # so that it is traced once
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *(each[0] for each in cells)))
    return lax.map(lambda row: lax.cond(row[0], function, lambda *_: blank, *row[1]), batch)


@kernel(**CPU_OPTIONS)
def _posterior_moments(
    batch: tuple, penalties: Penalties, weights: Array, *, reach: int, in_turn: bool
) -> Moments:
    prior = precision(penalties, weights)
    return _each(partial(posterior.moments, prior, reach=reach), batch, in_turn)


@kernel(**CPU_OPTIONS)
def _posterior_draws(normals: Array, cells: tuple, penalties: Penalties, weights: Array) -> Array:
    rates, women = cells
    return posterior.draw(precision(penalties, weights), rates, women, normals)


@kernel(**CPU_OPTIONS)
def _walk_moments(batch: tuple, *, reach: int, in_turn: bool) -> Moments:
    return _each(
        lambda *fields: random_walk.moments(random_walk.Walk(*fields), reach), batch, in_turn
    )


@kernel(**CPU_OPTIONS)
def _walk_draws(normals: Array, cells: tuple) -> Array:
    return random_walk.draw(random_walk.Walk(*cells), normals)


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
            size = batch_size(cpu=16, gpu=256)
            rows, slots = _deal(np.flatnonzero(usable), size)
            needed = np.isin(np.arange(len(rows)), slots)
            with progress("Forecasting", len(rows)) as advance:
                results = map_batches(
                    _posterior_moments if self.published else _walk_moments,
                    (needed, tuple(each[rows] for each in cells)),
                    *self._shared(),
                    size=size,
                    advance=advance,
                    reach=reach,
                    in_turn=platform() == "cpu",
                )
            for whole, part in zip(found, results, strict=True):
                whole[usable] = part[slots]
        return Moments(*found)

    def draws(self, count: int, generator: Callable[[int], np.random.Generator]) -> Floats:
        """(P, count, C, A), with the random numbers of `generator(row)` for each population."""
        cells, usable = self._cells(), self.arrays["usable"]
        surface = cells[0].shape[1:]
        shape = surface if self.published else random_walk.normals_shape(*surface)
        try:
            found = np.full((len(usable), count, *surface), np.nan)
        except (MemoryError, ValueError) as error:
            raise InputError(
                f"{count:,} draws of {len(usable):,} populations do not fit in memory; "
                "ask for fewer"
            ) from error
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
        names = ("rates", "women") if self.published else random_walk.Walk._fields
        return tuple(self.arrays[name] for name in names)

    def _shared(self) -> tuple:
        if not self.published:
            return ()
        return Penalties(*(self.arrays[name] for name in Penalties._fields)), self.arrays["weights"]


def _deal(rows: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The row in each slot of some equally filled batches, and the slot of each row.

    Long calls keep a CPU busier than one for each population, and empty slots cost nothing there.
    """
    # Hosts may differ in their cores, yet must all deal alike.
    alone = platform() == "cpu" and hosts.count() == 1
    workers = cores() if alone else hosts.count() * len(devices())
    batches = min(len(rows), workers * -(-len(rows) // (size * workers)))
    turn, batch = np.divmod(np.arange(len(rows)), batches)
    slots, dealt = batch * size + turn, np.full(batches * size, rows[0])
    dealt[slots] = rows
    return dealt, slots
