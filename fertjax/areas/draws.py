"""Joint draws of all rates, from the arrays that a result keeps."""

from collections.abc import Iterator, Mapping

import numpy as np

from fertjax.areas.model import variances
from fertjax.areas.model.hierarchy import Estimate
from fertjax.areas.model.kalman import Chances, Covariances, errors, normals_needed
from fertjax.areas.model.levels import Level, sums
from fertjax.areas.prior import Floats, Integers
from fertjax.areas.single_ages import split_draws
from fertjax.runtime.progress import progress

AT_ONCE = 16
"""Draws in one call of the kernel. Seeded draws depend on it."""

Arrays = Mapping[str, np.ndarray]


def to_arrays(pool: int, areas: Integers, found: Estimate) -> dict[str, np.ndarray]:
    """What `chunks` needs of one pool of areas."""
    arrays = {"areas": areas, "times": found.times, "rho": np.array(found.rho)}
    for index, level in enumerate(found.levels):
        parts = level._asdict() | level.covariances._asdict() | {"covariances": None}
        arrays |= {f"{index}.{name}": part for name, part in parts.items() if part is not None}
    return {f"{pool}.{name}": array for name, array in arrays.items()}


def chunks(model: Arrays, count: int, seed: int) -> Iterator[Floats]:
    """`count` draws of the rates, a few at a time: population × year × class × draw."""
    pools = [name.removesuffix("areas") for name in model if name.endswith(".areas")]
    with progress("Drawing", count) as advance:
        for first in range(0, count, AT_ONCE):
            random = np.random.default_rng([seed, first])
            rates = np.empty((*model["log_rate"].shape, AT_ONCE))
            for pool in pools:
                rates[model[f"{pool}areas"]] = _errors(model, pool, random)[:, : rates.shape[1]]
            rates += model["log_rate"][..., None]
            np.exp(rates, out=rates)
            if "single_rate" in model:
                classes = (model["class_shown"], model["class_age"], model["class_width"])
                rates = split_draws(rates, model["single_rate"], classes, random)
            if "group" in model:
                rates = sums(rates * model["weight"][..., None], model["group"])
            yield rates[..., : count - first]
            advance(min(AT_ONCE, count - first))


def _errors(model: Arrays, pool: str, random: np.random.Generator) -> Floats:
    """A child's error is its parent's, plus its own, less the mean of its siblings' own."""
    clock = variances.clock(model[f"{pool}times"], float(model[f"{pool}rho"]))

    def of_level(index: int) -> Floats:
        name = f"{pool}{index}."
        covariances = Covariances(*(model[name + part] for part in Covariances._fields))
        basis, parent = model.get(f"{name}basis"), model.get(f"{name}parent")
        level = Level(model[f"{name}precision"], covariances, basis, parent)
        units, years, classes = level.precision.shape
        shape = (units, normals_needed(years, classes, covariances.lasting.shape[1]), AT_ONCE)
        batch = Chances(level.precision, covariances, random.standard_normal(shape, np.float32))
        own = level.run(errors, batch, clock)
        if parent is None:
            return own
        above = of_level(index + 1)
        own += (above - level.pooled(level.shares(level.precision)[..., None] * own))[parent]
        return own

    return of_level(0)
