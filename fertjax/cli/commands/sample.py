"""The command `sample`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from fertjax.cli.commands.report import publish
from fertjax.cli.options import AgeOffset, Device, Figures, Level, Out, Report, Seed
from fertjax.cli.running import say, show_table, write_result
from fertjax.cli.source import Source

if TYPE_CHECKING:
    from fertjax.bayes.result import Posterior

_MOST_SHOWN = 12


def _prior(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Prior", show_default="the preset's")


def _chains(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Chains", **more)


def sample(
    source: Source,
    model: Annotated[
        Literal["continuous", "grouped", "poisson"] | None,
        typer.Option(
            help="continuous and grouped describe mothers' ages; poisson, the fertility curve.",
            show_default="poisson where exposure is known, else grouped",
        ),
    ] = None,
    sampler: Annotated[
        Literal["collapsed", "gibbs", "nuts"], typer.Option(help="All give the same posterior.")
    ] = "collapsed",
    subsample: Annotated[
        int | None, typer.Option(metavar="N", help="Use N births of each series, at random.")
    ] = None,
    prior: Annotated[
        Literal["weak", "griggio"], typer.Option(help="The preset.", rich_help_panel="Prior")
    ] = "weak",
    sequential: Annotated[
        bool,
        typer.Option(
            "--sequential",
            help="Take each year's xi0, lambda0 and start from the year before.",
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
    chains: Annotated[int, _chains("Chains for each series.")] = 4,
    draws: Annotated[int, _chains("Draws kept from each chain, after warm-up.")] = 1000,
    warmup: Annotated[
        int | None, _chains("Steps discarded first.", show_default="24; gibbs 1000; nuts 500")
    ] = None,
    thin: Annotated[int, _chains("Keep one step in this many.")] = 1,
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
    """Sample the posterior of a skew-normal schedule for every series."""
    from fertjax.bayes.verb import sample

    posterior = sample(
        source.read(), model=model, sampler=sampler, subsample=subsample, prior=prior,
        sequential=sequential, xi0=xi0, kappa=kappa, a=a, b=b, alpha0=alpha0, psi0=psi0,
        lambda0=lambda0, chains=chains, draws=draws, warmup=warmup, thin=thin,
        checkpoint=checkpoint, age_offset=age_offset, level=level, seed=seed, device=device,
    )  # fmt: skip
    write_result(posterior, out, source)
    show_posterior(posterior)
    publish([posterior], out, report=report, figures=figures)


def show_posterior(posterior: "Posterior") -> None:
    """One series in full, or the posterior means of the last series of each population."""
    from fertjax.data.series import labels, population_keys

    summary, series = posterior.summary, posterior.series
    say(repr(posterior).rsplit("\n", 1)[0])
    if summary["mean"].isna().all():
        return
    if len(series) == 1:
        show_table(summary.loc[:, "parameter":"r_hat"].round({"ess": 0}), labels(series)[0])  # type: ignore[misc]
        return
    latest = series.drop_duplicates(population_keys(series), keep="last")
    rows = (series if len(series) <= _MOST_SHOWN else latest.head(_MOST_SHOWN)).index
    names = labels(series)
    means = summary.assign(series=labels(summary)).pivot(
        index="series", columns="parameter", values="mean"
    )
    columns = [name for name in ("xi", "omega", "alpha", "mean_age", "tfr") if name in means]
    shown = means.loc[[names[row] for row in rows], columns].reset_index()
    shown["misfit"] = series.loc[rows, "misfit"].map("{:.1%}".format, na_action="ignore").to_numpy()
    if (series.loc[rows, "status"] != "ok").any():
        shown["status"] = series.loc[rows, "status"].to_numpy()
    title = "Posterior means" + ("" if len(rows) == len(series) else ", latest year")
    show_table(shown.astype(object).fillna(""), title)
