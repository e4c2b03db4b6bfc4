"""The chapter on a cohort forecast."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fertjax.cohort.advice import advice
from fertjax.report import style
from fertjax.report.chapters import prior, words
from fertjax.report.chapters.words import number
from fertjax.report.choosing import named, totals
from fertjax.report.content import Block, Chapter, Gallery, Sheet, Sketch, Table
from fertjax.report.plots.forecast import SHORTEST_FAN, plot_age, plot_cohort, plot_fan, plot_lexis
from fertjax.report.plots.prior import shipped_prior
from fertjax.runtime.messages import listing

if TYPE_CHECKING:
    from fertjax.cohort.result import Forecast

_EXTRAPOLATION = "For extrapolate: Myrskylä, Goldstein and Cheng (2013)."
_CAUTIONS = {
    "outside_prior": "Fertility lies outside what the prior has seen, so these forecasts may be "
    "far off",
    "scant_prior": "The prior rests on few schedules, so these forecasts may be far off",
    "far_below_zero": "Some forecast rates are far below zero, so the totals are too low",
    "deep_trough": "Young cohorts are given an unlikely age pattern, with a deep trough",
    "birth_order": "Birth orders are forecast as if they were totals, with untested intervals",
    "coarse_prior": "The prior has seen no single years, so these intervals may be too narrow",
    "sudden_change": "The last year is far from the one before, and may be incomplete",
    "beyond_tested_horizon": "The later years lie beyond the horizons that were tested",
}
_LEE = "For lee: Lee (1993), International Journal of Forecasting 9, 187–202."
_SHIPPED = (
    "For the shipped prior: the Human Fertility Database (Max Planck Institute for Demographic "
    "Research and Vienna Institute of Demography), as of 2014."
)
_SHIPPED_POOLED = (
    "For the shipped prior: the Human Fertility Database (MPIDR and VID), Eurostat, and the UN's "
    "World Population Prospects 2024."
)


def describe(forecast: "Forecast", shown: list[str]) -> Chapter:
    """Findings, all populations together, each at a glance, and `shown` in full."""
    rows, told = named(forecast.cohorts), forecast.settings
    pair = _telling_pair(forecast)
    overview: list[Block] = []
    populations: list[Block] = []
    if rows["name"].nunique() > 1:
        caption = "Completed fertility by cohort. The further right, the more of it is forecast."
        overview.append(Sheet("completed", caption, [[partial(plot_fan, forecast)]], [3.8]))
        populations = [_gallery(forecast, rows, pair[1]), _headline(forecast, rows)]
    if told["method"] == "schmertmann" and (used := shipped_prior(forecast)):
        overview.append(prior.sheet(used))
    return Chapter(
        title=f"Cohort forecast as of {told['year']}",
        findings=_findings(forecast, rows, pair, shown),
        overview=overview,
        populations=populations,
        details={name: _detail(forecast, rows[rows["name"] == name]) for name in shown},
        references=sources([told["method"]]) + credit(told),
    )


def sources(methods: list[str]) -> list[str]:
    """What to cite for these methods."""
    cited = [prior.METHOD] * ("schmertmann" in methods)
    cited += [_EXTRAPOLATION] * bool({"extrapolate", "blend"} & set(methods))
    return cited + [_LEE] * ("lee" in methods)


def credit(settings: Mapping[str, Any]) -> list[str]:
    """The sources of the shipped prior, if a result with these settings used it."""
    shipped = _SHIPPED_POOLED if settings["method"] == "pooled" else _SHIPPED
    return [shipped] * bool(settings["prior"]["shipped"])


def _telling_pair(forecast: "Forecast") -> tuple[int, int]:
    """The cohorts now aged 40 and 30: one all but complete, and one about half way."""
    told = forecast.settings
    older, younger = (int(np.clip(told["year"] - age, *told["born"])) for age in (40, 30))
    return older, younger


def _findings(
    forecast: "Forecast", rows: pd.DataFrame, pair: tuple[int, int], shown: list[str]
) -> list[str]:
    told, ok = forecast.settings, rows[rows["status"] == "ok"]
    level, (older, younger) = style.percent(told["level"]), pair
    missing = f" There is no forecast for {len(rows) - len(ok):,} of the {len(rows):,} cohorts."
    said = [
        f"Fertility at ages {told['ages'][0]} to {told['ages'][1]} was forecast as of "
        f"{told['year']} by the {told['method']} method: {words.scope(rows)}."
        + missing
        * (len(ok) < len(rows))
    ]
    before = ok[ok["cohort"] == older].set_index("name")["cfr"]
    young = totals(ok[ok["cohort"] == younger])
    young = young.assign(before=young["name"].map(before).astype(float))
    if len(young) > words.FEW:
        said.append(
            f"Women born in {younger} are forecast to have {words.extremes(young, 'cfr', '.2f')} "
            f"children on average; the median population has {young['cfr'].median():.2f}."
        )
        if len(change := (young["cfr"] - young["before"]).dropna()) and older < younger:
            said.append(
                f"That is more than the women born in {older} in {(change > 0).sum():,} of "
                f"{len(change):,} populations; the median change is "
                f"{number(change.median(), '+.2f')}."
            )
        young = young[young["name"].isin(shown[: words.FEW])]
    for _, row in young.iterrows():
        against = f", against {row['before']:.2f} for those born in {older}"
        said.append(
            f"{row['name']}: women born in {younger} are forecast to have {row['cfr']:.2f} "
            f"children on average ({level} interval {row['lower']:.2f} to {row['upper']:.2f})"
            f"{against * bool(older < younger and pd.notna(row['before']))}."
        )
    if len(last := totals(ok[ok["cohort"] == told["born"][1]])):
        said.append(
            f"For the youngest cohort, born in {told['born'][1]}, the {level} interval is "
            f"typically {(last['upper'] - last['lower']).median():.2f} children wide. Intervals "
            "assume a future like the past; a backtest shows how often they have held."
        )
    return said + cautions(rows) + advice(told["method"])


def cautions(rows: pd.DataFrame) -> list[str]:
    """A sentence for each caution among these named rows."""
    return [
        f"{meaning}: {listing(names)}."
        for caution, meaning in _CAUTIONS.items()
        if "caution" in rows and len(names := rows["name"][rows["caution"] == caution].unique())
    ]


def _detail(forecast: "Forecast", rows: pd.DataFrame) -> list[Block]:
    name, told = rows["name"].iloc[0], forecast.settings
    level = style.percent(told["level"])
    cohorts = sorted({int(np.clip(told["year"] - age, *told["born"])) for age in (35, 30, 25)})
    ages = sorted({int(np.clip(age, *told["ages"])) for age in (25, 30, 35)})
    lexis, fan, cohort, age = (
        partial(plot, forecast, population=name)
        for plot in (plot_lexis, plot_fan, plot_cohort, plot_age)
    )
    differences = named(forecast.differences)
    differences = differences[differences["name"] == name]
    bounds = {"sd": ("SD", ".3f"), "lower": ("Lower", ".3f"), "upper": ("Upper", ".3f")}
    return [
        Sheet(
            "fan", "Completed fertility. Dots are cohorts observed at every age.", [[fan]], [3.6]
        ),
        Sheet(
            "lexis", "The Lexis surface. The red line bounds what was observed.", [[lexis]], [4.2]
        ),
        Sheet(
            "schedules",
            "The schedules of unfinished cohorts and, below, single ages from cohort to cohort.",
            [[partial(cohort, each) for each in cohorts], [partial(age, each) for each in ages]],
            [2.9, 2.9],
            share_y=True,
        ),
        words.table(
            f"Completed fertility of each cohort, with {level} intervals",
            rows,
            cohort=("Cohort", ""),
            status=("Status", ""),
            observed_ages=("Ages observed", ""),
            observed_births=("Births so far", ".3f"),
            cfr=("Completed", ".3f"),
            **bounds,
            **({"caution": ("Caution", "")} if "caution" in rows and any(rows["caution"]) else {}),
        ),
        words.table(
            f"Differences in completed fertility, with {level} intervals",
            differences,
            from_cohort=("From cohort", ""),
            to_cohort=("To cohort", ""),
            difference=("Difference", "+.3f"),
            **bounds,
        ),
    ]


def _headline(forecast: "Forecast", rows: pd.DataFrame) -> Table:
    cells = forecast.headline().drop(columns=["population", "order"], errors="ignore")
    cells.insert(0, "Population", rows["name"].unique())
    return Table("Completed fertility ± one standard deviation, by cohort", cells)


def _gallery(forecast: "Forecast", rows: pd.DataFrame, cohort: int) -> Gallery:
    told = forecast.settings
    complete = rows["observed_ages"] > told["ages"][1] - told["ages"][0]
    rows = rows.assign(seen=rows["observed_births"].where(complete))
    sketches = []
    for name, own in rows.groupby("name", sort=False):
        row = own.iloc[cohort - told["born"][0]]
        news = f"{row['cfr']:.2f} ± {row['sd']:.2f}" if row["status"] == "ok" else row["status"]
        values = own[["cohort", "cfr", "seen", "lower", "upper"]].to_numpy(float)
        line, dots, band = (values[:, columns] for columns in ([0, 1], [0, 2], [0, 3, 4]))
        sketches.append(Sketch(str(name), f"born {cohort}: {news}", line, dots=dots, band=band))
    caption = (
        f"Completed fertility with its {style.percent(told['level'])} interval. Dots are cohorts "
        "observed at every age; ± is one standard deviation."
    )
    return Gallery(caption, style.TIME["cohort"], style.COMPLETED, sketches, SHORTEST_FAN)
