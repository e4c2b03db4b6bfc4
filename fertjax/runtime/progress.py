"""A progress bar on standard error, shown only on a terminal and only for long work."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec

SECONDS_BEFORE_SHOWN = 1.0

quiet: ContextVar[bool] = ContextVar("quiet", default=False)


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that moves the bar on by some of `total`; any thread may call it."""
    if quiet.get() or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda done: None
        return
    if "ipykernel" in sys.modules and not find_spec("ipywidgets"):
        # Rich cannot draw in a notebook without that package, and would warn.
        yield from _percentages(label, total)
        return

    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True)
    task = bar.add_task(label, total=total)
    timer = threading.Timer(SECONDS_BEFORE_SHOWN, bar.start)
    timer.start()
    try:
        yield lambda done: bar.advance(task, done)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()


def _percentages(label: str, total: float) -> Iterator[Callable[[float], None]]:
    shown_from, parts = time.monotonic() + SECONDS_BEFORE_SHOWN, []

    def show(text: str) -> None:
        if time.monotonic() >= shown_from:
            print(f"\r{text:<{len(label) + 5}}", end="", file=sys.stderr, flush=True)

    def advance(done: float) -> None:
        parts.append(done)
        show(f"{label} {min(sum(parts) / (total or 1), 1):.0%}")

    yield advance
    show("")
