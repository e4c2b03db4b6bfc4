"""What every benchmark shares: its record, its clocks and its command line."""

import argparse
import inspect
import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

Outcome = TypeVar("Outcome")

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Measurement:
    """One engine on one job. Rows of the same job are compared with its `fertjax` row."""

    job: str
    engine: str
    """`fertjax`, the name of a peer, or `floor`: the work needed, at this machine's rate."""
    seconds: float
    """Warm time for the whole job, or for the unit that the job names."""
    cold_seconds: float | None = None
    """The first call, with nothing compiled."""
    cached_seconds: float | None = None
    """The first call of a new process that finds the disk cache filled."""
    peak_mib: float | None = None
    accuracy: str = ""
    target: float | None = None
    """On a peer's row: the least that its time divided by fertjax's should be."""
    method: str = ""


def shared(name: str) -> Path:
    """The path of a published file, such as `data/hfd-2018/asfrRR.txt`."""
    path = Path(os.environ.get("FERTJAX_DATA", ROOT.parent / "shared")) / name
    if not path.exists():
        sys.exit(f"{name} is absent: set FERTJAX_DATA to the folder that holds it")
    return path


def timed(work: Callable[[], Outcome], repeats: int = 1) -> tuple[float, Outcome]:
    """The shortest of `repeats` wall times, and what the work returned."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - start)
    return min(times), outcome


def in_turns(rounds: int, *jobs: tuple[Callable[[], Any], int]) -> list[tuple[float, Any]]:
    """`timed` for each (work, repeats), in rounds, so that a busy spell slows no job alone."""
    found = [[timed(work, repeats) for work, repeats in jobs] for _ in range(rounds)]
    return [min(own, key=lambda each: each[0]) for own in zip(*found, strict=True)]


def peak_mib(usage: Any = None) -> float:
    """Peak resident memory of this process so far, or of a child's `usage`."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


# A child's peak memory starts from its parent's, so a small parent goes in between.
_LAUNCHER = """import resource, subprocess, sys, time
from benchmarks.measure import peak_mib
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
print(time.perf_counter() - start, peak_mib(resource.getrusage(resource.RUSAGE_CHILDREN)))"""


class Process(NamedTuple):
    """A finished Python process."""

    seconds: float
    peak_mib: float
    output: str


def python(*words: object, cache: Path | str) -> Process:
    """Run Python with these arguments, keeping compiled kernels in the folder `cache`."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, words)]
    environment = os.environ | {"FERTJAX_CACHE": str(cache)}
    printed = subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
    output, _, last = printed.rstrip().rpartition("\n")
    seconds, peak = map(float, last.split())
    return Process(seconds, peak, output)


def first_calls(prepare: Callable[..., Callable[[], Any]], *arguments: object) -> dict[str, Any]:
    """Time `prepare(*arguments)()` in two new processes, the first of which fills a new cache."""
    module = f"benchmarks.{Path(inspect.getfile(prepare)).stem}"
    code = (
        f"from benchmarks.measure import timed; from {module} import {prepare.__name__}\n"
        f"print(timed({prepare.__name__}(*{arguments!r}))[0])"
    )
    with tempfile.TemporaryDirectory() as cache:
        cold, cached = (python("-c", code, cache=cache) for _ in range(2))
    return {
        "cold_seconds": float(cold.output),
        "cached_seconds": float(cached.output),
        "peak_mib": cold.peak_mib,
    }


def versus(row: Measurement, rows: list[Measurement]) -> float | None:
    """How many times as long as fertjax this row takes on the same job."""
    ours = [each for each in rows if each.job == row.job and each.engine == "fertjax"]
    return row.seconds / ours[0].seconds if ours and row.engine != "fertjax" else None


def main(run: Callable[[bool], list[Measurement]]) -> None:
    """Run one benchmark and print its rows."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--quick", action="store_true", help="a small part of each job")
    parser.add_argument("--json", type=Path, help="also write the rows to this file")
    options = parser.parse_args()
    logging.getLogger("fertjax").setLevel(logging.ERROR)
    rows = run(options.quick)
    for row in rows:
        facts = asdict(row) | {"times_fertjax": versus(row, rows)}
        print(f"{facts.pop('job')}: {facts.pop('engine')}")
        for name, value in facts.items():
            if value:
                print(f"  {name:<15}{value if isinstance(value, str) else format(value, '.4g')}")
    if options.json:
        options.json.write_text(json.dumps([asdict(row) for row in rows]))
