"""The commands that turn a file into a tidy table."""

import io
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fertjax.cli.running import say
from fertjax.cli.source import Source
from fertjax.runtime.messages import InputError

if TYPE_CHECKING:
    import pandas as pd

OutFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the CSV here.", show_default="standard output"),
]


def read(source: Source, out: OutFile = None) -> None:
    """Print a file as a tidy CSV, and say what was understood of it."""
    from fertjax.data.overview import overview
    from fertjax.data.read import warn_of_doubts

    table, accounts = source.understand()
    for heading, facts in [*((each.name, each.facts) for each in accounts), overview(table)]:
        say(heading)
        for topic, text in dict.fromkeys(facts):
            say(f"  {topic:<15} {text}")
    warn_of_doubts(accounts)
    _write(table, out, source)


def graduate(source: Source, out: OutFile = None) -> None:
    """Split age groups into single ages, keeping each group's mean rate."""
    from fertjax.data import graduate

    _write(graduate.graduate(source.read()), out, source)


def _write(table: "pd.DataFrame", out: Path | None, source: Source) -> None:
    from fertjax.data.csv_text import write_csv
    from fertjax.data.files import whole_file

    if out is None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # Not the locale's encoding or line ends.
            sys.stdout.reconfigure(encoding="utf-8", newline="\n")
        try:
            write_csv(table, sys.stdout)
            sys.stdout.flush()
        except BrokenPipeError:  # The reader, such as `head`, has had enough: Typer ends quietly.
            raise
        except OSError as error:
            with suppress(OSError):  # Else Python tries the same write again at exit.
                sys.stdout.close()
            raise InputError(f"standard output: cannot be written ({error.strerror})") from error
        return
    if out.exists() and any(out.samefile(path) for path in source.paths()):
        raise InputError(f"{out}: the result would replace this input; choose another --out")
    with whole_file(out) as scratch:
        write_csv(table, scratch)
    say(f"Wrote {out}")
