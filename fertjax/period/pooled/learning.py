"""Learn `pooled` from every population and origin of a table, with AdamW."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fertjax.period import rules
from fertjax.period.arrays import AGES, FEWEST_YEARS, History, Status
from fertjax.period.observations.noise import recent
from fertjax.period.pooled import errors
from fertjax.period.pooled.features import Features, features
from fertjax.period.pooled.model import Coefficients, move_on, older, project
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import batch_size
from fertjax.runtime.kernels import kernel

HORIZONS = np.array([1, 2, 3, 5, 7, 10, 13, 17, 22, 30])
ORIGINS = 66
"""Learning starts from each of this many years before the last."""
FEWEST_POPULATIONS, FEWEST_CASES = 3, 100
TOO_LITTLE = (
    f"too little history to calibrate pooled: it takes {FEWEST_POPULATIONS} populations, and "
    f"{FEWEST_CASES} years in all beyond the first {FEWEST_YEARS} of each"
)
_SIZES = (2048, 8192)
"""Cases are padded or thinned to one of these numbers, so that little is compiled."""
_STEPS, _BATCH, _RATE, _DECAY = 400, 32, 0.003, 1.0
_ERROR_CASES, _ERROR_YEARS, _ERROR_MEMORY = 1024, 40, 0.93


class Pooled(NamedTuple):
    """All that `pooled` has learnt."""

    coefficients: Coefficients
    errors: errors.Errors

    def record(self) -> dict[str, Any]:
        """As plain lists, for a prior."""
        parts = self.coefficients._asdict() | self.errors._asdict()
        return {name: np.asarray(each, float).round(7).tolist() for name, each in parts.items()}

    @staticmethod
    def of(record: Mapping[str, Any]) -> "Pooled":
        """Undo `record`. A damaged one raises `ValueError` or `KeyError`."""
        arrays = [np.array(record[n], float) for n in Coefficients._fields + errors.Errors._fields]
        shapes = [each.shape for each in Coefficients.zeros()] + errors.SHAPES
        if [each.shape for each in arrays] != shapes or not all(
            np.isfinite(a).all() for a in arrays
        ):
            raise ValueError("its coefficients for pooled cannot be right")
        return Pooled(Coefficients(*arrays[:3]), errors.Errors(*arrays[3:]))


def suffices(history: History) -> bool:
    """Whether there is enough to learn from."""
    population, _ = _cases(history)
    return len(np.unique(population)) >= FEWEST_POPULATIONS and len(population) >= FEWEST_CASES


def learn(history: History) -> dict[str, Any] | None:
    """The record of `Pooled`, with what it was learnt from; None if that is too little."""
    if not suffices(history):
        return None
    population, origin = _cases(history)
    populations = len(np.unique(population))
    size = _SIZES[len(origin) > 1.25 * _SIZES[0]]
    chosen = _choose(history, population, origin)[:size]
    population, origin = population[chosen], origin[chosen]
    start = recent(history, population, origin, learnt=True)
    later = origin[:, None] + HORIZONS
    place = (population[:, None], later.clip(max=history.rates.shape[1] - 1))
    known = (later == place[1]) & history.observed[place]
    truth = np.where(known[..., None], history.rates[place], 0).astype(np.float32)
    x = map_batches(
        _features, (start.rates, start.hidden_change), size=batch_size(cpu=256, gpu=2048)
    )

    order = np.random.default_rng(0).integers(len(origin), size=(_STEPS, _BATCH))
    padded = jax.tree.map(partial(_padded, size=size), (x, truth, known))
    # The more populations there are, the further they are followed.
    rate = np.float32(_RATE * np.clip(populations / 25, 0, 9) ** 0.5)
    coefficients = jax.tree.map(np.asarray, _train(*padded, order, rate))

    last = len(history.panel.years) - 1
    rows = np.resize(np.argsort(origin < last - _ERROR_YEARS, kind="stable"), _ERROR_CASES)
    weight = known * _ERROR_MEMORY ** (last - later).clip(0)
    births = start.women * x.now.sum(axis=1)
    chance = (start.level_variance + 1 / births, start.shape_variance + 1 / start.women)
    cases = (x, start.rates[:, : rules.YEARS], (truth, weight, chance))
    found = _fit_errors(coefficients, *jax.tree.map(lambda each: each[rows], cases))
    told = {"year": int(history.last_years().max()), "populations": populations}
    return told | Pooled(coefficients, errors.for_new_data(found, populations)).record()


def _padded(values: np.ndarray, size: int) -> np.ndarray:
    return np.pad(values, [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1))


def _cases(history: History) -> tuple[np.ndarray, np.ndarray]:
    """Each observed year that has a past to look at, and a future to be judged by."""
    year, tfr = np.arange(history.rates.shape[1]), history.rates.sum(axis=2)
    usable, parts = history.status == Status.ok, history.panel.are_parts()
    usable &= ~parts | parts.all()
    begun = year >= history.observed.argmax(axis=1)[:, None] + FEWEST_YEARS - 1
    in_time = (year >= year[-1] - ORIGINS) & (year < history.origin[:, None])
    fertile = np.stack([np.roll(~(tfr < 0.2), back, axis=1) for back in range(rules.YEARS)]).all(0)
    population, origin = np.nonzero(usable[:, None] & history.observed & begun & in_time & fertile)
    return population, origin


def _choose(history: History, population: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The cases in a fixed shuffled order, in which single ages and groups come equally often."""
    panel = history.panel
    grouped = (panel.main(panel.classes)[population, origin] != AGES).mean(axis=1) > 0.5
    share = np.where(grouped, grouped.mean(), 1 - grouped.mean())
    return np.argsort(np.random.default_rng(0).random(len(origin)) * share)


@kernel()
def _features(cases: tuple[Array, Array]) -> Features:
    return jax.tree.map(lambda each: each.astype(np.float32), jax.vmap(features)(*cases))


def loss(coefficients: Coefficients, x: Features, truth: Array, known: Array) -> Array:
    """(|TFR error| + Σ|rate errors|)/√h over horizons, plus Σ|cohorts' errors|; over the TFR."""

    def size(error: Array, small: float) -> Array:
        return jnp.sqrt(error * error + small**2)

    error = (move_on(coefficients, x, HORIZONS) - truth) * (known / x.now.sum())[:, None]
    period = size(error.sum(axis=1), 0.01) + size(error, 0.005).sum(axis=1)
    spacing = jnp.asarray(np.gradient(np.append(0, HORIZONS))[1:], np.float32)
    cohort = size(spacing @ older(error, -HORIZONS), 0.01)[:25]
    return period @ (HORIZONS**-0.5).astype(np.float32) + cohort.sum()


@kernel()
def _train(x: Features, truth: Array, known: Array, order: Array, rate: Array) -> Coefficients:
    import optax

    def pace(step: Array) -> Array:
        return (rate * jnp.minimum((step + 1) / 20, 1) * (1 - step / len(order))).astype(np.float32)

    optimizer = optax.adamw(pace, b2=0.99, weight_decay=_DECAY)

    def step(carry: tuple, rows: Array) -> tuple[tuple, None]:
        coefficients, state = carry
        batch = jax.tree.map(lambda each: each[rows], (x, truth, known))
        slope = jax.grad(lambda c: jax.vmap(loss, (None, 0, 0, 0))(c, *batch).sum())(coefficients)
        updates, state = optimizer.update(slope, state, coefficients)
        return (optax.apply_updates(coefficients, updates), state), None

    start = Coefficients.zeros()
    return lax.scan(step, (start, optimizer.init(start)), order)[0][0]


@kernel()
def _fit_errors(
    coefficients: Coefficients, x: Features, window: Array, known: tuple[Array, Array, tuple]
) -> errors.Errors:
    rates = jax.vmap(project, (None, 0, 0, None))(coefficients, x, window, HORIZONS)
    return errors.fit(x, rates, *known, HORIZONS)
