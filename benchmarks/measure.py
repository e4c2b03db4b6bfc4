"""What every benchmark shares: its record, its clocks and its command line."""

import argparse
import json
import os
import resource
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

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


def peak_mib(usage: Any = None) -> float:
    """Peak resident memory of this process so far, or of a child's `usage`."""
    usage = usage or resource.getrusage(resource.RUSAGE_SELF)
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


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
    rows = run(options.quick)
    for row in rows:
        facts = asdict(row) | {"times_fertjax": versus(row, rows)}
        print(f"{facts.pop('job')}: {facts.pop('engine')}")
        for name, value in facts.items():
            if value:
                print(
                    f"  {name:<15}{value:.4g}"
                    if name != "accuracy" and name != "method"
                    else f"  {name:<15}{value}"
                )
    if options.json:
        options.json.write_text(json.dumps([asdict(row) for row in rows]))
