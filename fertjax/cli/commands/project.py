"""The command `project`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fertjax.cli.commands.cohort import show_first_rows
from fertjax.cli.commands.report import publish
from fertjax.cli.options import Device, Figures, Level, Out, Report, Seed
from fertjax.cli.running import write_result
from fertjax.cli.source import Source

if TYPE_CHECKING:
    from fertjax.period.result import Projection


def project(
    source: Source,
    horizon: Annotated[int, typer.Option(help="How many years; at most 50.")] = 15,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="pooled, freeze_rates, extrapolate, blend or lee.")
    ] = "pooled",
    year: Annotated[
        int | None,
        typer.Option(help="Use nothing after this year.", show_default="each population's last"),
    ] = None,
    prior: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="From calibrate.", show_default="the shipped prior"),
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(metavar="YEAR=TFR", help="Bend the level to this assumption; repeatable."),
    ] = None,
    single_ages: Annotated[
        bool, typer.Option("--single-ages", help="Give single ages, not the input's classes.")
    ] = False,
    level: Level = 0.9,
    draws: Annotated[int, typer.Option(help="Joint paths to keep, in projected-draws.npy.")] = 0,
    seed: Seed = 0,
    out: Out = Path("results"),
    report: Report = False,
    figures: Figures = None,
    device: Device = None,
) -> None:
    """Project rates by age, the TFR and the mean age for each coming year."""
    import fertjax

    result = fertjax.project(
        source.read(), horizon=horizon, method=method, year=year, prior=prior, target=target,
        single_ages=single_ages, level=level, draws=draws, seed=seed, device=device,
    )  # fmt: skip
    write_result(result, out, source)
    show_projection(result)
    publish([result], out, report=report, figures=figures)


def show_projection(result: "Projection") -> None:
    """Print each population's TFR for a few years."""
    title = f"TFR ({100 * result.settings['level']:g}% interval), by years after the start"
    show_first_rows(result.headline(), title)
