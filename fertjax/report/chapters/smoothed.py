"""The chapter on smoothed rates."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from fertjax.data.series import time_key
from fertjax.report import style
from fertjax.report.chapters import words
from fertjax.report.choosing import named, prefer, spread, totals, usable_years
from fertjax.report.content import Block, Chapter, Gallery, Sheet, Sketch, Table
from fertjax.report.plots.areas import (
    of_year,
    plot_area,
    plot_area_trend,
    plot_ranking,
    plot_shrinkage,
)
from fertjax.report.plots.marks import midpoints

if TYPE_CHECKING:
    from fertjax.areas.result import Smoothed

MOST_SKETCHED = 35
"""Of more areas, this many are sketched, evenly from the smallest to the largest."""
_PRIOR = (
    "For the prior of schedule shapes: the Human Fertility Database (Max Planck Institute for "
    "Demographic Research and Vienna Institute of Demography), as of 2014, and the United Nations' "
    "World Population Prospects 2024."
)
_MEASURES = {
    "status": ("Status", ""),
    "births": ("Births", ",.0f"),
    "observed_tfr": ("Raw TFR", ".2f"),
    "tfr": ("TFR", ".2f"),
    "lower": ("Lower", ".2f"),
    "upper": ("Upper", ".2f"),
    "mean_age": ("Mean age", ".1f"),
    "shrinkage": ("Shrinkage", ".2f"),
}


def describe(smoothed: "Smoothed", shown: list[str]) -> Chapter:
    """Findings, all areas ranked, the variances, the areas in doubt, and `shown` in full."""
    rows, latest = named(smoothed.summary), of_year(smoothed, None)
    level, time = style.percent(smoothed.settings["level"]), time_key(rows)
    overview: list[Block] = []
    populations: list[Block] = []
    if len(latest) > 1:
        caption = "Every area's TFR, ranked. Where intervals overlap, the order is uncertain."
        overview.append(Sheet("ranking", caption, [[partial(plot_ranking, smoothed)]], [4.2]))
        if "shrinkage" in rows:
            caption = (
                "How far each area's TFR is pulled to its region, or to the standard: the part of "
                "the variance between areas that its own data, of all years, leave unresolved."
            )
            overview.append(
                Sheet("shrinkage", caption, [[partial(plot_shrinkage, smoothed)]], [3.2])
            )
    if rows["name"].nunique() > 1:
        last = rows.drop_duplicates("name", keep="last")
        names = {"name": ("Area", ""), "region": ("Region", ""), time: (time.title(), "")}
        caption = f"Each area's latest {time}, with {level} intervals"
        populations = [_gallery(smoothed, last), words.table(caption, last, **names, **_MEASURES)]
    return Chapter(
        title="Groups of small areas" if "aggregate" in smoothed.settings else "Smoothed rates",
        findings=_findings(rows, latest, level),
        overview=[*overview, _variances(smoothed), _doubts(rows)],
        populations=populations,
        details={name: _detail(smoothed, rows[rows["name"] == name], level) for name in shown},
        references=[_PRIOR],
    )


def _findings(rows: pd.DataFrame, latest: pd.DataFrame, level: str) -> list[str]:
    year, ok = latest[time_key(rows)].iloc[0], latest[latest["status"] == "ok"]
    said = [f"Rates were estimated from births and women: {words.scope(rows)}."]
    if len(ok) > words.FEW:
        said += [
            f"In {year}, the TFR of the areas that are not in doubt ranges "
            f"{words.extremes(ok, 'tfr', '.2f')}, and the mean age "
            f"{words.extremes(ok, 'mean_age', '.1f')}. Raw TFRs range from "
            f"{ok['observed_tfr'].min():.2f} to {ok['observed_tfr'].max():.2f}.",
            f"The median area has {ok['births'].median():,.0f} births and a TFR of "
            f"{ok['tfr'].median():.2f}; its {level} interval is "
            f"{(ok['upper'] - ok['lower']).median():.2f} wide.",
        ]
        if "standard_tfr" in ok:
            above, below = ok["lower"] > ok["standard_tfr"], ok["upper"] < ok["standard_tfr"]
            said.append(
                f"The standard, which is a typical area, has a TFR of "
                f"{ok['standard_tfr'].median():.2f}. The intervals of {above.sum():,} areas lie "
                f"wholly above it, and of {below.sum():,} wholly below."
            )
    else:
        said += [
            f"{row['name']}, {year}: the TFR is {row['tfr']:.2f} ({level} interval "
            f"{row['lower']:.2f} to {row['upper']:.2f}) and the mean age {row['mean_age']:.1f}, "
            f"from {row['births']:,.0f} births."
            for _, row in ok.iterrows()
        ]
    if len(doubted := rows[rows["status"] != "ok"]):
        causes = [f"{n:,} {cause}" for cause, n in doubted["status"].value_counts().items()]
        said.append(
            f"In doubt: {len(doubted):,} of {words.count(len(rows), 'schedule')}, in "
            f"{words.count(doubted['name'].nunique(), 'area')} ({words.joined(causes)})."
        )
    return said


def _variances(smoothed: "Smoothed") -> Table:
    return words.table(
        "Standard deviations learnt from the table. A drift's is that of one year's step",
        smoothed.variances,
        order=("Birth order", ""),
        level=("Level", ""),
        term=("Term", ""),
        rate_sd=("Of a rate", ".1%"),
        tfr_sd=("Of the TFR", ".1%"),
        mean_age_sd=("Of the mean age (years)", ".2f"),
        persistence=("Kept after a year", ".0%"),
    )


def _doubts(rows: pd.DataFrame) -> Table:
    time, doubted = time_key(rows), rows[rows["status"] != "ok"]
    spans = doubted.groupby(["name", "status"], sort=False)[time].agg(["size", "min", "max"])
    return words.table(
        "Areas in doubt",
        spans.reset_index(),
        name=("Area", ""),
        status=("Status", ""),
        size=(f"{time.title()}s", ","),
        min=("First", ""),
        max=("Last", ""),
    )


def _detail(smoothed: "Smoothed", rows: pd.DataFrame, level: str) -> list[Block]:
    name, time = rows["name"].iloc[0], time_key(rows)
    area, trend = (
        partial(plot, smoothed, population=name) for plot in (plot_area, plot_area_trend)
    )
    schedules = [partial(area, year=year) for year in spread(usable_years(rows))]
    blocks: list[Block] = [
        Sheet("schedules", "Raw and smoothed rates.", [schedules], [3.2], share_y=True)
    ]
    if len(rows) > 1:
        panels = [partial(trend, measure) for measure in ("tfr", "mean_age")]
        blocks.append(Sheet("trend", "TFR and mean age over time.", [panels], [3.2]))
    caption = f"TFR with its {level} interval, and mean age"
    return [*blocks, words.table(caption, rows, **{time: (time.title(), "")}, **_MEASURES)]


def _gallery(smoothed: "Smoothed", last: pd.DataFrame) -> Gallery:
    caption, time = "Raw and smoothed rates in the latest year.", time_key(last)
    if len(last) > MOST_SKETCHED:
        last = totals(prefer(last, last["status"] == "ok")).sort_values("births", kind="stable")
        last = last.iloc[spread(list(range(len(last))), MOST_SKETCHED)]
        caption += f" These {len(last)} areas run evenly from the fewest births to the most."
    cells = smoothed.rates.merge(last.loc[:, :time].join(last["name"]))  # type: ignore[misc]
    sketches = []
    for _, row in last.iterrows():
        own = cells[cells["name"] == row["name"]]
        own = own.assign(x=midpoints(own, 0.0 if row["lexis"] == "VV" else 0.5))
        line, dots, band = (
            own[["x", *columns]].to_numpy(float)
            for columns in (["rate"], ["observed_rate"], ["lower", "upper"])
        )
        news = f"TFR {row['tfr']:.2f}" if row["status"] == "ok" else row["status"]
        note = f"{row[time]}: {row['births']:,.0f} births, {news}"
        sketches.append(Sketch(row["name"], note, line, dots=dots, band=band))
    return Gallery(caption, style.age_label(last["lexis"].iloc[0]), style.RATE, sketches)
