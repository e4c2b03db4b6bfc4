"""Single ages from smoothed age groups: `graduate` splits them, and the prior says how surely."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fertjax.areas import prior
from fertjax.areas.arrays import Flags, Grid, check_size, patterns
from fertjax.areas.prior import Floats, Integers
from fertjax.data.graduate import graduate


class _Split(NamedTuple):
    """Schedules that have the same classes."""

    where: tuple[Integers, ...]
    """Their areas and years, as columns."""
    singles: Integers
    """Their places among all single ages."""
    classes: Integers
    """The class of each of those."""
    root: Floats
    """Maps standard normals, one for each of all single ages, to the errors of the split."""


def _splits(shown: Flags, age: Integers, width: Integers) -> Iterator[_Split]:
    """The errors have the prior's covariance of log rates, given those of the classes."""
    ages, inside = prior.members(age, width)
    shapes = prior.by_single_age(ages, reached=False)
    root = np.linalg.cholesky(shapes.between + shapes.bends + np.diag(2 * shapes.scatter))
    for classes, (areas, years) in patterns(shown):
        births = inside[classes] * np.exp(shapes.mean)
        fixed = np.linalg.qr((births @ root / births.sum(axis=1, keepdims=True)).T)[0]
        singles = np.flatnonzero(inside[classes].any(axis=0))
        of_single = (inside & classes[:, None]).argmax(axis=0)[singles]
        free = (root - root @ fixed @ fixed.T)[singles] * (width[of_single] > 1)[:, None]
        yield _Split((areas[:, None], years[:, None]), singles, of_single, free)


def split(grid: Grid, rate: Floats, variance: Floats) -> tuple[Grid, Floats, Floats]:
    """The grid, rates and variances by single ages. A class's women are shared equally."""
    ages, _ = prior.members(grid.age, grid.width)
    shape = (*grid.shown.shape[:2], len(ages))
    check_size(shape)
    shown, observed = np.zeros(shape, bool), np.zeros(shape, bool)
    births, women, single, spread = np.zeros((4, *shape))
    graduated = _graduated(grid, rate, ages)
    for where, singles, classes, root in _splits(grid.shown, grid.age, grid.width):
        to, of, width = (*where, singles), (*where, classes), grid.width[classes]
        shown[to], observed[to] = True, grid.observed[of] & (width == 1)
        single[to], women[to] = graduated[to], grid.women[of] / width
        births[to] = grid.births[of] / width * single[to] / rate[of]
        spread[to] = variance[of] + (root**2).sum(axis=1)
    changed = {"shown": shown, "births": births, "women": women, "observed": observed}
    by_age = grid._replace(age=ages, width=np.ones_like(ages), **changed)
    return by_age, single, np.concatenate([spread, variance[..., -2:]], axis=2)


def _graduated(grid: Grid, rate: Floats, ages: Integers) -> Floats:
    area, year, group = np.nonzero(grid.shown)
    numbered = grid.keys[["lexis"]].assign(population=[f"{i:09}" for i in range(len(grid.keys))])
    columns = {grid.time: grid.years[year], "age": grid.age[group], "width": grid.width[group]}
    table = graduate(numbered.take(area).assign(**columns, rate=rate[grid.shown]))
    single = np.zeros((*rate.shape[:2], len(ages)))
    area, year = np.repeat(area, grid.width[group]), np.repeat(year, grid.width[group])
    single[area, year, np.searchsorted(ages, table["age"].to_numpy())] = table["rate"]
    return single


def split_draws(
    draws: Floats,
    single: Floats,
    classes: tuple[Flags, Integers, Integers],
    random: np.random.Generator,
) -> Floats:
    """Split draws of the classes (`shown`, `age`, `width`) around the `single` rates.

    All areas and years err alike, since `graduate` gives them all the same bends.
    """
    normals = random.standard_normal((single.shape[2], draws.shape[3]))
    result = np.zeros((*single.shape, draws.shape[3]))
    for where, singles, of_single, root in _splits(*classes):
        shape = single[(*where, singles)][..., None] * np.exp(root @ normals)
        together = of_single[:, None] == of_single
        means = together / together.sum(axis=1) @ shape
        result[(*where, singles)] = shape / means * draws[(*where, of_single)]
    return result
