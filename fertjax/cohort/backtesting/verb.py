"""The verb `backtest`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from fertjax.cohort.advice import PUBLISHED
from fertjax.cohort.arrays import Grid, announce_groups, in_single_ages, to_grid
from fertjax.cohort.backtesting import periods
from fertjax.cohort.backtesting.period_scores import summarise as by_horizon
from fertjax.cohort.backtesting.result import Backtest
from fertjax.cohort.backtesting.scores import summarise
from fertjax.cohort.calibration.history import (
    TooLittleHistory,
    by_age_reached,
    learn_error_scales,
    learn_penalties,
    mixed,
    poolable,
    sound,
)
from fertjax.cohort.calibration.verb import (
    announce_history,
    announce_pooling,
    learning_years,
)
from fertjax.cohort.limits import (
    MOST_CUTS,
    check_ages,
    check_cohorts,
    check_components,
    check_span,
    check_year,
)
from fertjax.cohort.methods import (
    EVERY_METHOD,
    METHODS,
    Setup,
    Status,
    Surfaces,
    observe,
    pooled,
    projected,
    published,
    years_needed,
)
from fertjax.cohort.penalties import FREE
from fertjax.cohort.result import DECADE
from fertjax.cohort.schmertmann.weights import solve_weights
from fertjax.cohort.tables import Tables, interval, keyed
from fertjax.data.read import as_table
from fertjax.period.arrays import WINDOW, end_years, fill, last_year, split_groups, to_panel
from fertjax.period.methods import METHODS as PERIOD_METHODS
from fertjax.period.methods import POOLED
from fertjax.period.observations.sizes import ASSUMED_WOMEN
from fertjax.period.pooled.learning import FEWEST_POPULATIONS, ORIGINS, TOO_LITTLE
from fertjax.period.prior import Learnt
from fertjax.period.verb import MOST_YEARS, by_period
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, check_level, choose, listing, notice
from fertjax.runtime.options import ends, whole_number

_ALL_YEARS = 400


def backtest(
    data: Any,
    *,
    years: Iterable[int] | int | None = None,
    methods: Iterable[str] | str | None = METHODS,
    kind: str = "cohort",
    horizon: int = 15,
    level: float = 0.9,
    scored_ages: tuple[int, int] | str = (20, 39),
    complete_start: bool = False,
    ages: tuple[int, int] | str = (15, 44),
    cohorts: int = 40,
    components: int = 3,
    history: tuple[int, int] | str = (1900, 1949),
    population: Any = None,
    device: str | None = None,
) -> Backtest:
    """Cut the data at each year, calibrate and forecast on what is left, and score the result.

    Every method is scored on the same cohorts: those that all of them forecast, and whose true
    completed fertility the data hold. `ages`, `cohorts`, `components` and `history` are those of
    `calibrate`.

    Args:
        data: Rates by period or by cohort: a tidy table, a DataFrame or a path.
        years: The cuts, at most 200. The default is the last six multiples of five with ten years
            of data left.
        methods: Which methods to score. The default is the four of `forecast` other than `pooled`,
            or for periods all five of `project`.
        kind: `cohort` scores completed fertility, and `period` the TFR and rates by years ahead.
            For periods the default cuts are the last nine multiples of five, and only `horizon`
            and `level` of the options below apply.
        horizon: How many years ahead to score periods.
        level: The probability of `lower` to `upper`, and of the interval score.
        scored_ages: The first and last age, at the cut, of the cohorts to score.
        complete_start: Score only populations whose first five cohorts are complete at the cut,
            as Schmertmann et al. require.
    """
    with computing(device):
        table = as_table(data, population=population)
        horizon = whole_number("horizon", horizon, 1, MOST_YEARS)
        if choose("kind", kind, ("cohort", "period")) == "period":
            return _of_periods(table, years, methods, horizon, check_level(level))
        age_span, last = check_ages(ages), last_year(table)
        plan = _Plan(
            _known(_named(methods), EVERY_METHOD) or METHODS,
            check_level(level),
            check_span("scored_ages", scored_ages),
            bool(complete_start),
            age_span,
            check_cohorts(cohorts, age_span),
            check_components(components, age_span),
            check_span("history", history),
        )
        announce_groups(table, age_span)
        if "year" in table:
            # Each year is split by itself, so one split serves every cut.
            table = in_single_ages(table, age_span, last)
        whole = to_grid(table, age_span, learning_years(last, plan.history))
        announce_pooling(whole)
        if np.any(np.isnan(whole.women) & ~np.isnan(whole.rates)):
            notice(f"Where exposure is unknown, {ASSUMED_WOMEN:,} women of each age are assumed.")
        later = by_age_reached(sound(whole))
        if POOLED in plan.methods and mixed(whole):
            raise InputError(f"to score {POOLED}, give populations of one Lexis shape at a time")
        found = _at_each_cut(
            lambda year: plan.errors(table, year, later), _cuts(years, last), years is None
        )
        errors = _gather(found, plan, last)
        settings = {k: ends(v) if isinstance(v, range) else v for k, v in vars(plan).items()}
        return Backtest(
            summary=summarise(errors, plan.level),
            errors=errors,
            settings={"kind": "cohort", "years": list(found), **settings},
        )


def _of_periods(
    table: pd.DataFrame, years: Any, methods: Any, horizon: int, level: float
) -> Backtest:
    last = last_year(table)
    table = split_groups(by_period(table), last)
    panel, given = to_panel(table, None, _ALL_YEARS), _named(methods)
    # The default names the methods for cohorts.
    named = () if given == METHODS else _known(given, PERIOD_METHODS)
    if not named:
        named = PERIOD_METHODS
        if len(panel.keys[~panel.are_parts()]) < FEWEST_POPULATIONS:
            notice(f"{TOO_LITTLE.capitalize()}. It is left out.")
            named = tuple(each for each in named if each != POOLED)
    cuts = _cuts(_usual_period_cuts(table, last) if years is None else years, last)
    found = _at_each_cut(
        lambda year: periods.errors(table, panel, year, named, horizon, level), cuts, years is None
    )
    reason = "no population has five years of data that end then, and any later"
    if empty := [year for year, errors in found.items() if errors.empty]:
        if len(empty) == len(found):
            raise InputError(f"nothing to score as of {listing(empty)}: {reason}")
        notice(f"Nothing to score as of {listing(empty)}: {reason}.")
    errors = pd.concat([each for each in found.values() if len(each)], ignore_index=True)
    settings = {"kind": "period", "years": list(found), "methods": named}
    return Backtest(
        summary=by_horizon(errors),
        errors=errors,
        settings=settings | {"horizon": horizon, "level": level},
    )


def _usual_period_cuts(table: pd.DataFrame, last: int) -> list[int]:
    """The last nine multiples of five; for longer periods, the last end up to each of those."""
    latest = (last - 1) // 5 * 5
    cuts = np.arange(latest - 40, latest + 1, 5)
    ends = np.unique(end_years(table))
    place = np.searchsorted(ends, cuts, side="right") - 1
    return np.unique(np.where(place < 0, cuts, ends[place])).tolist()


def _named(methods: Any) -> tuple[str, ...]:
    return (methods,) if isinstance(methods, str) else () if methods is None else tuple(methods)


def _known(named: tuple[str, ...], known: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(choose("method", each, known) for each in named))


def _at_each_cut(
    errors: Callable[[int], pd.DataFrame], cuts: list[int], may_skip: bool
) -> dict[int, pd.DataFrame]:
    found, skipped = {}, {}
    for year in cuts:
        try:
            found[year] = errors(year)
        except TooLittleHistory as error:
            if not may_skip:
                raise InputError(f"as of {year}: {error}") from error
            skipped[year] = error
    if skipped and not found:
        raise InputError(f"as of {max(skipped)}: {skipped[max(skipped)]}")
    if skipped:
        notice(f"Too little history to calibrate as of {listing(skipped)}; left out.")
    return found


@dataclass(frozen=True)
class _Plan:
    """The checked options of a backtest."""

    methods: tuple[str, ...]
    level: float
    scored_ages: range
    complete_start: bool
    ages: range
    cohorts: int
    components: int
    history: range

    def errors(self, table: pd.DataFrame, year: int, later: Grid) -> pd.DataFrame:
        """The errors of one cut. `later` has all the data, and is used for the truth alone."""
        table = in_single_ages(table, self.ages, year)
        grid = to_grid(table, self.ages, years_needed(year, self.cohorts))
        surfaces = observe(grid, self.cohorts, reached=mixed(grid) or None)
        born = surfaces.cohorts
        truth = later.by_cohort(later.rates, born).sum(axis=2)
        age = year - np.array(born)
        scored = (truth > 0) & np.isin(age, self.scored_ages)
        if self.complete_start:
            scored &= np.isfinite(surfaces.rates[:, :FREE].sum(axis=(1, 2)))[:, None]
        # Spare the work for populations that have nothing to be scored on.
        surfaces = surfaces._replace(
            status=np.where(scored.any(axis=1), surfaces.status, Status.no_data)
        )
        past = poolable(to_grid(table, self.ages, learning_years(year, self.history)))
        frames = []
        for method, setup in self._set_up(surfaces, past, table).items():
            cut, (moments, causes) = method != PUBLISHED, setup.solve(DECADE)
            tables = Tables.of(later.keys, born, self.ages, moments, causes, self.level, cut)
            status, cfr, sd = tables.completed()
            scored &= status == Status.ok
            columns = {"year": np.array(year), "cohort": year - age, "age": age}
            columns |= {
                "method": np.array(method),
                "cfr": cfr,
                **interval(cfr, sd, self.level, cut),
            }
            frames.append(keyed(later.keys, **columns, true_cfr=truth))
        return pd.concat([frame[scored.ravel()] for frame in frames])

    def _set_up(self, surfaces: Surfaces, past: Grid, table: pd.DataFrame) -> dict[str, Setup]:
        scales = learn_error_scales(past) if self.methods != (PUBLISHED,) else {}
        found = {}
        for method in self.methods:
            if method == PUBLISHED:
                try:
                    penalties, counts = learn_penalties(past, self.history, self.components)
                except TooLittleHistory as error:
                    raise TooLittleHistory(f"{error} (or leave out {PUBLISHED})") from error
                announce_history(counts.sum(), past)
                weights = solve_weights(penalties, self.cohorts).weights[-1]
                found[method] = published(surfaces, penalties, weights)
            elif method == POOLED:
                if np.isnan(past.rates).all():
                    raise TooLittleHistory(TOO_LITTLE)
                history = fill(to_panel(table, past.years[-1], ORIGINS + WINDOW))
                learnt = Learnt(periods.learn_pooled(history), scales)
                found[method] = pooled(surfaces, history, learnt)
            elif method in scales:
                found[method] = projected(surfaces, method, scales[method])
            else:
                raise TooLittleHistory(
                    "too little history to calibrate: no population has six consecutive years "
                    f"with all ages {self.ages[0]} to {self.ages[-1]}"
                )
        return found


def _cuts(years: Any, last: int) -> list[int]:
    if years is None:
        latest = (last - 10) // 5 * 5
        return list(range(latest - 25, latest + 1, 5))
    given = years if isinstance(years, Iterable) and not isinstance(years, str) else [years]
    given = list(islice(given, MOST_CUTS + 1))
    if len(given) > MOST_CUTS:
        raise InputError(f"years can have at most {MOST_CUTS} cuts")
    cuts = sorted({check_year("each of years", year) for year in given})
    if not cuts or cuts[-1] >= last:
        raise InputError(f"years must be cuts before {last}, when the data end; got {cuts}")
    return cuts


def _gather(found: dict[int, pd.DataFrame], plan: _Plan, last: int) -> pd.DataFrame:
    empty = [year for year, errors in found.items() if errors.empty]
    reason = (
        f"no cohort then aged {plan.scored_ages[0]} to {plan.scored_ages[-1]} has both a forecast "
        f"and rates at all ages {plan.ages[0]} to {plan.ages[-1]} by {last}"
    )
    if len(empty) == len(found):
        raise InputError(f"nothing to score as of {listing(empty)}: {reason}")
    if empty:
        notice(f"Nothing to score as of {listing(empty)}: {reason}.")
    errors = pd.concat(found.values(), ignore_index=True)
    error = errors["cfr"] - errors["true_cfr"]
    return errors.assign(error=error, percentage_error=100 * error / errors["true_cfr"])
