"""The `fertjax` command."""

import gc
from typing import Annotated

import typer

from fertjax.cli.commands import benchmark, cohort, data, demo, fit, project, report, sample, smooth
from fertjax.cli.encoding import spell_out_what_cannot_be_encoded
from fertjax.cli.running import command
from fertjax.runtime.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

for function in (
    data.read,
    fit.fit,
    sample.sample,
    smooth.smooth,
    cohort.calibrate,
    cohort.forecast,
    project.project,
    cohort.backtest,
    report.report,
    data.graduate,
    fit.models,
    demo.demo,
    benchmark.benchmark,
):
    app.command()(command(function))


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fertjax {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fit, sample, smooth, forecast and project fertility schedules for whole databases at once."""


def main() -> None:
    """Run the command line."""
    # Imports and tracing make many objects that stay, which the collector would visit again.
    gc.set_threshold(50_000, 20, 100)
    spell_out_what_cannot_be_encoded()
    app(prog_name="fertjax")
