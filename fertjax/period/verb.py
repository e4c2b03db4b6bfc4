"""The verb `project`."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.read import as_table
from fertjax.data.series import population_keys, split
from fertjax.period import methods
from fertjax.period.arrays import (
    MOST_STEPS,
    WINDOW,
    History,
    Status,
    end_years,
    fill,
    to_panel,
)
from fertjax.period.messages import announce, announce_hindsight, find_doubts
from fertjax.period.methods import METHODS, POOLED
from fertjax.period.prior import as_learnt
from fertjax.period.result import MOST_DRAWS, Projection, draw
from fertjax.period.tables import CAUTIONS, estimate, tabulate
from fertjax.period.targets import bend, check_targets
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, check_level, choose
from fertjax.runtime.options import whole_number

MOST_YEARS = 50


def project(
    data: Any,
    *,
    horizon: int = 15,
    method: str = POOLED,
    year: int | None = None,
    prior: Any | str | PathLike[str] | None = None,
    target: Mapping[int, float] | str | Iterable[str] | None = None,
    single_ages: bool = False,
    level: float = 0.9,
    draws: int = 0,
    seed: int = 0,
    population: Any = None,
    years: Any = None,
    device: str | None = None,
) -> Projection:
    """Project rates by age, the TFR and the mean age for each coming year.

    Args:
        data: Rates by calendar year: a tidy table, a DataFrame or a path.
        horizon: How many years, at most 50.
        method: `pooled`, `freeze_rates`, `extrapolate`, `blend` or `lee`.
        year: Use nothing after this year, and project the years after it. By default each
            population starts from its own last year.
        prior: What `calibrate` gave, or its file. The default is `Prior.shipped()`.
        target: The TFR of one or more years, as `{2050: 1.6}` or `"2050=1.6"`.
        single_ages: Give single ages, and not the input's own age classes.
        level: The probability of the interval from `lower` to `upper`.
        draws: How many joint draws of each population's path to keep, from `seed`.
    """
    with computing(device):
        method, level = choose("method", method, METHODS), check_level(level)
        horizon, targets = whole_number("horizon", horizon, 1, MOST_YEARS), check_targets(target)
        draws, seed = whole_number("draws", draws, 0, MOST_DRAWS), whole_number("seed", seed, 0)
        year = None if year is None else whole_number("year", year, most=9999)
        table = by_period(as_table(data, population=population, years=years))
        learnt = as_learnt(prior).with_pooled() if method == POOLED else as_learnt(prior)
        history = fill(to_panel(table, year, WINDOW))
        keys = history.panel.keys

        start = history.last_years() if year is None else np.full(len(keys), year)
        ahead = start[:, None] + np.arange(1, horizon + 1)
        steps = ahead - history.origin_years()[:, None] - 1
        late = (steps[:, 0] > MOST_STEPS - MOST_YEARS) & (history.status == Status.ok)
        history = history._replace(status=np.where(late, Status.ends_too_early, history.status))
        longest = _longest(history, start, horizon, targets)
        model = methods.set_up(history, method, learnt, longest)
        classes = methods.classes(history, model, method, bool(single_ages))
        if model and targets:
            of_tfr = (classes.width[:, None] @ classes.weights)[model.rows, 0]
            model = bend(model, history.panel, of_tfr, targets)
        found = estimate(model, classes, keys, steps[model.rows]) if model else None

        doubts = find_doubts(history, model, learnt, method, ahead)
        caution = np.select([doubts[name] for name in CAUTIONS[1:]], list(range(1, len(CAUTIONS))))
        labels = {"year": ahead, "horizon": ahead - start[:, None]}
        labels |= {"status": history.status[:, None], "caution": caution}
        summary, rates = tabulate(keys, labels, classes, found, level)
        announce(history, model, start, doubts)
        if method == POOLED and year is not None:
            announce_hindsight(learnt, year)
        arrays = {"steps": steps, "weights": classes.weights, "width": classes.width}
        arrays |= model.arrays() if model else {}
        return Projection(
            summary=summary,
            rates=rates,
            past=_past(table, history),
            draws=draw(arrays, keys, draws, seed) if draws else None,
            model=arrays,
            settings={
                "method": method,
                "horizon": horizon,
                "year": year,
                "target": targets,
                "single_ages": bool(single_ages),
                "level": level,
                "draws": draws,
                "seed": seed,
                "prior": {"shipped": prior is None, **learnt.source(method == POOLED)},
            },
        )


def by_period(table: pd.DataFrame) -> pd.DataFrame:
    """The table, unless it is by cohort."""
    if "year" not in table:
        raise InputError(
            "these rates are by cohort, and a projection needs them by calendar year: give the "
            "period table, or use `forecast` for cohorts"
        )
    return table


def _longest(
    history: History, start: np.ndarray, horizon: int, targets: Mapping[int, float]
) -> int:
    """How many steps the paths need."""
    ok = history.status == Status.ok
    for year in targets:
        if (outside := ok & ((year <= start) | (year > start + MOST_YEARS))).any():
            raise InputError(
                f"target: {year} must be one of the {MOST_YEARS} years after the start, which is "
                f"{start[outside][0]} for {history.panel.names(start == start[outside][0])}"
            )
    last = np.maximum(start + horizon, max(targets, default=0))
    return int((last - history.origin_years())[ok].max(initial=1))


def _past(table: pd.DataFrame, history: History) -> pd.DataFrame:
    keys = population_keys(table)
    ago = history.last_years()[split(table, keys).of_row] - end_years(table)
    kept = table.loc[(ago >= 0) & (ago < WINDOW), [*keys, "year", "age", "width", "rate"]]
    if "period_length" in table:
        kept["year"] += (table["period_length"][kept.index] - 1) // 2
    return kept.reset_index(drop=True)
