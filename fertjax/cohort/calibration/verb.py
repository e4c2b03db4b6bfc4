"""The verb `calibrate`."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from fertjax.cohort.advice import PUBLISHED
from fertjax.cohort.arrays import Grid, announce_groups, in_single_ages, to_grid
from fertjax.cohort.calibration.history import (
    learn_error_scales,
    learn_penalties,
    mixed,
    poolable,
    scant,
)
from fertjax.cohort.calibration.result import Prior
from fertjax.cohort.limits import (
    check_ages,
    check_cohorts,
    check_components,
    check_span,
    check_year,
)
from fertjax.cohort.methods import EVERY_METHOD
from fertjax.cohort.observations.noise import sizes
from fertjax.cohort.penalties import UNPENALISED, Penalties, targets
from fertjax.cohort.schmertmann.weights import solve_weights
from fertjax.data.read import as_table
from fertjax.period.arrays import WINDOW, fill, last_year, to_panel
from fertjax.period.methods import POOLED
from fertjax.period.observations.sizes import commonest
from fertjax.period.pooled.learning import ORIGINS, TOO_LITTLE, learn, suffices
from fertjax.runtime.batching import in_parallel
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, choose, notice, warn
from fertjax.runtime.options import ends

_LONGEST_HISTORY = 400


def calibrate(
    data: Any,
    *,
    year: int | None = None,
    methods: Iterable[str] | str | None = None,
    ages: tuple[int, int] | str = (15, 44),
    cohorts: int = 40,
    components: int = 3,
    history: tuple[int, int] | str = (1900, 1949),
    population: Any = None,
    years: Any = None,
    device: str | None = None,
) -> Prior:
    """Learn the prior K = Σ w_j K_j, the method `pooled` and the size of past errors.

    All populations are pooled, and nothing else is used.

    Args:
        data: Rates by period or by cohort: a tidy table, a DataFrame or a path.
        year: Use nothing that ends after this year. The default is the last in the data.
        methods: Learn only what these need. The default is all that the data allow.
        ages: The first and last age of a schedule.
        cohorts: How many cohorts a forecast covers; at most 400.
        components: How many shapes go unpenalised.
        history: The first and last year of birth of the cohorts that give the penalties.
    """
    with computing(device):
        named = [methods] if isinstance(methods, str) else methods or EVERY_METHOD
        wanted = [choose("method", each, (*EVERY_METHOD, "lee")) for each in named]
        age_span, born = check_ages(ages), check_span("history", history)
        cohorts = check_cohorts(cohorts, age_span)
        components = check_components(components, age_span)
        table = as_table(data, population=population, years=years)
        last = last_year(table)
        year = last if year is None else min(check_year("year", year), last)
        announce_groups(table, age_span)
        table = in_single_ages(table, age_span, year)
        past = fill(to_panel(table, year, ORIGINS + WINDOW)) if POOLED in wanted else None
        with_pooled = past is not None and suffices(past)
        if POOLED in wanted and not with_pooled and methods is not None:
            raise InputError(TOO_LITTLE)

        def published(grid: Grid) -> tuple[dict[str, Any], np.ndarray]:
            try:
                if PUBLISHED in wanted:
                    return _published(grid, born, components, cohorts)
            except InputError as error:
                if methods is not None or not with_pooled:
                    raise
                notice(
                    f"This prior serves every method but {PUBLISHED}, for which there is {error}."
                )
            return _unlearnt(grid)

        def of_cohorts() -> tuple[Any, ...]:
            whole = to_grid(table, age_span, learning_years(year, born))
            announce_pooling(whole)
            grid = poolable(whole)
            return grid, *_side_by_side(
                lambda: published(grid),
                lambda: learn_error_scales(grid) if wanted != [POOLED] else {},
            )

        # Each kind of learning is a long chain of small steps, which leaves a core free.
        pooled, (grid, (fields, schedules), error_scales) = _side_by_side(
            lambda: past and learn(past), of_cohorts
        )
        if POOLED in wanted and not with_pooled:
            notice(f"{TOO_LITTLE.capitalize()}. With this prior it takes the shipped coefficients.")
        if schedules.any():
            announce_history(schedules.sum(), grid)
        return Prior(
            **fields,
            error_scales=error_scales,
            pooled=pooled,
            settings={
                "year": year,
                "ages": ends(age_span),
                "cohorts": cohorts,
                "components": components,
                "history": ends(born),
                "schedules": schedules.sum(),
                "populations": list(grid.keys["population"][schedules > 0].unique()),
                "lexis": list(grid.keys["lexis"].unique()),
                "period_length": commonest(grid.lengths[~np.isnan(grid.rates)]),
            },
        )


def _side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    return in_parallel(lambda job: job(), jobs)


def _published(
    grid: Grid, born: range, components: int, cohorts: int
) -> tuple[dict[str, Any], np.ndarray]:
    """The fields of the published prior, and how many schedules each population gave."""
    penalties, schedules = learn_penalties(grid, born, components)
    iterations = _iterations(penalties, cohorts, grid.ages)
    shapes = {f"component_{k + 1}": x for k, x in enumerate(np.transpose(penalties.basis))}
    rate, slope = np.asarray(penalties.variances)
    fields = {
        "weights": iterations.iloc[-len(targets(penalties, cohorts)) :, 1:].reset_index(drop=True),
        "iterations": iterations,
        "components": pd.DataFrame({"age": grid.ages, **shapes}),
        "variances": pd.DataFrame({"age": grid.ages, "freeze_rate": rate, "freeze_slope": slope}),
        "shape_precision": np.asarray(penalties.shape),
    }
    return fields, schedules


def _unlearnt(grid: Grid) -> tuple[dict[str, Any], np.ndarray]:
    tables = ("weights", "iterations", "components", "variances")
    fields: dict[str, Any] = {name: pd.DataFrame() for name in tables}
    return fields | {"shape_precision": np.empty(0)}, np.zeros(len(grid.keys), dtype=int)


def learning_years(year: int, history: range) -> range:
    """The years up to `year` that hold the historical cohorts and the recent errors."""
    return range(max(min(history.start, year - 100), year - _LONGEST_HISTORY), year + 1)


def announce_pooling(grid: Grid) -> None:
    """Say what `poolable` will leave out."""
    if (impossible := grid.impossible().any(axis=(1, 2))).any():
        warn(f"rates below 0 or above 1 are left out of the history: {grid.names(impossible)}")
    if (small := sizes(grid).small).any():
        notice(
            "Chance in the rates of small populations is learnt as if it were real change, which "
            f"widens all intervals: {grid.names(small)}."
        )
    if mixed(grid):
        notice("Rates by completed age are converted to age reached, to be pooled with the others.")
    if "order" in grid.keys and len(orders := set(grid.keys["order"])) > 1 and "total" in orders:
        notice("Only the totals of all birth orders are used as history.")


def announce_history(schedules: int, grid: Grid) -> None:
    """Say so if the penalties rest on too few schedules."""
    if scant(schedules, len(grid.ages)):
        notice(
            f"Only {schedules} historical cohorts are complete by {grid.years[-1]}. With fewer "
            f"than {2 * len(grid.ages)}, the published model may be far off."
        )


def _iterations(penalties: Penalties, cohorts: int, ages: range) -> pd.DataFrame:
    weights, traces = solve_weights(penalties, cohorts)
    steps, count = weights.shape
    numbers = range(UNPENALISED + 1, cohorts + 1)
    names = ["shape"] * len(numbers) + ["freeze_rate"] * len(ages) + ["freeze_slope"] * len(ages)
    columns = {
        "iteration": np.repeat(np.arange(steps), count),
        "penalty": names * steps,
        "position": np.tile([*numbers, *ages, *ages], steps),
        "weight": weights.ravel(),
        "trace": traces.ravel(),
        "target": np.tile(targets(penalties, cohorts), steps),
    }
    return pd.DataFrame(columns)
