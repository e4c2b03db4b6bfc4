"""From paths back to tables."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.data.series import age_offsets, keys_at, words_at
from fertjax.period.arrays import AGES, HIGHEST_TFR, Classes, Floats, Status
from fertjax.period.model import Model
from fertjax.period.pooled.features import SMALL_RATE

CAUTIONS = (
    "",
    "sudden_change",
    "birth_order",
    "outside_prior",
    "coarse_prior",
    "beyond_tested_horizon",
)
"""A row has the first that applies."""
_MEAN_AGES = (int(AGES[0]), int(AGES[-1]) + 1)
_WORDS = {"status": [each.name for each in Status], "caution": CAUTIONS}


def spread_of_t(freedom: float) -> float:
    """The standard deviation of the normal that has the same 90% interval as Student's t."""
    from scipy.special import ndtri, stdtrit

    return 1.0 if np.isinf(freedom) else float(stdtrit(freedom, 0.95) / ndtri(0.95))


class Estimate(NamedTuple):
    """A median, with the scale of its error and the variance that recording adds."""

    value: Floats
    variance: Floats
    chance: Floats
    freedom: float
    offset: float | None
    """Errors are symmetric in log(value + offset); with None, in the value itself."""
    bounds: tuple[float, float] = (0, np.inf)
    """What is possible, unless the median itself lies beyond."""

    def sd(self) -> Floats:
        """That of the normal distribution with the same 90% interval, to first order."""
        return np.sqrt(self.variance * spread_of_t(self.freedom) ** 2 + self.chance)

    def quantile(self, probability: float) -> Floats:
        """The two kinds of error add in squares."""
        from scipy.special import ndtri, stdtrit

        z = ndtri(probability)
        reach = np.sqrt(self.variance) * (
            z if np.isinf(self.freedom) else stdtrit(self.freedom, probability)
        )
        if self.offset is not None:
            base = self.value + self.offset
            reach = base * np.expm1(np.minimum(reach / base, 3))
        found = self.value + np.sign(z) * np.sqrt(reach**2 + z * z * self.chance)
        lowest, highest = self.bounds
        return found.clip(np.minimum(lowest, self.value), np.maximum(highest, self.value))

    def interval(self, level: float, prefix: str = "") -> dict[str, Floats]:
        """The columns `lower` and `upper`."""
        ends = {"lower": (1 - level) / 2, "upper": (1 + level) / 2}
        return {prefix + name: self.quantile(p) for name, p in ends.items()}


class Estimates(NamedTuple):
    """Of the populations of a model, by year ahead."""

    rates: Estimate
    """(P, years, classes)"""
    tfr: Estimate
    mean_age: Estimate


def estimate(model: Model, classes: Classes, keys: pd.DataFrame, steps: np.ndarray) -> Estimates:
    """At the places `steps` (P, years) of each path. `classes` and `keys` cover all populations."""
    age, width, weights = (each[model.rows] for each in classes)
    middle = age + (width - 1) / 2 + age_offsets(keys, None)[model.rows, None] - 30
    sums = np.concatenate([np.stack([width, width * middle], axis=1) @ weights, weights], axis=1)
    # The mean age moves with the births at each age times their distance from it.
    means = model.paths.rates @ sums.mT
    centre = means[..., 1] / means[..., 0]
    both = np.concatenate([sums[:, :1] + sums[:, 1:2], sums], axis=1)
    variances = model.variances(both)
    means, variances = (np.take_along_axis(a, steps[..., None], axis=1) for a in (means, variances))
    centre = np.take_along_axis(centre, steps, axis=1)
    of_tfr, of_moment = variances[..., 1], variances[..., 2]
    shared = (variances[..., 0] - of_tfr - of_moment) / 2
    tfr, rates, women = means[..., 0], means[..., 2:], model.women[:, None]
    of_mean = np.maximum(of_moment - 2 * centre * shared + centre**2 * of_tfr, 0) / tfr**2
    spread = (rates * width[:, None] * (middle[:, None] - centre[..., None]) ** 2).sum(axis=2)
    # Half a birth more keeps an age at which few are expected from seeming certain of none.
    in_class = women[..., None] * width.clip(1)[:, None]
    chance = (rates + 0.5 * np.minimum(rates, 1 / in_class)) / in_class
    return Estimates(
        Estimate(rates, variances[..., 3:], chance, model.freedom, SMALL_RATE),
        Estimate(tfr, of_tfr, tfr / women, model.freedom, 1e-9, (0, HIGHEST_TFR)),
        Estimate(centre + 30, of_mean, spread / tfr**2 / women, model.freedom, None, _MEAN_AGES),
    )


def keyed(
    keys: pd.DataFrame,
    kept: np.ndarray | None = None,
    words: Mapping[str, Sequence[str]] = _WORDS,
    /,
    **columns: Any,
) -> pd.DataFrame:
    """A row for each entry, or each `kept` one, of columns that broadcast; populations on axis 0.

    A column that has `words` is given as places among them.
    """
    shape = np.broadcast_shapes(*map(np.shape, columns.values())) if kept is None else kept.shape
    population = np.arange(len(keys)).reshape(-1, *[1] * (len(shape) - 1))

    def flat(values: Any) -> np.ndarray:
        if kept is not None:
            return np.broadcast_to(values, shape)[kept]
        return (
            values if np.shape(values) == shape else np.broadcast_to(values, shape).copy()
        ).ravel()

    table = {name: flat(values) for name, values in columns.items()}
    table |= {name: words_at(words[name], table[name]) for name in words if name in table}
    return pd.DataFrame(keys_at(keys, flat(population)) | table, copy=False)


def tabulate(
    keys: pd.DataFrame,
    labels: dict[str, np.ndarray],
    classes: Classes,
    found: Estimates | None,
    level: float,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`summary` and `rates`. `labels` are `year horizon status caution`, each (P, years)."""
    ok = labels["status"][:, 0] == Status.ok

    def everyone(shape: tuple[int, ...], names: str, values: list[Floats]) -> dict[str, Floats]:
        columns = np.full((len(names.split()), *shape), np.nan)
        if values:
            columns[:, ok] = values
        return dict(zip(names.split(), columns, strict=True))

    by_year, by_class = [], []
    if found:
        rates, tfr, mean_age = found
        by_year = [tfr.value, tfr.sd(), *tfr.interval(level).values()]
        by_year += [mean_age.value, *mean_age.interval(level).values()]
        by_class = [rates.value, rates.sd(), *rates.interval(level).values()]
    year, horizon, status, caution = labels.values()
    columns = everyone(
        year.shape, "tfr sd lower upper mean_age mean_age_lower mean_age_upper", by_year
    )
    summary = keyed(
        keys,
        year=year,
        horizon=horizon,
        status=status,
        **columns,
        caution=caution,
    )
    shape = (*year.shape, classes.age.shape[1])
    return summary, keyed(
        keys,
        np.broadcast_to(classes.width[:, None] > 0, shape),
        year=year[..., None],
        age=classes.age[:, None],
        width=classes.width[:, None],
        status=status[..., None],
        **everyone(shape, "rate sd lower upper", by_class),
        caution=caution[..., None],
    )
