"""The command `report`, and what `--report` and `--figures` do in the others."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fertjax.cli.options import Figures
from fertjax.cli.running import say

if TYPE_CHECKING:
    from fertjax.data.result import Result


def report(
    results: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="Folders of saved results, or a prior file."),
    ],
    figures: Figures = None,
    population: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Show this population in full; repeatable.",
            show_default="all of up to three, else the first",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write.", show_default="the first DIR"),
    ] = None,
) -> None:
    """Write report.html, and the figures if asked, from results saved earlier."""
    from fertjax.loading import load
    from fertjax.report.chapters import KINDS

    loaded = []
    for path in results:
        manifests = [file for kind in KINDS if (file := path / f"{kind}.json").is_file()]
        loaded += [load(each) for each in manifests or [path]]
    folder = out or (results[0] if results[0].is_dir() else results[0].parent)
    publish(loaded, folder, report=True, figures=figures, population=population or None)


def publish(
    results: Sequence["Result"],
    out: Path,
    *,
    report: bool,
    figures: str | None,
    population: list[str] | None = None,
) -> None:
    """Write `out/report.html` and `out/figures/`, as asked."""
    if not (report or figures):
        return
    from fertjax.report import write_figures, write_report

    if report:
        say(f"Wrote {write_report(results, out / 'report.html', population=population)}")
    if figures:
        files = write_figures(results, out / "figures", figures, population=population)
        say(f"Wrote {len(files)} figure{'s' * (len(files) != 1)} in {out / 'figures'}")
