"""The commands `fit` and `models`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from fertjax.cli.commands.report import publish
from fertjax.cli.options import AgeOffset, Device, Figures, Level, Out, Report
from fertjax.cli.running import say, show_table, write_result
from fertjax.cli.source import Source

if TYPE_CHECKING:
    from fertjax.curves.result import Fits


def fit(
    source: Source,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A curve from `fertjax models`; repeatable.", show_default="all"
        ),
    ] = None,
    loss: Annotated[
        Literal["ssr", "poisson"],
        typer.Option(help="Least squares on rates, or births against exposure for small areas."),
    ] = "ssr",
    stable_paths: Annotated[
        bool,
        typer.Option(
            "--stable-paths", help="Choose among local optima so that parameters move least."
        ),
    ] = False,
    path_tolerance: Annotated[
        float,
        typer.Option(help="How far above the least loss, as a share, those may lie; at most 1000."),
    ] = 0.25,
    age_offset: AgeOffset = None,
    level: Level = 0.9,
    device: Device = None,
    out: Out = Path("results"),
    report: Report = False,
    figures: Figures = None,
) -> None:
    """Fit curves to every schedule of rates, at the global optimum."""
    from fertjax.curves.verb import fit

    fits = fit(
        source.read(),
        model or None,
        loss=loss,
        age_offset=age_offset,
        level=level,
        stable_paths=stable_paths,
        path_tolerance=path_tolerance,
        device=device,
    )
    write_result(fits, out, source)
    show_fits(fits)
    publish([fits], out, report=report, figures=figures)


def show_fits(fits: "Fits") -> None:
    """Print what stable paths cost, and the ranking of the models."""
    if fits.paths is not None:
        paths = fits.paths.groupby("model", sort=False)
        totals = paths[["years_changed", "jumps_before", "jumps_after"]].sum()
        totals["highest cost"] = paths["max_cost"].max().map("{:.1%}".format)
        show_table(
            totals.reset_index().rename(columns=lambda n: n.replace("_", " ")), "Stable paths"
        )
    ranking = fits.ranking
    shown = ranking[["model"]].assign(
        **{
            "fits ok": ranking["fits"].map("{:,}".format),
            "with a caution": ranking["cautions"].map("{:,}".format),
            "median RMSE": ranking["rmse"].map("{:.5f}".format),
            "median AICc above best": ranking["delta_aicc"].map("{:.1f}".format),
            "best on": ranking["share_best"].map("{:.0%}".format),
        }
    )
    show_table(shown.replace(["nan", "nan%", "inf"], "-"), "Models, the best first")
    if len(doubtful := ranking["model"][ranking["delta_aicc"] == float("inf")]):
        say(f"Ranked low, as other models mostly have fewer cautions: {', '.join(doubtful)}")
    unranked = ranking["model"][ranking["delta_aicc"].isna() & (ranking["fits"] > 0)]
    if len(unranked):
        say(f"Too few ages for an AICc, so listed last and by RMSE: {', '.join(unranked)}")


def models() -> None:
    """List the curves, with formula, parameters and source."""
    from fertjax.curves.models import MODELS

    for model in MODELS.values():
        boxes = (f"{p.name} {round(p.lower, 9):g} to {p.upper:g}" for p in model.parameters)
        typer.secho(model.name, bold=True)
        typer.echo(f"  g(x) = {model.formula}\n  {', '.join(boxes)}\n  {model.source}\n")
