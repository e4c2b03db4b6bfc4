"""The command `benchmark`: which of this machine's devices is quickest, and whether they agree."""

import logging
import time
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from fertjax.cli.running import say, show_table
from fertjax.runtime.messages import FertjaxWarning, logger

if TYPE_CHECKING:
    import pandas as pd

MOST_COPIES = 200
_LEAST_AGREEMENT = 0.99


class Job(NamedTuple):
    """One engine on simulated data."""

    name: str
    run: Callable[[str], tuple[Any, Any]]
    """device -> some results, and how far those of another device may lie from each."""


def jobs(copies: int) -> list[Job]:
    """Every engine, on this many copies of the simulated example."""
    import pandas as pd

    import fertjax
    from fertjax.data.example import example_areas

    def copied(make: Callable[[int], "pd.DataFrame"]) -> "pd.DataFrame":
        tables = [make(seed) for seed in range(copies)]
        named = (t.assign(population=f"{n:03} " + t["population"]) for n, t in enumerate(tables))
        return pd.concat(named, ignore_index=True)

    table = copied(lambda seed: fertjax.example(seed=seed))
    towns = copied(lambda seed: example_areas(seed=seed)[0])

    def fit(device: str) -> tuple[Any, Any]:
        ssr = fertjax.fit(table, ["hadwiger", "fgsn", "pk3"], device=device).summary["ssr"]
        return ssr, 0.01 * ssr

    def within(share: float, value: str, rows: "pd.DataFrame") -> tuple[Any, Any]:
        return rows[value], share * rows["sd"] + 1e-9

    populations, areas = 4 * copies, towns["population"].nunique()
    return [
        Job(f"fit 3 curves to {81 * populations:,} schedules", fit),
        Job(
            f"sample {10 * populations:,} schedules",
            lambda d: within(0.2, "mean", fertjax.sample(table, years="2011:", device=d).summary),
        ),
        Job(
            f"smooth {areas:,} areas",
            lambda d: within(0.2, "tfr", fertjax.smooth(towns, device=d).summary),
        ),
        Job(
            f"forecast {populations:,} populations",
            lambda d: within(1e-3, "cfr", fertjax.forecast(table, device=d).cohorts),
        ),
        Job(
            f"project {populations:,} populations",
            lambda d: within(1e-3, "tfr", fertjax.project(table, device=d).summary),
        ),
    ]


def benchmark(
    copies: Annotated[
        int, typer.Option(help=f"Copies of the simulated example; at most {MOST_COPIES}.")
    ] = 10,
) -> None:
    """Time each engine on simulated data, on each kind of device, and check that they agree."""
    import pandas as pd

    from fertjax.runtime import devices
    from fertjax.runtime.options import whole_number

    work, kinds = jobs(whole_number("copies", copies, 1, MOST_COPIES)), devices.kinds()
    say("Devices: " + "; ".join(f"{kind}, {name}" for kind, name in kinds.items()))
    rows, level = [], logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore", category=FertjaxWarning):
            for job in work:
                say(f"Timing: {job.name}")
                rows += _compare(job, list(kinds))
    finally:
        logger.setLevel(level)
    table = pd.DataFrame(rows, columns=["job", "device", "first call", "warm", "agreement"])
    differing = table["job"][table["agreement"] < _LEAST_AGREEMENT]
    table["agreement"] = table["agreement"].map("{:.1%}".format).replace("nan%", "")
    show_table(table.round(2), "Seconds, and the share of results that agree with the CPU's")
    if len(kinds) == 1:
        say("JAX finds no GPU, so there is nothing to compare with the CPU.")
    if len(differing):
        typer.echo(f"Error: the devices disagree: {'; '.join(differing)}", err=True)
        raise typer.Exit(1)


def _compare(job: Job, kinds: list[str]) -> list[tuple[str, str, float, float, float]]:
    import numpy as np

    rows, reference = [], None
    for kind in kinds:
        seconds = []
        for _ in range(2):
            start = time.perf_counter()
            values, tolerance = map(np.asarray, job.run(kind))
            seconds.append(time.perf_counter() - start)
        agreement = np.nan
        if reference is not None:
            both_missing = np.isnan(values) & np.isnan(reference)
            agreement = float(np.mean((np.abs(values - reference) <= tolerance) | both_missing))
        reference = values if reference is None else reference
        rows.append((job.name, kind, seconds[0], seconds[1], agreement))
    return rows
