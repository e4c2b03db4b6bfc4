"""The verb `smooth`."""

from typing import Any

import numpy as np
import pandas as pd

from fertjax.areas import prior, status, tables
from fertjax.areas.arrays import Grid, to_grid
from fertjax.areas.draws import to_arrays
from fertjax.areas.model.hierarchy import Estimate, estimate
from fertjax.areas.prior import Floats
from fertjax.areas.result import Smoothed, check_draws, draw
from fertjax.areas.single_ages import split
from fertjax.data.read import as_table
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, check_level, listing, notice
from fertjax.runtime.options import whole_number
from fertjax.runtime.progress import progress


def smooth(
    data: Any,
    *,
    level: float = 0.9,
    match_births: bool = False,
    single_ages: bool = False,
    draws: int = 0,
    seed: int = 0,
    population: Any = None,
    years: Any = None,
    device: str | None = None,
) -> Smoothed:
    """Estimate the rates of small areas, sharing strength across ages, years and areas.

    All variances are learnt from the table, so an area's estimate depends on the other rows.

    Args:
        data: Births and exposure, by single ages or groups: a tidy table, a DataFrame or a path.
            Areas with the same `region` also share strength within it.
        level: The probability of the interval from `lower` to `upper`.
        match_births: Scale each year's rates so that they give that year's births in all areas.
        single_ages: Split age groups into single ages.
        draws: How many joint draws of all rates to keep, from `seed`.
    """
    with computing(device):
        level, seed = check_level(level), whole_number("seed", seed, least=0)
        for name, value in {"match_births": match_births, "single_ages": single_ages}.items():
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False; got {value!r}")
        grid = to_grid(as_table(data, population=population, years=years))
        classes = len(prior.members(grid.age, grid.width)[0]) if single_ages else len(grid.age)
        draws = check_draws(draws, grid.period_length.size * classes, least=0)

        pools, found = grid.pools(), _estimate(grid)
        order = np.argsort(np.concatenate(pools))
        mean, variance, shrinkage, moving = (
            np.concatenate([getattr(each, name) for each in found])[order]
            for name in ("mean", "variance", "shrinkage", "moving")
        )
        standards = np.exp([each.standard for each in found])
        standard = standards.repeat([len(areas) for areas in pools], axis=0)[order]
        rate = np.exp(mean + variance[..., :-2] / 2)
        causes = status.judge(grid, rate, standard, moving)
        status.announce(grid, causes)
        if match_births:
            factor = _matching(grid, rate)
            rate, mean, standard = rate * factor, mean + np.log(factor), standard * factor
        more = {"standard_tfr": tables.measures(grid, standard)[0], "shrinkage": shrinkage}
        summary = tables.by_year(grid, rate, variance, causes, level, **more)

        model = {"log_rate": mean, "status": causes}
        learnt = []
        for number, (areas, each) in enumerate(zip(pools, found, strict=True)):
            model |= to_arrays(number, areas, each)
            learnt.append(tables.learnt(grid, areas, each))
        if single_ages and grid.width.max() > 1:
            model |= {f"class_{name}": getattr(grid, name) for name in ("shown", "age", "width")}
            grid, rate, variance = split(grid, rate, variance)
            model["single_rate"] = rate
        model |= grid.arrays() | {"rate": rate}
        return Smoothed(
            summary=summary,
            rates=tables.by_cell(grid, rate, variance, causes, level),
            variances=pd.concat(learnt, ignore_index=True),
            draws=draw(model, draws, seed) if draws else None,
            model=model,
            settings={
                "level": level,
                "match_births": match_births,
                "single_ages": single_ages,
                "draws": draws,
                "seed": seed,
                "rounds": max(each.rounds for each in found),
            },
        )


def _estimate(grid: Grid) -> list[Estimate]:
    """One estimate for each of the grid's pools."""
    pools = grid.pools()
    if "order" in grid.keys and (grid.keys["order"] != "total").any():
        notice(
            "Each birth order is smoothed on its own, from a prior of all births: "
            "the orders need not add up, and their intervals are untested."
        )
    with progress("Smoothing", len(pools)) as advance:
        return [
            estimate(
                grid.pool(areas),
                prior.by_class(grid.age, grid.width, bool(grid.reached[areas[0]])),
                advance,
            )
            for areas in pools
        ]


def _matching(grid: Grid, rate: Floats) -> Floats:
    """Registered over estimated births, for each pool and year: area × year × 1."""
    factor, barren = np.ones((*rate.shape[:2], 1)), np.zeros(len(grid.years), dtype=bool)
    for areas in grid.pools():
        births, estimated = (
            each[areas].sum(axis=(0, 2)) for each in (grid.births, rate * grid.women)
        )
        factor[areas, :, 0] = np.divide(
            births, estimated, out=np.ones_like(births), where=births > 0
        )
        barren |= (births == 0) & (estimated > 0)
    if barren.any():
        notice(f"Years without any births are not scaled to them: {listing(grid.years[barren])}.")
    return factor
