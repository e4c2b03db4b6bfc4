"""The chapter on a backtest."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from fertjax.report import style
from fertjax.report.chapters import words
from fertjax.report.chapters.forecast import sources
from fertjax.report.choosing import named
from fertjax.report.content import Block, Chapter, Sheet, Table
from fertjax.report.plots.backtest import (
    covered,
    misses,
    plot_backtest_coverage,
    plot_backtest_error,
)

if TYPE_CHECKING:
    from fertjax.cohort.backtesting.result import Backtest

_SCORE = "For the interval score and the CRPS: Gneiting and Raftery (2007)."
_CAPTIONS = {
    "ages": (
        "Scores over all ages. Bias and interval score are in births per woman",
        "Scores by the age of the cohort when it was forecast",
    ),
    "horizon": (
        "Scores of the TFR and of the rates, over all years ahead, in births per woman",
        "Scores by years ahead",
    ),
}
_SHORTFALL = 0.05
"""Coverage this far below the stated level is called too low."""


def describe(backtest: "Backtest", shown: list[str]) -> Chapter:
    """Which method was closest and whose intervals held, overall and for `shown`."""
    rows, told = named(backtest.errors), backtest.settings
    rows = rows.assign(miss=misses(rows), held=covered(rows))
    scores, by = backtest.summary, "horizon" if "horizon" in rows else "ages"
    overall = scores[by] == "all"
    overview: list[Block] = [
        _sheet(backtest, None),
        _scores(_CAPTIONS[by][0], scores[overall].drop(columns=by)),
        _scores(_CAPTIONS[by][1], scores[~overall]),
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
    what, form = ("the TFR", "{:.3f}") if "horizon" in rows else ("completed fertility", "{:.1f}%")
    others = [f"{form.format(miss)} for {name}" for name, miss in means["miss"].iloc[1:].items()]
    held = [f"{share:.0%} of the time for {name}" for name, share in means["held"].items()]
    held[1:] = [each.replace(" of the time", "") for each in held[1:]]
    said = [
        f"Each method made {words.count(len(rows) // len(means), 'forecast')} of {what} "
        f"for {words.who(rows)}, as of {words.joined(years)} and from the data known "
        "at the time. These were compared with what happened.",
        f"The mean error of {means.index[0]} was {form.format(means['miss'].iloc[0])}"
        + (f", against {words.joined(others)}." if others else "."),
        f"The {level} intervals held the truth {words.joined(held)}.",
    ]
    if narrow := list(means.index[means["held"] < told["level"] - _SHORTFALL]):
        said.append(f"On these data, the intervals of {words.joined(narrow)} were too narrow.")
    return said


def _sheet(backtest: "Backtest", name: str | None) -> Sheet:
    plots = (plot_backtest_error, plot_backtest_coverage)
    panels = [partial(plot, backtest, population=name) for plot in plots]
    caption = "Error and coverage. The dashed line is the coverage that intervals promise."
    return Sheet("scores", caption, [panels], [3.7])


def _scores(caption: str, scores: pd.DataFrame) -> Table:
    return words.table(
        caption,
        scores,
        method=("Method", ""),
        ages=("Ages", ""),
        horizon=("Years ahead", ""),
        forecasts=("Forecasts", ",.0f"),
        bias=("Bias", "+.3f"),
        **{"mape": ("Error (%)", ".2f")} if "mape" in scores else {"mae": ("Error", ".3f")},
        **{f"coverage_{p}": (f"Inside {p}%", ".0%") for p in (50, 80, 90, 95)},
        interval_score=("Interval score", ".3f"),
        crps=("CRPS", ".3f"),
        rate_rmse=("RMSE of rates", ".4f"),
        rate_coverage=("Rates inside", ".0%"),
    )


def _errors(rows: pd.DataFrame, key: str, heading: str, words_for_key: str) -> Table:
    unit = "of the TFR" if "horizon" in rows else "in percent"
    means = rows.pivot_table("miss", index=key, columns="method", sort=False)
    return words.table(
        f"Mean absolute error {unit}, by {words_for_key}",
        means.reset_index(),
        **{key: (heading, "")},
        **{str(method): (str(method), ".2f") for method in means},
    )
