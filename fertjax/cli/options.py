"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
Level = Annotated[float, typer.Option(help="Probability of the interval from lower to upper.")]
Seed = Annotated[int, typer.Option(help="Seed of the random numbers.")]
UnusedSeed = Annotated[int, typer.Option(help="Has no effect: this draws no random numbers.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Report = Annotated[
    bool, typer.Option("--report", help="Also write report.html: findings, figures and tables.")
]
Figures = Annotated[
    Literal["png", "svg", "pdf"] | None,
    typer.Option(help="Also write the figures as files, in the folder figures."),
]
Device = Annotated[
    Literal["cpu", "gpu"] | None,
    typer.Option(help="Where to compute.", show_default="a GPU if JAX finds one"),
]
Distributed = Annotated[
    bool,
    typer.Option("--distributed", help="Share the work among the processes of a Slurm or MPI job."),
]
AgeOffset = Annotated[
    float | None,
    typer.Option(
        help="Years from an age's label to its midpoint, from -5 to 5; 0 gives the parameters "
        "that most papers print.",
        show_default="0.5, or 0 for age reached",
    ),
]
