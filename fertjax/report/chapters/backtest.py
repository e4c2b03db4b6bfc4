"""The chapter on a backtest."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from fertjax.report import style
from fertjax.report.chapters import words
from fertjax.report.chapters.forecast import sources
from fertjax.report.choosing import named
from fertjax.report.content import Block, Chapter, Sheet, Table
from fertjax.report.plots.backtest import covered, plot_backtest_coverage, plot_backtest_error

if TYPE_CHECKING:
    from fertjax.cohort.backtesting.result import Backtest

_SCORE = "For the interval score: Gneiting and Raftery (2007)."
_SHORTFALL = 0.05
"""Coverage this far below the stated level is called too low."""


def describe(backtest: "Backtest", shown: list[str]) -> Chapter:
    """Which method was closest and whose intervals held, overall and for `shown`."""
    rows, told = named(backtest.errors), backtest.settings
    rows = rows.assign(miss=rows["percentage_error"].abs(), held=covered(rows))
    scores, overall = backtest.summary, backtest.summary["ages"] == "all"
    overview: list[Block] = [
        _sheet(backtest, None),
        _scores(
            "Scores over all ages. Bias and interval score are in births per woman",
            scores[overall].drop(columns="ages"),
        ),
        _scores("Scores by the age of the cohort when it was forecast", scores[~overall]),
        _errors(rows, "year", "As of", "the year of the forecast"),
    ]
    several = rows["name"].nunique() > 1
    return Chapter(
        title="Backtest",
        findings=_findings(backtest, rows),
        overview=overview,
        populations=[_errors(rows, "name", "Population", "population")] if several else [],
        details={name: [_sheet(backtest, name)] for name in shown if several},
        references=[*sources(told["methods"]), _SCORE],
    )


def _findings(backtest: "Backtest", rows: pd.DataFrame) -> list[str]:
    told = backtest.settings
    means = rows.groupby("method", sort=False)[["miss", "held"]].mean().sort_values("miss")
    level, years = style.percent(told["level"]), [str(year) for year in rows["year"].unique()]
    others = [f"{miss:.1f}% for {name}" for name, miss in means["miss"].iloc[1:].items()]
    held = [f"{share:.0%} of the time for {name}" for name, share in means["held"].items()]
    held[1:] = [each.replace(" of the time", "") for each in held[1:]]
    said = [
        f"Each method made {words.count(len(rows) // len(means), 'forecast')} of completed "
        f"fertility for {words.who(rows)}, as of {words.joined(years)} and from the data known "
        "at the time. These were compared with what happened.",
        f"The mean error of {means.index[0]} was {means['miss'].iloc[0]:.1f}%"
        + (f", against {words.joined(others)}." if others else "."),
        f"The {level} intervals held the truth {words.joined(held)}.",
    ]
    if narrow := list(means.index[means["held"] < told["level"] - _SHORTFALL]):
        said.append(f"On these data, the intervals of {words.joined(narrow)} were too narrow.")
    return said


def _sheet(backtest: "Backtest", name: str | None) -> Sheet:
    plots = (plot_backtest_error, plot_backtest_coverage)
    panels = [partial(plot, backtest, population=name) for plot in plots]
    caption = "Error and coverage by age. The dashed line is the coverage that intervals promise."
    return Sheet("scores", caption, [panels], [3.7])


def _scores(caption: str, scores: pd.DataFrame) -> Table:
    return words.table(
        caption,
        scores,
        method=("Method", ""),
        ages=("Ages", ""),
        forecasts=("Forecasts", ",.0f"),
        bias=("Bias", "+.3f"),
        mape=("Error (%)", ".2f"),
        **{f"coverage_{p}": (f"Inside {p}%", ".0%") for p in (50, 80, 90, 95)},
        interval_score=("Interval score", ".3f"),
    )


def _errors(rows: pd.DataFrame, key: str, heading: str, words_for_key: str) -> Table:
    means = rows.pivot_table("miss", index=key, columns="method", sort=False)
    return words.table(
        f"Mean absolute error in percent, by {words_for_key}",
        means.reset_index(),
        **{key: (heading, "")},
        **{str(method): (str(method), ".2f") for method in means},
    )
