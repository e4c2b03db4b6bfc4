"""The verb `forecast`."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from fertjax.cohort import methods
from fertjax.cohort.advice import PUBLISHED
from fertjax.cohort.arrays import announce_groups, in_single_ages, to_grid
from fertjax.cohort.calibration.result import Prior, as_prior
from fertjax.cohort.limits import check_ages, check_cohorts, check_draws, check_year
from fertjax.cohort.messages import announce_data, announce_result, cautions, converted
from fertjax.cohort.methods import EVERY_METHOD, Status, Surfaces
from fertjax.cohort.models.kernels import Model
from fertjax.cohort.result import Forecast, check_pairs, draw, reach
from fertjax.cohort.schmertmann.weights import solve_weights
from fertjax.cohort.tables import Tables
from fertjax.data.read import as_table
from fertjax.period.arrays import WINDOW, fill, last_year, to_panel
from fertjax.period.methods import POOLED
from fertjax.period.prior import as_learnt
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, check_level, choose
from fertjax.runtime.options import ends, span, whole_number


def forecast(
    data: Any,
    *,
    year: int | None = None,
    method: str = PUBLISHED,
    prior: Prior | str | PathLike[str] | None = None,
    level: float = 0.9,
    compare: Any = (),
    draws: int = 0,
    seed: int = 0,
    ages: tuple[int, int] | str | None = None,
    cohorts: int | None = None,
    population: Any = None,
    years: Any = None,
    device: str | None = None,
) -> Forecast:
    """Complete the fertility of the cohorts that are still having children.

    Args:
        data: Rates by period or by cohort: a tidy table, a DataFrame or a path.
        year: Use nothing that ends after this year. The default is the last in the data.
        method: `schmertmann`, `freeze_rates`, `extrapolate`, `blend` or `pooled`. The default
            is the published model, whose intervals are too narrow; `pooled` does best in tests.
        prior: What `calibrate` gave, or its file. The default is `Prior.shipped()`.
        level: The probability of the interval from `lower` to `upper`.
        compare: Pairs of cohorts for `differences`. The default is all ten years apart.
        draws: How many joint draws of each surface to keep, from `seed`; at most 100,000.
        ages: The first and last age. The default is the prior's.
        cohorts: How many cohorts, up to the one now at the first age; at most 400. The default is
            the prior's.
    """
    with computing(device):
        method, level = choose("method", method, EVERY_METHOD), check_level(level)
        draws, seed = check_draws(draws, 0), whole_number("seed", seed, least=0)
        learnt = as_prior(prior)
        age_span = check_ages(learnt.settings["ages"] if ages is None else ages)
        usual = (
            learnt.settings["cohorts"] + len(age_span) - len(span("ages", learnt.settings["ages"]))
        )
        count = check_cohorts(max(usual, 20) if cohorts is None else cohorts, age_span)
        year = None if year is None else check_year("year", year)
        table = as_table(data, population=population, years=years)
        last = last_year(table)
        year = last if year is None else year
        announce_groups(table, age_span)
        table = in_single_ages(table, age_span, year)
        grid = to_grid(table, age_span, methods.years_needed(year, count))
        reached = "VV" in learnt.settings["lexis"] if method == PUBLISHED else None
        surfaces = methods.observe(grid, count, reached)
        born = surfaces.cohorts
        if np.all(surfaces.status == Status.no_data):
            raise InputError(
                f"no rates up to {year} for the cohorts {born[0]} to {born[-1]} at ages "
                f"{age_span[0]} to {age_span[-1]}; the data end in {last}"
            )
        pairs = check_pairs(() if compare is None else compare, born)
        check_draws(draws, 0, surfaces.rates.size)

        parts, outside = as_learnt(learnt), np.zeros(len(grid.keys), bool)
        if method == POOLED:
            parts, history = parts.with_pooled(), fill(to_panel(table, year, WINDOW))
            setup, outside = methods.pooled(surfaces, history, parts), parts.outside(history)
            learnt = replace(
                learnt, settings={**learnt.settings, "year": parts.source(True)["year"]}
            )
        else:
            setup = _set_up(method, surfaces, learnt)
        moments, causes = setup.solve(reach(pairs, born))
        penalised = learnt if method == PUBLISHED else None
        doubts = cautions(surfaces, moments.mean, penalised, parts.coarse, outside)
        cut = method != PUBLISHED
        tables = Tables.of(grid.keys, born, age_span, moments, causes, level, cut, doubts)
        announce_data(surfaces)
        announce_result(grid, tables, learnt, method)
        kept = {"causes": tables.causes.astype(np.int8), "cautions": doubts.astype(np.int8)}
        model = Model({**setup.model.arrays, **kept})
        return Forecast(
            cohorts=tables.by_cohort(surfaces.rates),
            rates=tables.by_cell(surfaces.rates),
            periods=tables.by_year(surfaces.rates, surfaces.grid.lags()),
            differences=tables.differences(pairs),
            draws=draw(model, grid.keys, draws, seed) if draws else None,
            model=model.arrays,
            settings={
                "method": method,
                "year": year,
                "level": level,
                "ages": ends(age_span),
                "cohorts": count,
                "born": ends(born),
                "converted_to": next(iter(surfaces.grid.lexis[converted(surfaces.grid)]), None),
                "draws": draws,
                "seed": seed,
                "prior": {"shipped": prior is None, **learnt.settings},
            },
        )


def _set_up(method: str, surfaces: Surfaces, prior: Prior) -> methods.Setup:
    if method != PUBLISHED:
        if method not in prior.error_scales:
            raise InputError(
                f"this prior has no past errors to scale the intervals of {method}: its data had "
                "no six consecutive years with all ages; use the shipped prior"
            )
        return methods.projected(surfaces, method, prior.error_scales[method])
    if prior.weights.empty:
        raise InputError(
            f"this prior has no penalties for {PUBLISHED}, since its data had too few complete "
            f"cohorts; choose another method, such as {POOLED}, or use the shipped prior"
        )
    ages = span("ages", prior.settings["ages"])
    if surfaces.grid.ages != ages:
        raise InputError(
            f"the prior is for ages {ages[0]} to {ages[-1]}; calibrate one for the ages asked for"
        )
    penalties, weights = prior.penalties(), prior.weights["weight"].to_numpy()
    if len(surfaces.cohorts) != prior.settings["cohorts"]:
        weights = solve_weights(penalties, len(surfaces.cohorts)).weights[-1]
    return methods.published(surfaces, penalties, weights)
