"""The command `smooth`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fertjax.cli.commands.report import publish
from fertjax.cli.options import Device, Figures, Level, Out, Report, Seed
from fertjax.cli.running import say, show_table, write_result
from fertjax.cli.source import Source

if TYPE_CHECKING:
    from fertjax.areas.result import Smoothed

_MOST_SHOWN = 12


def smooth(
    source: Source,
    match_births: Annotated[
        bool,
        typer.Option(
            "--match-births", help="Scale each year's rates to give its registered births."
        ),
    ] = False,
    single_ages: Annotated[
        bool, typer.Option("--single-ages", help="Split age groups into single ages.")
    ] = False,
    aggregate: Annotated[
        list[str] | None,
        typer.Option(
            metavar="region|total",
            help="Also write the regions, or all areas together, in a folder of that name; "
            "repeatable.",
        ),
    ] = None,
    draws: Annotated[int, typer.Option(help="Also write this many joint draws of all rates.")] = 0,
    level: Level = 0.9,
    seed: Seed = 0,
    device: Device = None,
    out: Out = Path("results"),
    report: Report = False,
    figures: Figures = None,
) -> None:
    """Estimate the rates of small areas from births and women, with intervals."""
    from fertjax.areas.verb import smooth
    from fertjax.runtime.messages import InputError, choose

    groupings = {choose("aggregate", name, ("region", "total")): None for name in aggregate or []}
    table = source.read()
    if "region" in groupings and "region" not in table:
        raise InputError(f"{source.file}: has no column region to aggregate by")
    areas = smooth(
        table, level=level, match_births=match_births, single_ages=single_ages, draws=draws,
        seed=seed, device=device,
    )  # fmt: skip
    write_result(areas, out, source)
    for name in groupings:
        groups = areas.aggregate(None if name == "total" else name, seed=seed, device=device)
        write_result(groups, out / name, source)
    show_smoothed(areas)
    publish([areas], out, report=report, figures=figures)


def show_smoothed(areas: "Smoothed") -> None:
    """The last year of each area, or of those with the highest and the lowest TFR."""
    say(repr(areas).split("\n", 1)[0])
    rows, title = areas.headline(), "Latest year"
    if len(rows) > _MOST_SHOWN:
        usable = rows[rows["status"] == "ok"]
        rows = usable if len(usable) >= _MOST_SHOWN else rows
        rows = rows.iloc[[*range(_MOST_SHOWN // 2), *range(-_MOST_SHOWN // 2, 0)]]
        title = "The highest and the lowest TFR, latest year"
    if (rows["status"] == "ok").all():
        rows = rows.drop(columns="status")
    forms = {"births": ",.0f", "tfr": ".2f", "lower": ".2f", "upper": ".2f", "mean_age": ".1f"}
    cells = {name: [format(value, form) for value in rows[name]] for name, form in forms.items()}
    show_table(rows.assign(**cells), title)
