"""The measured part of docs/performance.md, and its figure."""

import platform
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks.measure import ROOT, Measurement, versus

BEGIN, END = "<!-- begin: written by python -m benchmarks -->", "<!-- end -->"
TITLES = {
    "curves": "Curves",
    "sampling": "Sampling",
    "curve_sampling": "Sampling other curves",
    "smoothing": "Small areas",
    "cohort": "Cohorts",
    "projection": "Projections",
    "reading": "Input",
}
HEADINGS = ["Job", "Engine", "Time", "Ratio", "Target", "Cold", "Cached", "Peak", "Accuracy"]


def machine() -> dict[str, str]:
    """Hardware and versions."""
    # In a process of its own, so that this one holds no GPU memory during the run.
    code = (
        "import jax; from fertjax.runtime.batching import cores\n"
        "print(f'{cores()} cores; JAX on {jax.device_count()} x {jax.devices()[0].device_kind}')"
    )
    devices = subprocess.check_output([sys.executable, "-c", code], text=True).strip()
    cpuinfo = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    named = re.search(r"model name\s*: (.*)", cpuinfo)
    processor = (named[1] if named else platform.processor()) + " with AVX-512" * (
        "avx512f" in cpuinfo
    )
    packages = ("fertjax", "jax", "optax", "numpyro", "numpy", "scipy", "pandas")
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    return {
        "hardware": f"{processor}, {devices}",
        "software": f"{platform.system()}, Python {platform.python_version()}, {versions}",
    }


def write_page(results: dict[str, Any], folder: Path) -> Path:
    """Write `performance.md` into `folder`, keeping the prose around the measured part."""
    topics = {name: [Measurement(**r) for r in rows] for name, rows in results["topics"].items()}
    lines = [f"- {name.capitalize()}: {text}" for name, text in results["machine"].items()]
    lines += ["", "![Each peer's time as a multiple of fertjax's](images/performance.png)"]
    for name, rows in topics.items():
        lines += ["", f"### {TITLES[name]}", "", *_table(rows), "", *_methods(rows)]
    (folder / "images").mkdir(exist_ok=True)
    _figure([row for rows in topics.values() for row in rows], folder / "images/performance.png")

    before, rest = (ROOT / "docs/performance.md").read_text(encoding="utf-8").split(BEGIN)
    page = folder / "performance.md"
    parts = [before + BEGIN, *lines, END + rest.split(END)[1]]
    page.write_text("\n".join(parts), encoding="utf-8")
    return page


def _table(rows: list[Measurement]) -> list[str]:
    cells = [HEADINGS, ["---"] * len(HEADINGS)]
    for row in rows:
        ratio, shown, target = versus(row, rows), "", ""
        if ratio:
            shown = (
                f"fertjax is {1 / ratio:.1f} × this" if row.engine == "floor" else f"{ratio:.3g} ×"
            )
            if row.target:
                target = f"{row.target:.3g} ×, " + ("met" if ratio >= row.target else "**missed**")
        cells.append(
            [
                row.job if row.engine == "fertjax" else "",
                row.engine,
                _time(row.seconds),
                shown,
                target,
                _time(row.cold_seconds),
                _time(row.cached_seconds),
                f"{row.peak_mib:,.0f} MiB" if row.peak_mib else "",
                row.accuracy,
            ]
        )
    return [f"| {' | '.join(row)} |" for row in cells]


def _methods(rows: list[Measurement]) -> list[str]:
    first_use = {row.method: row for row in reversed(rows) if row.method}
    return [
        f"- {row.job}, {row.engine}: {row.method.rstrip('.')}."
        for row in rows
        if first_use.get(row.method) is row
    ]


def _time(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _figure(rows: list[Measurement], file: Path) -> None:
    from matplotlib.figure import Figure

    peers = [(row, ratio) for row in rows if row.engine != "floor" and (ratio := versus(row, rows))]
    figure = Figure(figsize=(9, 0.8 + 0.3 * len(peers)), layout="constrained")
    ax = figure.subplots()
    for height, (row, ratio) in enumerate(peers):
        colour = "#0072B2" if ratio >= 1 else "#999999"
        ax.plot([1, ratio], [height] * 2, color=colour, marker="o", markevery=[1])
        place = (max(ratio, row.target or 1, 1), height)
        ax.annotate(f"{ratio:.3g}", place, (8, 0), textcoords="offset points", va="center")
        if row.target:
            ax.plot(row.target, height, marker="|", markersize=12, color="#D55E00")
    ax.axvline(1, color="#444444", linewidth=0.8)
    ax.set_yticks(range(len(peers)), [f"{row.job}: {row.engine}" for row, _ in peers], fontsize=8)
    ax.set(xscale="log", xlabel="Peer's time ÷ fertjax's; the tick is the target")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.margins(x=0.15)
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(file, dpi=110)
