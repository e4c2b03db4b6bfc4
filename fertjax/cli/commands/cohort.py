"""The commands `calibrate`, `forecast` and `backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from fertjax.cli.commands.report import publish
from fertjax.cli.options import Device, Figures, Level, Out, Report, Seed
from fertjax.cli.running import say, show_table, write_result
from fertjax.cli.source import Source
from fertjax.cohort.advice import PREFERRED, PUBLISHED, advice

if TYPE_CHECKING:
    import pandas as pd

    from fertjax.cohort.result import Forecast

_METHODS = "schmertmann, freeze_rates, extrapolate, blend or pooled"
_AGES = "First and last age of a schedule, within 0:99."
_COHORTS = "How many cohorts a forecast covers; at most 400."
_MOST_ROWS = 40

Year = Annotated[
    int | None,
    typer.Option(help="Use nothing after this year.", show_default="the last year in the data"),
]
Ages = Annotated[str, typer.Option(metavar="FIRST:LAST", help=_AGES)]
Cohorts = Annotated[int, typer.Option(help=_COHORTS)]
Components = Annotated[
    int, typer.Option(help="How many shapes go unpenalised; at most half the ages.")
]
History = Annotated[
    str, typer.Option(metavar="FIRST:LAST", help="Years of birth of the historical cohorts.")
]


def calibrate(
    source: Source,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The prior file.")] = Path("prior.json"),
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Learn only what this needs; repeatable.", show_default="all"
        ),
    ] = None,
    year: Year = None,
    ages: Ages = "15:44",
    cohorts: Cohorts = 40,
    components: Components = 3,
    history: History = "1900:1949",
    device: Device = None,
) -> None:
    """Learn a prior for forecasts and projections from the history of many populations."""
    import fertjax

    prior = fertjax.calibrate(
        source.read(),
        year=year,
        methods=method or None,
        ages=ages,
        cohorts=cohorts,
        components=components,
        history=history,
        device=device,
    )
    say(repr(prior))
    write_result(prior, out, source)


def forecast(
    source: Source,
    year: Year = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help=f"{_METHODS}; prefer {PREFERRED}.")
    ] = PUBLISHED,
    prior: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="From calibrate.", show_default="the shipped prior"),
    ] = None,
    level: Level = 0.9,
    compare: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FROM:TO",
            help="Two cohorts whose difference to estimate; repeatable.",
            show_default="all that are ten years apart",
        ),
    ] = None,
    draws: Annotated[
        int, typer.Option(help="Joint draws of each surface, for draws.npy; at most 100,000.")
    ] = 0,
    seed: Seed = 0,
    ages: Annotated[
        str | None, typer.Option(metavar="FIRST:LAST", help=_AGES, show_default="the prior's")
    ] = None,
    cohorts: Annotated[int | None, typer.Option(help=_COHORTS, show_default="the prior's")] = None,
    out: Out = Path("results"),
    report: Report = False,
    figures: Figures = None,
    device: Device = None,
) -> None:
    """Forecast the rates and completed fertility of cohorts that are still having children."""
    import fertjax

    result = fertjax.forecast(
        source.read(),
        year=year,
        method=method,
        prior=prior,
        level=level,
        compare=compare,
        draws=draws,
        seed=seed,
        ages=ages,
        cohorts=cohorts,
        device=device,
    )
    write_result(result, out, source)
    show_forecast(result)
    if compare:
        changes = result.differences.drop(columns=["lexis", "lower", "upper", "caution"])
        show_first_rows(changes.round(3), "Differences in completed fertility")
    own_prior = [fertjax.load(prior)] if prior and (report or figures) else []
    publish([result, *own_prior], out, report=report, figures=figures)


def show_first_rows(table: "pd.DataFrame", title: str) -> None:
    """Print as much of a table as suits a terminal, and say if there is more."""
    part = f" (first {_MOST_ROWS} of {len(table):,})" if len(table) > _MOST_ROWS else ""
    show_table(table.head(_MOST_ROWS), title + part)


def show_forecast(result: "Forecast") -> None:
    """Print completed fertility for a few cohorts of each population."""
    title = f"Completed fertility ± sd by cohort, as of {result.settings['year']}"
    show_first_rows(result.headline(), title)
    for line in advice(result.settings["method"]):
        say(line)


def backtest(
    source: Source,
    year: Annotated[
        list[int] | None,
        typer.Option(
            help="A year at which to cut the data; repeatable, up to 200 times.",
            show_default="six, or for periods nine, five years apart",
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"{_METHODS}; for periods, those of project. Repeatable.",
            show_default="all, but for cohorts not pooled",
        ),
    ] = None,
    kind: Annotated[
        Literal["cohort", "period"],
        typer.Option(help="Score completed fertility, or the TFR and rates of coming years."),
    ] = "cohort",
    horizon: Annotated[int, typer.Option(help="For periods: years ahead, at most 50.")] = 15,
    level: Level = 0.9,
    scored_ages: Annotated[
        str, typer.Option(metavar="FIRST:LAST", help="Ages, at the cut, of the cohorts to score.")
    ] = "20:39",
    complete_start: Annotated[
        bool,
        typer.Option(
            "--complete-start", help="Score only populations whose first five cohorts are complete."
        ),
    ] = False,
    ages: Ages = "15:44",
    cohorts: Cohorts = 40,
    components: Components = 3,
    history: History = "1900:1949",
    out: Out = Path("results"),
    report: Report = False,
    figures: Figures = None,
    device: Device = None,
) -> None:
    """Score the forecasts that each method would have made in past years."""
    import fertjax

    result = fertjax.backtest(
        source.read(),
        years=year or None,
        methods=method or (),
        kind=kind,
        horizon=horizon,
        level=level,
        scored_ages=scored_ages,
        complete_start=complete_start,
        ages=ages,
        cohorts=cohorts,
        components=components,
        history=history,
        device=device,
    )
    write_result(result, out, source)
    cuts = ", ".join(map(str, result.settings["years"]))
    scores = result.headline()
    count = scores.pop("forecasts").max()
    what = "projections of the TFR" if kind == "period" else "forecasts of completed fertility"
    show_table(scores, f"{count:,} {what} by each method, as of {cuts}")
    publish([result], out, report=report, figures=figures)
