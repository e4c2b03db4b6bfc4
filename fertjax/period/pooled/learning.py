"""Learn `pooled` from every population and origin of a table, with AdamW."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from fertjax.period import rules
from fertjax.period.arrays import AGES, FEWEST_YEARS, History, Status
from fertjax.period.model import QUICK_TO_COMPILE
from fertjax.period.observations.noise import recent
from fertjax.period.pooled import domain, errors
from fertjax.period.pooled.features import Features, features
from fertjax.period.pooled.model import Coefficients, move_on, older, project
from fertjax.runtime.devices import batch_size, enable_x64
from fertjax.runtime.kernels import ONE_THREAD, kernel

HORIZONS = np.array([1, 2, 3, 5, 7, 10, 13, 17, 22, 30])
ORIGINS = 66
"""Learning starts from each of this many years before the last."""
FEWEST_POPULATIONS, FEWEST_CASES = 3, 100
TOO_LITTLE = (
    f"too little history to calibrate pooled: it takes {FEWEST_POPULATIONS} populations, and "
    f"{FEWEST_CASES} years in all beyond the first {FEWEST_YEARS} of each"
)
_SIZES = (2048, 8192)
"""Cases are repeated or thinned to one of these numbers, so that little is compiled."""
_STEPS, _BATCH, _RATE, _DECAY = 400, 32, 0.004, 1.0
_ERROR_CASES, _ERROR_YEARS, _ERROR_MEMORY = 1024, 40, 0.93
_CPU_OPTIONS = {**ONE_THREAD, "xla_cpu_prefer_vector_width": 512}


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
        if "limits" in record and not min(record["limits"][n] for n in domain.LIMITS) >= 0:
            raise ValueError("its limits for pooled cannot be right")
        return Pooled(Coefficients(*arrays[:3]), errors.Errors(*arrays[3:]))


def suffices(history: History) -> bool:
    """Whether there is enough to learn from."""
    return _enough(_cases(history)[0])


def learn(history: History) -> dict[str, Any] | None:
    """The record of `Pooled`, with what it was learnt from; None if that is too little."""
    population, origin = _cases(history)
    if not _enough(population):
        return None
    populations, size = len(np.unique(population)), _SIZES[len(origin) > 1.25 * _SIZES[0]]
    chosen = _choose(history, population, origin)[:size]
    count, chosen = len(chosen), np.resize(chosen, size)
    population, origin = population[chosen], origin[chosen]
    history = history._replace(rates=history.rates.astype(np.float32))
    start = recent(history, population, origin, learnt=True)
    later = origin[:, None] + HORIZONS
    place = (population[:, None], later.clip(max=history.rates.shape[1] - 1))
    known = (later == place[1]) & history.observed[place]
    truth = np.where(known[..., None], history.rates[place], 0)

    random, batches = np.random.default_rng(0), -(-count // _BATCH)
    order = np.concatenate([random.permutation(batches) for _ in range(0, _STEPS, batches)])
    # The more populations there are, the further they are followed.
    rate = _RATE * np.clip(populations / 25, 0, 9) ** 0.5

    last = len(history.panel.years) - 1
    rows = np.resize(np.argsort(origin[:count] < last - _ERROR_YEARS, kind="stable"), _ERROR_CASES)
    weight = known * _ERROR_MEMORY ** (last - later).clip(0)
    births = start.women * start.rates[:, 0].sum(axis=1)
    chance = (start.level_variance + 1 / births, start.shape_variance + 1 / start.women)

    # Single precision is ample for coefficients that chance in the cases moves far more.
    with enable_x64(False):
        x = _features(start.rates, start.hidden_change)
        coefficients = _train(x, truth, known, order[:_STEPS], rate)
        cases = (x, start.rates[:, : rules.YEARS], (truth, weight, chance))
        found = _fit_errors(coefficients, *jax.tree.map(lambda each: np.asarray(each)[rows], cases))
    told = {"year": int(history.last_years().max()), "populations": populations}
    learnt = Pooled(coefficients, errors.for_new_data(found, populations))
    return told | {"limits": domain.limits(start.rates)} | learnt.record()


def _enough(population: np.ndarray) -> bool:
    return len(np.unique(population)) >= FEWEST_POPULATIONS and len(population) >= FEWEST_CASES


def _cases(history: History) -> tuple[np.ndarray, np.ndarray]:
    """Each observed year that has a past to look at, and a future to be judged by."""
    year, tfr = np.arange(history.rates.shape[1]), history.rates.sum(axis=2)
    usable, parts = history.status == Status.ok, history.panel.are_parts()
    usable &= ~parts | parts.all()
    begun = year >= history.observed.argmax(axis=1)[:, None] + FEWEST_YEARS - 1
    in_time = (year >= year[-1] - ORIGINS) & (year < history.origin[:, None])
    barren = np.pad((tfr < 0.2).cumsum(axis=1), ((0, 0), (rules.YEARS, 0)))
    fertile = barren[:, rules.YEARS :] == barren[:, : -rules.YEARS]
    population, origin = np.nonzero(usable[:, None] & history.observed & begun & in_time & fertile)
    return population, origin


def _choose(history: History, population: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """The cases in a fixed shuffled order, in which single ages and groups come equally often."""
    panel = history.panel
    grouped = (panel.main(panel.classes)[population, origin] != AGES).mean(axis=1) > 0.5
    share = np.where(grouped, grouped.mean(), 1 - grouped.mean())
    return np.argsort(np.random.default_rng(0).random(len(origin)) * share)


@kernel(**_CPU_OPTIONS, **QUICK_TO_COMPILE)
def _features(windows: Array, hidden_change: Array) -> Features:
    size = batch_size(cpu=128, gpu=_SIZES[0])
    x = lax.map(lambda case: features(*case), (windows, hidden_change), batch_size=size)
    return jax.tree.map(lambda each: each.astype(np.float32), x)


def loss(coefficients: Coefficients, x: Features, truth: Array, known: Array) -> Array:
    """(|TFR error| + Σ|rate errors|)/√h over horizons, plus Σ|cohorts' errors|; over the TFR.

    The cases lie along the last axis of every array, and their losses are added.
    """

    def size(error: Array, small: Any) -> Array:
        return jnp.sqrt(error * error + small**2)

    error = (move_on(coefficients, x, HORIZONS) - truth) * (known / x.now.sum(axis=0))[:, None]
    # What is a small error after ten years would be a visible kink after one.
    small = (0.001 * HORIZONS[:, None]).astype(np.float32)
    period = size(error.sum(axis=1), small) + size(error, small[..., None] / 2).sum(axis=1)
    spacing = np.gradient(np.append(0, HORIZONS))[1:, None, None].astype(np.float32)
    cohort = size((spacing * older(error, tuple(-HORIZONS))).sum(axis=0)[:25], 0.01)
    return (period * (HORIZONS[:, None] ** -0.5).astype(np.float32)).sum() + cohort.sum()


@kernel(**_CPU_OPTIONS)
def _train(x: Features, truth: Array, known: Array, order: Array, rate: Array) -> Coefficients:
    """Each step takes the batch of cases that `order` names."""
    import optax

    def pace(step: Array) -> Array:
        return (rate * jnp.minimum((step + 1) / 20, 1) * (1 - step / len(order))).astype(np.float32)

    optimizer = optax.adamw(pace, b2=0.99, weight_decay=_DECAY)
    start, unravel = ravel_pytree(Coefficients.zeros())
    # With the cases last, moves along the ages and sums over them take whole vectors.
    batches = jax.tree.map(
        lambda each: jnp.moveaxis(each.reshape(-1, _BATCH, *each.shape[1:]), 1, -1),
        (x, truth, known),
    )

    def step(carry: tuple, number: Array) -> tuple[tuple, None]:
        flat, state = carry
        batch = jax.tree.map(lambda each: each[number], batches)
        slope = jax.grad(lambda flat: loss(unravel(flat), *batch))(flat)
        updates, state = optimizer.update(slope, state, flat)
        return (optax.apply_updates(flat, updates), state), None

    return unravel(lax.scan(step, (start, optimizer.init(start)), order)[0][0])


@kernel(**_CPU_OPTIONS, **QUICK_TO_COMPILE)
def _fit_errors(
    coefficients: Coefficients, x: Features, window: Array, known: tuple[Array, Array, tuple]
) -> errors.Errors:
    size = batch_size(cpu=128, gpu=_ERROR_CASES)

    def one(case: tuple[Features, Array]) -> Array:
        return project(coefficients, *case, HORIZONS)

    rates = lax.map(one, (x, window), batch_size=size)
    return errors.fit(x, rates, *known, HORIZONS)
