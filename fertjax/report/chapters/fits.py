"""The chapter on fitted curves."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from fertjax.data.series import time_key
from fertjax.report.chapters import words
from fertjax.report.chapters.fits_gallery import gallery
from fertjax.report.chapters.words import count, number
from fertjax.report.choosing import comparable, named, prefer, spread, usable_years
from fertjax.report.content import Block, Chapter, Sheet, Table
from fertjax.report.plots.comparison import map_height, plot_best_model, plot_parameter, plot_ssr
from fertjax.report.plots.curves import MOST_CURVES, plot_fgsn_shapes, plot_fit, plot_residuals
from fertjax.report.plots.models import best_first, drawable, judged, winners
from fertjax.runtime.messages import listing

if TYPE_CHECKING:
    from fertjax.curves.result import Fits

_MEASURES = {
    "tfr": ("TFR", ".3f"),
    "mean_age": ("Mean age", ".2f"),
    "sd_age": ("SD of age", ".2f"),
    "skewness": ("Skewness", ".2f"),
    "share_before_20": ("Before 20", ".1%"),
    "share_from_35": ("From 35", ".1%"),
    "modes": ("Modes", ".0f"),
}
_SKEWED = (
    "Mazzuco and Scarpa (2011). Fitting age-specific fertility rates by a skew-symmetric "
    "probability density function."
)


def describe(fits: "Fits", shown: list[str]) -> Chapter:
    """Findings, an overview, every population at a glance, and `shown` in full."""
    rows = named(fits.summary)
    won = winners(rows)
    won = won.join(fits.measures[[name for name in _MEASURES if name not in won]])
    years = {name: usable_years(own) for name, own in rows.groupby("name", sort=False)}
    whole = won[won.index.isin(comparable(rows).index)]
    populations: list[Block] = []
    if len(years) > 1:
        latest = whole.drop_duplicates("name", keep="last")
        caption = f"The best curve of each population's {words.last(rows)}"
        populations = [gallery(fits, rows, years), _measures(caption, latest, name="Population")]
    return Chapter(
        title="Fitted curves",
        findings=_findings(fits, rows, won, whole),
        overview=_overview(fits, rows),
        populations=populations,
        details={
            name: _detail(fits, rows[rows["name"] == name], won[won["name"] == name])
            for name in shown
        },
        references=_references(fits.settings["models"]),
    )


def _findings(
    fits: "Fits", rows: pd.DataFrame, won: pd.DataFrame, whole: pd.DataFrame
) -> list[str]:
    models, ok = fits.settings["models"], int((rows["status"] == "ok").sum())
    method = "Poisson likelihood" if fits.settings["loss"] == "poisson" else "least squares"
    usable = "Every fit is" if ok == len(rows) else f"Of {count(len(rows), 'fit')}, {ok:,} are"
    said = [
        f"{count(len(models), 'model')} {'were' if len(models) > 1 else 'was'} fitted by "
        f"{method} to {count(len(rows) // len(models), 'schedule')}: {words.scope(rows)}. "
        f"{usable} usable."
    ]
    if not ok:
        return said
    said += _cautions(rows[rows["status"] == "ok"], won)
    best = best_first(rows)[0]
    errors = 1000 * rows[rows["status"] == "ok"].groupby("model")["rmse"].median()
    typical = f"typically misses a rate by {errors[best]:.2f} births per 1,000 women"
    if len(models) == 1:
        said.append(f"The {best} curve {typical}.")
    else:
        shares = judged(won)["model"].value_counts(normalize=True).head(3)
        wins = words.joined([f"{name} on {share:.0%}" for name, share in shares.items()])
        allowing = ", allowing for the number of parameters" * bool(won["aicc"].notna().any())
        closer = f" The closest to the rates is {errors.idxmin()} ({errors.min():.2f})."
        said += [
            f"Overall {best} fits best{allowing}; it {typical}."
            + closer * (errors.idxmin() != best),
            f"Schedule by schedule, the best model is {wins}.",
        ]
        scored = rows[rows["status"] == "ok"].groupby("model", sort=False)["aicc"].count()
        if unjudged := list(scored.index[scored == 0]):
            said.append(
                f"There are too few ages to judge {words.joined(unjudged)} fairly (by AICc): "
                "a curve with nearly as many parameters as ages is bound to come close."
            )
    if len(twin := whole[whole["modes"].fillna(0) > 1]):
        counts = twin["name"].value_counts()
        where = listing((f"{name} ({n})" for name, n in counts.items()), most=5)
        said.append(
            f"The best curve has more than one peak on {count(len(twin), 'schedule')}: {where}."
        )
    said += _trends(whole)
    if fits.paths is not None and len(paths := fits.paths):
        said.append(
            f"Stable paths took the number of jumps in the parameters from "
            f"{paths['jumps_before'].sum():,.0f} to {paths['jumps_after'].sum():,.0f}, and made "
            f"the worst-hit fit {number(paths['max_cost'].max(), '.0%')} worse."
        )
    return said


def _trends(whole: pd.DataFrame) -> list[str]:
    """From the best fits that have no caution; from the others only if there are none."""
    quoted = prefer(whole, whole["caution"] == "")
    said = words.trends(quoted, tfr=("the fitted TFR", ".2f"), mean_age=("the mean age", ".1f"))
    if (quoted["caution"] != "").any():
        return [*said, "Take care with these figures: every fit behind them has a caution."]
    left_out = count(len(whole) - len(quoted), "schedule")
    note = f"These figures leave out {left_out} whose best fit has a caution."
    return said + [note] * (len(quoted) < len(whole))


def _cautions(usable: pd.DataFrame, won: pd.DataFrame) -> list[str]:
    from fertjax.curves.cautions import WORDS, by_reason

    reasons = [f"{WORDS[each]} ({n.sum():,})" for each, n in by_reason(usable["caution"]).items()]
    if not reasons:
        return []
    doubtful, left = (int((each["caution"] != "").sum()) for each in (usable, won))
    said = [f"There is a caution on {count(doubtful, 'usable fit')}: {'; '.join(reasons)}."]
    if usable["model"].nunique() > 1:
        said.append(
            "Cautions count before AICc in choosing the best fit. "
            + (f"On {count(left, 'schedule')} even the best has one." if left else "")
        )
    return [" ".join(said).strip()]


def _overview(fits: "Fits", rows: pd.DataFrame) -> list[Block]:
    time, populations = time_key(rows), rows["name"].nunique()
    blocks: list[Block] = []
    if len(fits.settings["models"]) > 1:
        caption = f"The best model of each {time}. Blank: no usable fit, or too few ages to judge."
        blocks.append(
            Sheet(
                "best-model", caption, [[partial(plot_best_model, fits)]], [map_height(populations)]
            )
        )
    if populations > words.FEW and rows[time].nunique() > 1:
        blocks.append(_ssr(fits, time, None))
    if rows[time].nunique() > 1 and (ranked := best_first(rows)):
        path = partial(plot_parameter, fits, model=ranked[0])
        grid = words.in_rows([partial(path, name) for name in list(_MEASURES)[:4]])
        caption = f"Level, timing, spread and skewness of the {ranked[0]} curve, by {time}."
        blocks.append(Sheet("measures", caption, grid, [2.6] * len(grid)))
    blocks.append(
        words.table(
            "The models, the best first. RMSE is in births per woman-year",
            fits.ranking,
            model=("Model", ""),
            fits=("Usable fits", ",.0f"),
            cautions=("With a caution", ",.0f"),
            rmse=("Median RMSE", ".5f"),
            delta_aicc=("Median AICc above the best", ".1f"),
            share_best=("Best on", ".0%"),
        )
    )
    if fits.paths is not None:
        totals = {"years_changed": "sum", "jumps_before": "sum", "jumps_after": "sum"}
        blocks.append(
            words.table(
                "What stable paths changed",
                fits.paths.groupby("model", sort=False, as_index=False).agg(
                    totals | {"max_cost": "max"}
                ),
                model=("Model", ""),
                **{name: (name.replace("_", " ").capitalize(), ",.0f") for name in totals},
                max_cost=("Highest rise in loss", ".1%"),
            )
        )
    if "fgsn" in fits.settings["models"]:
        caption = (
            "The shapes of the fgsn curve. With β = 0 it is the skew-normal; opposite signs of α "
            "and β allow a second peak."
        )
        panels = [partial(plot_fgsn_shapes, alpha=a, beta=(0, 2, -0.5, -2)) for a in (0, 1, 3)]
        blocks.append(Sheet("fgsn-shapes", caption, [panels], [2.7], share_y=True))
    return blocks


def _ssr(fits: "Fits", time: str, name: str | None) -> Sheet:
    caption = f"Sum of squared residuals by {time}, on a logarithmic scale. Lower is closer."
    return Sheet("ssr", caption, [[partial(plot_ssr, fits, population=name)]], [3.6])


def _detail(fits: "Fits", rows: pd.DataFrame, won: pd.DataFrame) -> list[Block]:
    name, time, ranked = rows["name"].iloc[0], time_key(rows), best_first(rows)
    years, models = usable_years(rows), drawable(fits, ranked)[:MOST_CURVES] or None
    panels = [
        [partial(plot, fits, population=name, year=year, models=models) for year in spread(years)]
        for plot in (plot_fit, plot_residuals)
    ]
    caption = "Observed rates under the curves that fit this population best, and their residuals."
    blocks: list[Block] = [Sheet("curves", caption, panels, [3.1, 2.0], share_y=True)]
    if len(years) > 1 and ranked:
        blocks.append(_ssr(fits, time, name))
        # The FGSN is what the paths of other models are judged against.
        for model in dict.fromkeys([ranked[0], *({"fgsn"} & set(ranked))]):
            names = fits.parameters.loc[fits.parameters["model"] == model, "parameter"].unique()
            path = partial(plot_parameter, fits, model=model, population=name)
            paths = [partial(path, each) for each in names]
            grid = words.in_rows(paths)
            caption = f"The parameters of {model}, with 90% intervals where they are defined."
            blocks.append(Sheet(f"parameters-{model}", caption, grid, [2.3] * len(grid)))
    return [*blocks, _measures(f"The best curve of each {time}", won)]


def _measures(caption: str, won: pd.DataFrame, name: str = "") -> Table:
    time = time_key(won)
    columns = {"name": (name, "")} if name else {}
    columns |= {time: (time.title(), ""), "model": ("Model", ""), "rmse": ("RMSE", ".5f")}
    last = {"caution": ("Caution", "")} if (won["caution"] != "").any() else {}
    return words.table(caption, won, **columns, **_MEASURES, **last)


def _references(models: list[str]) -> list[str]:
    from fertjax.curves.models import MODELS

    sources: dict[str, list[str]] = {}
    for name in models:
        if name in MODELS:
            sources.setdefault(MODELS[name].source, []).append(name)
    cited = [f"For {words.joined(names)}: {source}." for source, names in sources.items()]
    return cited + [_SKEWED] * bool({"fgsn", "skew_normal"} & set(models))
