"""What happens around every command: shared options, messages, exit codes and output."""

import inspect
import logging
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from fertjax.cli.options import Distributed, Out, Quiet, UnusedSeed
from fertjax.cli.source import Source
from fertjax.data.files import check_writable
from fertjax.runtime import hosts, progress
from fertjax.runtime.messages import FertjaxWarning, InputError, keeping_preamble, logger

if TYPE_CHECKING:
    import pandas as pd

    from fertjax.data.result import Result


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command `--quiet`, the fields of its `source`, and exit code 2 for bad input.

    One that has `--device` also gets `--distributed`, and takes `--seed` even if it draws nothing.
    """
    own = dict(inspect.signature(function).parameters)
    reading = dict(inspect.signature(Source).parameters) if own.pop("source", None) else {}
    keyword = inspect.Parameter.KEYWORD_ONLY
    added: dict[str, tuple[Any, Any]] = {}
    if "device" in own:
        added["distributed"] = (Distributed, False)
        if "seed" not in own:
            added["seed"] = (UnusedSeed, 0)
    added["quiet"] = (Quiet, False)
    parameters = [each.replace(kind=keyword) for each in (*own.values(), *reading.values())] + [
        inspect.Parameter(name, keyword, default=default, annotation=kind)
        for name, (kind, default) in added.items()
    ]

    @wraps(function)
    def run(*, quiet: bool, distributed: bool = False, **options: Any) -> None:
        if reading:
            options["source"] = Source(**{name: options.pop(name) for name in reading})
        with _exit_codes():
            if distributed:
                hosts.join()
            if "out" in own and own["out"].annotation == Out and hosts.leads():
                check_writable(options["out"])
            with _messages_on_stderr(quiet or not hosts.leads()):
                function(**{name: value for name, value in options.items() if name not in added})

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


@contextmanager
def _exit_codes() -> Iterator[None]:
    try:
        yield
    except (InputError, hosts.HostLostError) as error:
        typer.echo(f"Error: {error}", err=True)
        code = 2 if isinstance(error, InputError) else 1
        if hosts.count() > 1:
            # A normal exit would wait for the other processes, which are waiting for this one.
            os._exit(code)
        raise typer.Exit(code) from error


@contextmanager
def _messages_on_stderr(quiet: bool) -> Iterator[None]:
    handler = logging.NullHandler() if quiet else logging.StreamHandler()
    logger.addHandler(handler)
    token = progress.quiet.set(quiet)
    try:
        with keeping_preamble(), warnings.catch_warnings():
            warnings.simplefilter("always" if hosts.leads() else "ignore", FertjaxWarning)
            warnings.showwarning = lambda text, *_, **__: typer.echo(f"Warning: {text}", err=True)
            yield
    finally:
        progress.quiet.reset(token)
        logger.removeHandler(handler)


def say(text: str) -> None:
    """Print a line on standard error, unless `--quiet`."""
    if not progress.quiet.get():
        typer.echo(text, err=True)


def show_table(table: "pd.DataFrame", title: str) -> None:
    """Print a short table on standard output, unless `--quiet`. Cells are never markup."""
    if progress.quiet.get():
        return
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    shown = Table(title=Text(title), title_justify="left", box=box.SIMPLE_HEAD)
    for index, name in enumerate(table.columns):
        shown.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for row in table.itertuples(index=False):
        shown.add_row(*(Text(f"{c:.4g}" if isinstance(c, float) else str(c)) for c in row))
    Console().print(shown)


def write_result(result: "Result", out: Path, source: Source | None = None) -> None:
    """Save a result, unless that would replace a file it was read from."""
    targets = [out] if result.single_file else [out / name for name in result.file_names.values()]
    for path in source.paths() if source else []:
        if any(target.exists() and target.samefile(path) for target in targets):
            raise InputError(f"{path}: the results would replace this input; choose another --out")
    result.save(out)
    say(f"Wrote {out}")
