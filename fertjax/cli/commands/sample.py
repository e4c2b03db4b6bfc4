"""The command `sample`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fertjax.cli.commands.report import publish
from fertjax.cli.options import AgeOffset, Device, Figures, Level, Out, Report, Seed
from fertjax.cli.running import say, show_table, write_result
from fertjax.cli.source import Source
from fertjax.runtime.messages import InputError

if TYPE_CHECKING:
    from fertjax.bayes.result import Posterior

_MOST_SHOWN = 12
_SKEW_NORMAL = ("xi", "omega", "alpha", "mean_age", "tfr")
_ANY_CURVE = ("tfr", "mean_age", "share_before_20", "two_humps")


def _prior(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Prior", show_default="the preset's")


def _chains(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Chains", **more)


def sample(
    source: Source,
    model: Annotated[
        Literal["continuous", "grouped", "poisson", "overdispersed"] | None,
        typer.Option(
            help="continuous and grouped describe mothers' ages; poisson, the fertility curve; "
            "overdispersed, true rates that scatter around the curve.",
            show_default="poisson where exposure is known, else grouped",
        ),
    ] = None,
    curve: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Any curve of fit, such as fgsn, under poisson or overdispersed. Repeat it to "
            "compare curves; each then gets a folder of its own.",
            show_default="the skew-normal",
        ),
    ] = None,
    sampler: Annotated[
        Literal["collapsed", "gibbs", "nuts"], typer.Option(help="All give the same posterior.")
    ] = "collapsed",
    subsample: Annotated[
        int | None, typer.Option(metavar="N", help="Use N births of each series, at random.")
    ] = None,
    prior: Annotated[
        Literal["weak", "griggio"],
        typer.Option(help="The skew-normal's preset.", rich_help_panel="Prior"),
    ] = "weak",
    sequential: Annotated[
        bool,
        typer.Option(
            "--sequential",
            help="Take each year's prior from the posterior of the year before.",
            rich_help_panel="Prior",
        ),
    ] = False,
    xi0: Annotated[float | None, _prior("Mean of xi.")] = None,
    kappa: Annotated[float | None, _prior("Variance of xi, in units of omega squared.")] = None,
    a: Annotated[float | None, _prior("Shape of omega squared's inverse gamma.")] = None,
    b: Annotated[float | None, _prior("Scale of omega squared's inverse gamma.")] = None,
    alpha0: Annotated[float | None, _prior("Location of alpha's skew-normal.")] = None,
    psi0: Annotated[float | None, _prior("Scale of alpha's skew-normal.")] = None,
    lambda0: Annotated[float | None, _prior("Shape of alpha's skew-normal.")] = None,
    chains: Annotated[int, _chains("Chains for each series, up to 1,024.")] = 4,
    draws: Annotated[int, _chains("Draws kept from each chain, up to ten million.")] = 1000,
    warmup: Annotated[
        int | None, _chains("Steps discarded first.", show_default="24; gibbs 1000; nuts 500")
    ] = None,
    thin: Annotated[int, _chains("Keep one step in this many, up to 100,000.")] = 1,
    checkpoint: Annotated[
        Path | None, _chains("Keep progress in this folder, and resume from it.", metavar="DIR")
    ] = None,
    age_offset: AgeOffset = None,
    level: Level = 0.9,
    seed: Seed = 0,
    device: Device = None,
    out: Out = Path("results"),
    report: Report = False,
    figures: Figures = None,
) -> None:
    """Sample the posterior of a fertility schedule for every series."""
    from fertjax.bayes.settings import check_curve
    from fertjax.bayes.verb import sample

    names = [check_curve(name).name for name in dict.fromkeys(curve or [])]
    if len(names) > 1 and model in ("continuous", "grouped"):
        raise InputError("curves are compared under the poisson or the overdispersed model")
    table, posteriors = source.read(), []
    for name in [*names] if names else (None,):
        own = name if name and len(names) > 1 else ""
        posterior = sample(
            table, model=model, curve=name, sampler=sampler, subsample=subsample, prior=prior,
            sequential=sequential, xi0=xi0, kappa=kappa, a=a, b=b, alpha0=alpha0, psi0=psi0,
            lambda0=lambda0, chains=chains, draws=draws, warmup=warmup, thin=thin,
            checkpoint=checkpoint and checkpoint / own, age_offset=age_offset, level=level,
            seed=seed, device=device,
        )  # fmt: skip
        write_result(posterior, out / own, source)
        show_posterior(posterior)
        publish([posterior], out / own, report=report, figures=figures)
        posteriors.append(posterior)
    if len(posteriors) > 1:
        _compare(posteriors, out / "curve-comparison.csv")


def _compare(posteriors: list["Posterior"], file: Path) -> None:
    """Write the ranking of each series, and show how each curve did over all of them."""
    from fertjax.bayes.loo import compare
    from fertjax.data.csv_text import write_csv
    from fertjax.data.files import whole_file
    from fertjax.runtime.hosts import leads

    ranked = compare(posteriors)
    if leads():
        with whole_file(file) as scratch:
            write_csv(ranked, scratch)
    say(f"Wrote {file}")
    usable = ranked[ranked["status"] == "ok"]
    shown = (
        usable.assign(best=usable["rank"] == 1)
        .groupby("curve")
        .agg(converged=("best", "size"), best=("best", "sum"), difference=("difference", "median"))
    )
    show_table(
        shown.sort_values("difference", ascending=False).reset_index(),
        "Leave-one-out log density: series won, and median distance from the best",
    )


def show_posterior(posterior: "Posterior") -> None:
    """One series in full, or the posterior means of the last series of each population."""
    from fertjax.data.series import labels, population_keys

    summary, series = posterior.summary, posterior.series
    say(repr(posterior).rsplit("\n", 1)[0])
    if summary["mean"].isna().all():
        return
    if len(series) == 1:
        shown = summary.loc[summary["mean"].notna(), "parameter":"r_hat"].round({"ess": 0})  # type: ignore[misc]
        doubt = f" ({series['caution'][0]})" if series["caution"][0] else ""
        show_table(shown.astype(object).where(shown.notna(), ""), labels(series)[0] + doubt)
        return
    latest = series.drop_duplicates(population_keys(series), keep="last")
    rows = (series if len(series) <= _MOST_SHOWN else latest.head(_MOST_SHOWN)).index
    names = labels(series)
    means = summary.assign(series=labels(summary)).pivot(
        index="series", columns="parameter", values="mean"
    )
    wanted = _SKEW_NORMAL if posterior.modes is None else _ANY_CURVE
    columns = [name for name in wanted if name in means]
    shown = means.loc[[names[row] for row in rows], columns].reset_index()
    if "two_humps" in shown and not means["two_humps"].any():
        del shown["two_humps"]
    shown["misfit"] = series.loc[rows, "misfit"].map("{:.1%}".format, na_action="ignore").to_numpy()
    if (series.loc[rows, "status"] != "ok").any():
        shown["status"] = series.loc[rows, "status"].to_numpy()
    title = "Posterior means" + ("" if len(rows) == len(series) else ", latest year")
    show_table(shown.astype(object).where(shown.notna(), ""), title)
