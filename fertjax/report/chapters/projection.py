"""The chapter on a projection."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from fertjax.data.series import population_keys
from fertjax.report import style
from fertjax.report.chapters import words
from fertjax.report.chapters.forecast import cautions, credit, sources
from fertjax.report.choosing import named, totals
from fertjax.report.content import Block, Chapter, Gallery, Sheet, Sketch, Table
from fertjax.report.plots.projection import (
    SHORTEST_FAN,
    history,
    plot_projected_schedules,
    plot_projected_surface,
    plot_projection,
)

if TYPE_CHECKING:
    from fertjax.period.result import Projection


def describe(projection: "Projection", shown: list[str]) -> Chapter:
    """Findings, all populations together, each at a glance, and `shown` in full."""
    rows, told = named(projection.summary), projection.settings
    overview: list[Block] = []
    populations: list[Block] = []
    if rows["name"].nunique() > 1:
        caption = "The TFR of each population, observed and then projected."
        overview.append(Sheet("tfr", caption, [[partial(plot_projection, projection)]], [3.8]))
        cells = projection.headline().drop(columns=["population", "order"], errors="ignore")
        cells.insert(0, "Population", rows["name"].unique())
        caption = f"TFR and its {style.percent(told['level'])} interval, by years after the start"
        populations = [_gallery(projection, rows), Table(caption, cells)]
    return Chapter(
        title="Projection",
        findings=_findings(projection, rows, shown),
        overview=overview,
        populations=populations,
        details={name: _detail(projection, rows[rows["name"] == name]) for name in shown},
        references=sources([told["method"]]) + credit(told),
    )


def _findings(projection: "Projection", rows: pd.DataFrame, shown: list[str]) -> list[str]:
    told, level = projection.settings, style.percent(projection.settings["level"])
    last = rows[rows["horizon"] == told["horizon"]]
    ok = totals(last[last["status"] == "ok"])
    failed = (last["status"] != "ok").sum()
    said = [
        f"Rates by age were projected by the {told['method']} method for {words.scope(rows)}."
        + f" There is no projection for {failed:,} of the {len(last):,} populations." * bool(failed)
    ]
    if told["target"]:
        targets = words.joined([f"{tfr:g} in {year}" for year, tfr in told["target"].items()])
        said.append(
            f"The TFR was bent to {targets}. That level is an assumption; the method supplies "
            "only the age pattern and the spread around it."
        )
    if len(ok) > words.FEW:
        said.append(
            f"After {words.count(told['horizon'], 'year')} the TFR ranges "
            f"{words.extremes(ok, 'tfr', '.2f')}; the median population has "
            f"{ok['tfr'].median():.2f}."
        )
        ok = ok[ok["name"].isin(shown[: words.FEW])]
    said += [
        f"{row['name']}: in {row['year']} the TFR is projected to be {row['tfr']:.2f} ({level} "
        f"interval {row['lower']:.2f} to {row['upper']:.2f}), and the mean age "
        f"{row['mean_age']:.1f}."
        for _, row in ok.iterrows()
    ]
    return [
        *said,
        *cautions(rows),
        "Intervals assume a future like the past. No method foresaw the fall after 2010.",
    ]


def _detail(projection: "Projection", rows: pd.DataFrame) -> list[Block]:
    fan, schedules, surface = (
        partial(plot, projection, population=rows["name"].iloc[0])
        for plot in (plot_projection, plot_projected_schedules, plot_projected_surface)
    )
    return [
        Sheet("fan", "The TFR, after its history.", [[fan]], [3.6]),
        Sheet(
            "schedules",
            "Rates by age, and the mean age at childbearing.",
            [[schedules, partial(fan, "mean_age")]],
            [3.4],
        ),
        Sheet("surface", "Rates by year and age; projected right of the line.", [[surface]], [3.8]),
        words.table(
            f"Each year's TFR, with {style.percent(projection.settings['level'])} intervals",
            rows,
            year=("Year", ""),
            status=("Status", ""),
            tfr=("TFR", ".3f"),
            lower=("Lower", ".3f"),
            upper=("Upper", ".3f"),
            mean_age=("Mean age", ".2f"),
            caution=("Caution", ""),
        ),
    ]


def _gallery(projection: "Projection", rows: pd.DataFrame) -> Gallery:
    keys = population_keys(rows)
    past = dict(iter(history(projection).groupby(keys)))
    sketches = []
    for key, own in rows.groupby(keys, sort=False):
        row, values = own.iloc[-1], own[["year", "tfr", "lower", "upper"]].to_numpy(float)
        news = f"{row['tfr']:.2f}" if row["status"] == "ok" else row["status"]
        seen = past.get(key, own.head(0))[["year", "tfr"]].to_numpy(float)
        note, band = f"{row['year']}: {news}", values[:, [0, 2, 3]]
        sketches.append(Sketch(row["name"], note, values[:, :2], dots=seen, band=band))
    level = style.percent(projection.settings["level"])
    caption = f"The observed TFR, then the projected one with its {level} interval."
    return Gallery(
        caption, style.TIME["year"], style.MEASURES["tfr"], sketches, SHORTEST_FAN["tfr"]
    )
