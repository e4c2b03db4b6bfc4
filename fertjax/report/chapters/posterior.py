"""The chapter on posteriors."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from fertjax.data.series import schedule_keys, time_key
from fertjax.report import style
from fertjax.report.chapters import words
from fertjax.report.chapters.words import count
from fertjax.report.choosing import at, matching, named, spread, usable_years
from fertjax.report.content import Block, Chapter, Gallery, Sheet, Sketch, Table
from fertjax.report.plots.draws import plot_prior_posterior, plot_trace
from fertjax.report.plots.marks import midpoints
from fertjax.report.plots.posterior import plot_band, plot_curves, plot_moment, unit

if TYPE_CHECKING:
    from fertjax.bayes.result import Posterior

_MOMENTS = ("mean_age", "variance", "skewness")
_REFERENCES = (
    "Canale and Scarpa (2013). Informative Bayesian inference for the skew-normal distribution.",
    "Griggio (2014). Tassi di fecondità per età del Costa Rica. Un'analisi bayesiana. "
    "Master's thesis, Padua.",
)
_MOST_TRACES = 8


def describe(posterior: "Posterior", shown: list[str]) -> Chapter:
    """Findings, the moments over time, every population at a glance, and `shown` in full."""
    rows = _with_means(posterior)
    time, several = time_key(rows), rows["name"].nunique() > 1
    overview: list[Block] = []
    populations: list[Block] = []
    if several:
        latest = pd.concat(at(own, None) for _, own in rows.groupby("name", sort=False))
        overview = [_moments(posterior, rows, None)]
        caption = f"Posterior means in each population's latest {time}"
        populations = [_gallery(posterior, latest), _means(caption, latest)]
    return Chapter(
        title="Posteriors",
        findings=_findings(posterior, rows),
        overview=overview,
        populations=populations,
        details={name: _detail(posterior, rows[rows["name"] == name]) for name in shown},
        references=_references(posterior),
    )


def _references(posterior: "Posterior") -> tuple[str, ...]:
    if posterior.settings.get("curve") in (None, "skew_normal"):
        return _REFERENCES
    curve = posterior._known_curve()
    return (f"The curve {curve.name}: {curve.source}.",) if curve and curve.source else ()


def _with_means(posterior: "Posterior") -> pd.DataFrame:
    """`series`, with each parameter's posterior mean and the worst of the diagnostics."""
    keys, summary = schedule_keys(posterior.series), posterior.summary
    means = summary.pivot(index=keys, columns="parameter", values="mean")
    if posterior.modes is not None:
        # Another curve's parameters can have any name, and are shown in a table of their own.
        means = means.drop(columns=posterior._parameter_names)
        summary = summary[summary["parameter"].isin(posterior._parameter_names)]
    worst = summary.groupby(keys).agg(ess=("ess", "min"), r_hat=("r_hat", "max"))
    series = posterior.series.drop(columns="two_humps", errors="ignore")
    rows = named(series).join(means.join(worst), on=keys)
    empty = [name for name in ("two_humps", "caution") if name in rows and not rows[name].any()]
    return rows.drop(columns=empty)


def _findings(posterior: "Posterior", rows: pd.DataFrame) -> list[str]:
    told, ok = posterior.settings, rows[rows["status"] == "ok"]
    subject = f"The curve {told['curve']}" if told.get("curve") else "A skew-normal schedule"
    said = [
        f"{subject} was sampled for {count(len(rows), 'series')}: "
        f"{words.scope(rows)}, with {count(told['chains'], 'chain')} of {told['draws']:,} draws "
        f"each. {'All' if len(ok) == len(rows) else f'{len(ok):,} of them'} converged."
    ]
    if shares := int(rows["model"].isin(["continuous", "grouped"]).sum()):
        which = "The curves" if shares == len(rows) else f"{shares:,} of the curves"
        said.append(
            f"{which} describe the ages of mothers, which mix fertility with the age structure "
            "of the population. They are not fertility rates."
        )
    if ok.empty:
        return said
    measures = {"tfr": ("the TFR", ".2f")} if "tfr" in ok else {}
    measures |= {"mean_age": ("the mean age", ".1f"), "skewness": ("the skewness", ".2f")}
    allowance = (
        "The bands, the TFR and the moments are those of the true rates, which scatter around "
        "the curve, so they allow for that."
        if told["model"] == "overdispersed"
        else "The intervals assume that its shape is right."
    )
    return [
        *said,
        *words.trends(ok, **measures),
        *_humps(ok),
        f"The curve typically puts {ok['misfit'].median():.1%} of births at another age than "
        f"the data do, chance included. {allowance}",
        *_several_modes(posterior),
        *_cautions(ok),
    ]


def _humps(ok: pd.DataFrame) -> list[str]:
    if "two_humps" not in ok:
        return []
    likely = ok[ok["two_humps"] > 0.5]
    if likely.empty:
        return [
            f"The probability that the curve has two humps is at most {ok['two_humps'].max():.0%}."
        ]
    return [
        f"Two humps are likelier than one in {count(len(likely), 'series')}: {words.scope(likely)}."
    ]


def _several_modes(posterior: "Posterior") -> list[str]:
    if posterior.modes is None:
        return []
    several = int(((posterior.modes["mode"] == 2) & (posterior.modes["share"] >= 0.05)).sum())
    said = (
        f"In {count(several, 'series')} the posterior has a second mode with 5% or more of the "
        "draws: different parameters give much the same curve, so trust the measures more."
    )
    return [said] * bool(several)


def _cautions(ok: pd.DataFrame) -> list[str]:
    if "caution" not in ok:
        return []
    reasons = ok["caution"].str.split("; ").explode()
    listed = [f"{why} ({n:,})" for why, n in reasons[reasons != ""].value_counts().items()]
    return [f"Some series have a caution: {'; '.join(listed)}."] * bool(listed)


def _moments(posterior: "Posterior", rows: pd.DataFrame, name: str | None) -> Sheet:
    names = [*_MOMENTS, *["tfr"] * bool(rows["model"].isin(["poisson", "overdispersed"]).any())]
    if "two_humps" in rows:
        names += ["share_before_20", "two_humps"]
    panels = [partial(plot_moment, posterior, each, population=name) for each in names]
    grid = words.in_rows(panels)
    caption = f"Posterior means by {time_key(rows)}."
    if name:
        caption += " With many births, the band is hardly wider than the line."
    return Sheet("moments", caption, grid, [2.6] * len(grid))


def _detail(posterior: "Posterior", rows: pd.DataFrame) -> list[Block]:
    name, time, years = rows["name"].iloc[0], time_key(rows), usable_years(rows)
    bands = [partial(plot_band, posterior, population=name, year=year) for year in spread(years)]
    what = (
        "true rates and their"
        if posterior.settings["model"] == "overdispersed"
        else "mean curve and its"
    )
    caption = f"The posterior {what} credible band, over the data."
    blocks: list[Block] = [Sheet("band", caption, [bands], [3.1], rows["model"].nunique() == 1)]
    if len(years) > 1:
        curves = partial(plot_curves, posterior, population=name)
        blocks.append(Sheet("curves", f"The posterior mean curve of each {time}.", [[curves]], [4]))
        blocks.append(_moments(posterior, rows, name))
    if rows["r_hat"].notna().any():
        worst = rows.iloc[rows["r_hat"].argmax()]
        which = {"population": name, "year": int(worst[time])}
        sampled = ["xi", "omega", "alpha", *["tfr"] * (worst["model"] == "poisson")]
        if posterior.modes is not None:
            sampled = posterior._parameter_names[:_MOST_TRACES]
        traces = words.in_rows([partial(plot_trace, posterior, each, **which) for each in sampled])
        caption = (
            f"The chains of the {time} with the highest R-hat ({worst['r_hat']:.3f}). "
            "Chains that have converged lie over one another and do not drift."
        )
        blocks.append(Sheet("traces", caption, traces, [2.0] * len(traces)))
        overlay = partial(plot_prior_posterior, posterior, **which)
        parts = [sampled] if len(sampled) <= 4 else words.in_rows(sampled)
        panels = [
            [partial(overlay, each, zoom=zoom) for each in part]
            for part in parts
            for zoom in (False, True)
        ]
        caption = (
            "Prior against posterior, on the scale of the prior and, below, close up. "
            "A prior that is flat in the close-up has had little say."
        )
        blocks.append(Sheet("prior", caption, panels, [2.1] * len(panels), share_y=True))
        blocks.append(_parameters(posterior, at(rows, None)))
        blocks += _modes(posterior, at(rows, None))
    return [*blocks, _means(f"Posterior means of each {time}", rows.drop(columns="name"))]


def _parameters(posterior: "Posterior", series: pd.DataFrame) -> Table:
    row, level = series.iloc[0], style.percent(posterior.settings["level"])
    return words.table(
        f"The posterior of {row[time_key(series)]}, with {level} credible intervals",
        matching(posterior.summary, row, schedule_keys(series)),
        parameter=("Parameter", ""),
        **{
            name: (name.title().replace("Sd", "SD"), ".3f")
            for name in ("mean", "sd", "lower", "upper")
        },
        ess=("Effective draws", ",.0f"),
        r_hat=("R-hat", ".3f"),
    )


def _modes(posterior: "Posterior", series: pd.DataFrame) -> list[Table]:
    if posterior.modes is None:
        return []
    row = series.iloc[0]
    own = matching(posterior.modes, row, schedule_keys(series))
    if len(own) < 2:
        return []
    cells = {"Mode": own["mode"].astype(str), "Share": own["share"].map("{:.1%}".format)}
    for name in own.loc[:, "share":].columns[1:]:  # type: ignore[misc]
        cells[name] = own[name].map(lambda value: words.number(value, ".3f"))
    caption = (
        f"The modes of the posterior of {row[time_key(series)]}, and their shares of the draws"
    )
    return [Table(caption, pd.DataFrame(cells).reset_index(drop=True))]


def _means(caption: str, rows: pd.DataFrame) -> Table:
    return words.table(
        caption,
        rows,
        name=("Population", ""),
        **{time_key(rows): (time_key(rows).title(), "")},
        status=("Status", ""),
        births=("Births", ",.0f"),
        xi=("ξ", ".2f"),
        omega=("ω", ".2f"),
        alpha=("α", ".2f"),
        tfr=("TFR", ".3f"),
        mean_age=("Mean age", ".2f"),
        variance=("Variance", ".1f"),
        skewness=("Skewness", ".2f"),
        share_before_20=("Before 20", ".1%"),
        two_humps=("Two humps", ".0%"),
        misfit=("Misfit", ".1%"),
        r_hat=("R-hat", ".3f"),
        caution=("Caution", ""),
    )


def _gallery(posterior: "Posterior", latest: pd.DataFrame) -> Gallery:
    time = time_key(latest)
    classes = latest[[*schedule_keys(latest), "name", "age_offset"]].merge(posterior.curves)
    classes["x"] = midpoints(classes, classes["age_offset"])
    sketches = []
    for _, row in latest.iterrows():
        own = classes[classes["name"] == row["name"]]
        news = f"mean age {row['mean_age']:.1f}" if row["status"] == "ok" else row["status"]
        sketches.append(
            Sketch(
                row["name"],
                f"{row[time]}: {news}",
                own[["x", "fitted"]].to_numpy(float),
                dots=own[["x", "observed"]].to_numpy(float),
                band=own[["x", "lower", "upper"]].to_numpy(float),
            )
        )
    y = ", or ".join(dict.fromkeys(map(unit, latest["model"])))
    caption = f"The posterior curve of the latest {time}, with its band, over the data."
    return Gallery(caption, "Age (years)", y, sketches)
