"""A method set up on many populations: all that their moments and draws follow from."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.cohort import posterior
from fertjax.cohort.arrays import Floats
from fertjax.cohort.models import pooled, random_walk
from fertjax.cohort.models.moments import Moments, exact, with_drift, with_noise
from fertjax.cohort.penalties import Penalties, precision
from fertjax.cohort.schmertmann.banded import CPU_OPTIONS
from fertjax.runtime import devices, hosts
from fertjax.runtime.batching import cores, in_parallel, map_batches
from fertjax.runtime.kernels import Kernel, kernel
from fertjax.runtime.messages import InputError
from fertjax.runtime.progress import progress

Arrays = Mapping[str, np.ndarray]

_DRAWS_AT_ONCE = 128
_NORMALS_FOR = 32 * _DRAWS_AT_ONCE


class Kind(NamedTuple):
    """How one kind of model gets its results from its arrays."""

    moments: Callable[[Arrays, np.ndarray, int], Any]
    """(arrays, rows, reach): the `Moments` of those populations, stacked."""
    draws: Callable[[Arrays, int, int, np.random.Generator], Floats]
    """(arrays, row, count, random): (count, C, A) for one population."""


class Model(NamedTuple):
    """Named arrays, as a forecast saves them.

    `usable` (P,) marks the populations that have a forecast, and `causes`, if given, is nonzero in
    the cells that have none. The other arrays are those of one of the `KINDS`.
    """

    arrays: Arrays

    def moments(self, reach: int) -> Any:
        """`Moments` as NumPy arrays with a row for each population; NaN for unusable ones."""
        (kind, (count, cohorts, ages)), usable = self._kind(), self.arrays["usable"]
        shapes = ((cohorts, ages), (cohorts, ages), (cohorts, reach + 1), (cohorts,))
        found: list[Any] = [np.full((count, *shape), np.nan) for shape in shapes]
        if usable.any():
            parts = kind.moments(self.arrays, np.flatnonzero(usable), reach)
            for whole, part in zip(found, parts, strict=True):
                whole[usable] = part
        return Moments(*found)

    def draws(self, count: int, generator: Callable[[int], np.random.Generator]) -> Floats:
        """(P, count, C, A), with the random numbers of `generator(row)` for each population."""
        (kind, shape), usable = self._kind(), self.arrays["usable"]
        try:
            found = np.full((shape[0], count, *shape[1:]), np.nan)
        except MemoryError as error:
            raise InputError(
                f"{count:,} draws of {shape[0]:,} populations do not fit in memory; ask for fewer"
            ) from error
        with progress("Drawing", usable.sum()) as advance:
            for row in np.flatnonzero(usable).tolist():
                found[row] = kind.draws(self.arrays, row, count, generator(row))
                advance(1)
        if "causes" in self.arrays:
            np.copyto(found, np.nan, where=self.arrays["causes"][:, None] != 0)
        return found

    def _kind(self) -> tuple[Kind, tuple[int, ...]]:
        name = next(name for name in KINDS if name in self.arrays)
        return KINDS[name], self.arrays[name].shape


def _each(function: Callable[..., Moments], batch: tuple) -> Moments:
    """Apply `function` to each surface: on a CPU in turn and only where needed, else at once."""
    _, cells = batch
    if devices.platform() != "cpu":
        return jax.vmap(function)(*cells)
    function = jax.jit(function)  # so that it is traced once
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *(each[0] for each in cells)))
    return lax.map(lambda row: lax.cond(row[0], function, lambda *_: blank, *row[1]), batch)


@kernel(**CPU_OPTIONS)
def _posterior_moments(
    batch: tuple, penalties: Penalties, weights: Array, *, reach: int
) -> Moments:
    return _each(partial(posterior.moments, precision(penalties, weights), reach=reach), batch)


@kernel(**CPU_OPTIONS)
def _posterior_draws(normals: Array, cells: tuple, penalties: Penalties, weights: Array) -> Array:
    rates, women = cells
    return posterior.draw(precision(penalties, weights), rates, women, normals)


@kernel(**CPU_OPTIONS)
def _walk_moments(batch: tuple, *, reach: int) -> Moments:
    return _each(lambda *fields: random_walk.moments(random_walk.Walk(*fields), reach), batch)


@kernel(**CPU_OPTIONS)
def _walk_draws(normals: Array, cells: tuple) -> Array:
    return random_walk.draw(random_walk.Walk(*cells), normals)


def _published_inputs(arrays: Arrays, rows: Any, extended: bool) -> tuple[tuple, Penalties, Floats]:
    """Rates and women, the penalties and their weights, with or without the older cohorts."""
    penalties, weights = Penalties(*(arrays[name] for name in Penalties._fields)), arrays["weights"]
    cells = tuple(arrays[name][rows] for name in ("rates", "women"))
    if extended:
        older = (arrays[name][rows] for name in ("older_rates", "older_women"))
        cells = tuple(np.concatenate(both, axis=-2) for both in zip(older, cells, strict=True))
        # Away from the surface's ends, the weights of the shape penalties hardly differ.
        middle = np.median(weights[: -np.size(penalties.variances)])
        weights = np.concatenate([np.full(arrays["older_rates"].shape[1], middle), weights])
    return cells, penalties, weights


def _published_moments(arrays: Arrays, rows: np.ndarray, reach: int) -> Any:
    # Forecasts of format 1 have neither older cohorts nor a drift.
    extended = arrays.get("extended", np.zeros_like(arrays["usable"]))[rows]
    cohorts = arrays["rates"].shape[1]

    def solve(longer: bool) -> Moments:
        chosen = rows[extended == longer]
        inputs = _published_inputs(arrays, chosen, longer)
        found = _in_batches(_posterior_moments, *inputs, reach=reach, advance=advance)
        found = Moments(*(each[:, -cohorts:] for each in found))
        return with_drift(found, arrays["drift"][chosen]) if longer else found

    # Side by side, the two kinds of surface compile at once, and no core waits between them.
    with progress("Forecasting", len(rows)) as advance:
        parts = in_parallel(solve, np.unique(extended))
    place = np.argsort(np.argsort(extended, kind="stable"))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[place], *parts)


def _published_draws(arrays: Arrays, row: int, count: int, random: np.random.Generator) -> Floats:
    inputs = _published_inputs(arrays, row, "extended" in arrays and arrays["extended"][row])
    found = _drawn(_posterior_draws, count, inputs[0][0].shape, random, *inputs)
    found = found[:, -arrays["rates"].shape[1] :]
    return found + _drift_draws(arrays, row, count, random)


def _drift_draws(arrays: Arrays, row: int, count: int, random: np.random.Generator) -> Any:
    if "drift" not in arrays or not (drift := arrays["drift"][row]).any():
        return 0
    return np.tensordot(random.standard_normal((count, len(drift))), drift, 1)


def _projected_moments(arrays: Arrays, rows: np.ndarray, reach: int) -> Any:
    cells = tuple(arrays[name][rows] for name in random_walk.Walk._fields)
    if arrays["steps"][rows].any():
        with progress("Forecasting", len(rows)) as advance:
            found = _in_batches(_walk_moments, cells, reach=reach, advance=advance)
    else:
        found = exact(arrays["mean"][rows], reach)
    found = with_drift(found, arrays["drift"][rows]) if "drift" in arrays else found
    return with_noise(found, arrays["noise"][rows]) if "noise" in arrays else found


def _projected_draws(arrays: Arrays, row: int, count: int, random: np.random.Generator) -> Floats:
    cells = tuple(arrays[name][row] for name in random_walk.Walk._fields)
    if arrays["steps"][row].any():
        shape = random_walk.normals_shape(*cells[0].shape)
        found = _drawn(_walk_draws, count, shape, random, cells)
    else:
        found = np.tile(arrays["mean"][row], (count, 1, 1))
    if "noise" in arrays and arrays["noise"][row].any():
        found += np.sqrt(arrays["noise"][row]) * random.standard_normal(found.shape)
    return np.maximum(found + _drift_draws(arrays, row, count, random), 0)


def _pooled_moments(arrays: Arrays, rows: np.ndarray, reach: int) -> Any:
    both: Any = (
        _projected_moments(arrays, rows, reach),
        pooled.future_moments(dict(arrays), rows, reach),
    )
    return jax.tree.map(np.add, *both)


def _pooled_draws(arrays: Arrays, row: int, count: int, random: np.random.Generator) -> Floats:
    future = pooled.future_draws(dict(arrays), row, count, random)
    return future + _projected_draws(arrays, row, count, random)


KINDS = {
    "path_steps": Kind(_pooled_moments, _pooled_draws),
    "rates": Kind(_published_moments, _published_draws),
    "spread": Kind(_projected_moments, _projected_draws),
}
"""Each kind of model, under the name of a (P, C, A) array that no earlier kind has."""


def _drawn(
    draws: Kernel, count: int, shape: tuple[int, ...], random: np.random.Generator, *shared: Any
) -> Floats:
    """Draws from standard normals of this shape, of which only so many exist at a time."""
    counts = np.diff([*range(0, count, _NORMALS_FOR), count])
    normals = (random.standard_normal((each, *shape)) for each in counts)
    return np.concatenate([map_batches(draws, z, *shared, size=_DRAWS_AT_ONCE) for z in normals])


def _in_batches(moments: Kernel, cells: tuple, *shared: Any, reach: int, advance: Callable) -> Any:
    size = devices.batch_size(cpu=16, gpu=256)
    rows, slots = _deal(len(cells[0]), size)
    batch = (np.isin(np.arange(len(rows)), slots), tuple(each[rows] for each in cells))

    def told(done: float) -> None:
        advance(done * len(slots) / len(rows))

    found = map_batches(moments, batch, *shared, size=size, advance=told, reach=reach)
    return Moments(*(each[slots] for each in found))


def _deal(count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The row in each slot of some equally filled batches, and the slot of each row.

    Long calls keep a CPU busier than one for each population, and empty slots cost nothing there.
    """
    # Hosts may differ in their cores, yet must all deal alike.
    alone = devices.platform() == "cpu" and hosts.count() == 1
    workers = cores() if alone else hosts.count() * len(devices.devices())
    batches = min(count, workers * -(-count // (size * workers)))
    turn, batch = np.divmod(np.arange(count), batches)
    slots, dealt = batch * size + turn, np.zeros(batches * size, np.intp)
    dealt[slots] = np.arange(count)
    return dealt, slots
