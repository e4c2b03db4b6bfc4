"""Groups of areas, whose rates are the areas' weighted by women."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fertjax.areas.arrays import Grid, overlaps
from fertjax.areas.draws import Arrays, chunks
from fertjax.areas.model.levels import sums
from fertjax.areas.prior import Floats, Integers
from fertjax.areas.status import Status, announce
from fertjax.areas.tables import measures
from fertjax.data.series import TEXT, population_keys
from fertjax.runtime.messages import InputError, listing, notice

TOTAL = "Total"
MOST_IN_DOUBT = 0.2
"""A group takes its areas' status when those in doubt have more than this part of its women."""


def join(areas: Grid, model: Arrays, by: Any) -> tuple[Grid, dict[str, np.ndarray]]:
    """The grid of the groups, and the arrays of their result."""
    keys, group = _groups(areas, by)
    shown, women = sums(areas.shown, group) > 0, sums(areas.women, group)
    others = overlaps(areas.age, areas.width) & ~np.eye(len(areas.age), dtype=bool)
    present = np.asarray(areas.shown.any(axis=2))
    lengths = sums(areas.period_length * present, group) // sums(present, group).clip(1)
    if (shown & (shown @ others)).any():
        raise InputError(
            "the areas of a group have different age classes; smooth with single_ages=True first"
        )
    if (present & (group >= 0)[:, None] & (lengths[group] != areas.period_length)).any():
        raise InputError("the areas of a group have periods of different lengths")
    observed = (women > 0) & (sums((areas.women > 0) & ~areas.observed, group) == 0)
    births = sums(areas.births, group)
    grid = Grid(keys, *areas[1:4], shown, births, women, observed, lengths.clip(1))

    # Where a group has no women, its areas count equally.
    weight = np.where(women[group] > 0, areas.women, areas.shown)
    weight /= sums(weight, group).clip(1e-300)[group]
    rate, status = sums(weight * model["rate"], group), _status(areas, model["status"], group)
    announce(grid, status)
    if "group" in model:
        weight = model["weight"] * weight[model["group"]]
        group = np.where(model["group"] >= 0, group[model["group"]], -1)
    own = {"rate": rate, "status": status, "group": group, "weight": weight}
    return grid, {**model, **grid.arrays(), **own}


def variances(grid: Grid, model: Arrays, count: int, seed: int) -> Floats:
    """Of the log rates and log TFR, as lognormals with the draws' sd, and of the mean age."""
    rate, (tfr, mean_age) = model["rate"], measures(grid, model["rate"])
    means = np.dstack([rate, tfr, mean_age])
    squares = np.zeros_like(means)
    for chunk in chunks(model, count, seed):
        drawn = np.concatenate([chunk, np.stack(measures(grid, chunk), axis=2)], axis=2)
        squares += ((drawn - means[..., None]) ** 2).sum(axis=3) / count
    squares[..., :-1] = np.log1p(squares[..., :-1] / (means[..., :-1] ** 2).clip(1e-200))
    return squares


def _groups(areas: Grid, by: Any) -> tuple[pd.DataFrame, Integers]:
    """The keys of the groups, and each area's number among them, or −1."""
    names = areas.keys["population"]
    if by is None:
        labels: list[Any] = [TOTAL] * len(names)
    elif isinstance(by, str) and by == "region":
        if by not in areas.keys:
            raise InputError(
                "the table has no column region; give a mapping from each area to its group, or "
                "None for the total"
            )
        labels = list(areas.keys[by])
    elif isinstance(by, Mapping | pd.Series):
        lookup: dict[str, Any] = {}
        for name, label in by.items():
            if not pd.api.types.is_scalar(label) or (
                str(lookup.setdefault(str(name), label)) != str(label)
            ):
                raise InputError(f"by must give one group for each area; {name!r} has several")
        labels = [lookup.get(name) for name in names]
    elif callable(by):
        labels = [by(name) for name in names]
    else:
        raise InputError(
            f"by must be 'region', None, or a mapping, Series or function from an area to its "
            f"group; got {by!r}"
        )
    texts = pd.array(["" if pd.isna(label) else str(label) for label in labels], dtype=TEXT)
    keys = areas.keys[population_keys(areas.keys)].assign(population=texts)
    inside = (keys["population"] != "").to_numpy(bool)
    if not inside.any():
        raise InputError(f"by gives no area a group; the areas are {listing(names.unique())}")
    if not inside.all():
        notice(f"Areas without a group are left out: {areas.names(~inside)}.")
    group = np.full(len(keys), -1)
    columns = population_keys(keys)
    group[inside] = keys[inside].groupby(columns).ngroup()
    return keys[inside].drop_duplicates().sort_values(columns, ignore_index=True), group


def _status(areas: Grid, status: Integers, group: Integers) -> Integers:
    women = areas.women.sum(axis=2)
    under = sums(women[..., None] * (status[..., None] == np.arange(len(Status))), group)
    everyone, doubts = under.sum(axis=2), under[..., 1:]
    found = np.where(doubts.sum(axis=2) > MOST_IN_DOUBT * everyone, doubts.argmax(axis=2) + 1, 0)
    return np.where(everyone > 0, found, Status.no_women) * sums(areas.shown, group).any(axis=2)
