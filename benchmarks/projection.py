"""Learning `pooled` against its NumPy prototype, and projecting the whole world."""

import sys
import tempfile
from collections.abc import Callable
from typing import Any

import fertjax as fj
from benchmarks.measure import Measurement, first_calls, in_turns, main, python, shared, timed
from scripts.make_prior import wpp_countries

RATES = "data/hfd-2018/asfrRR.txt"
_WORLD = """import fertjax as fj
from benchmarks.measure import shared
table = fj.read(shared("data/wpp-2024/percentASFR5.txt"), tfr=shared("data/wpp-2024/tfr.txt"))
print(fj.project(table, horizon={}, draws={}).draws.shape[0])"""


def calibration() -> Callable[[], Any]:
    table = fj.read(shared(RATES))
    return lambda: fj.calibrate(table)


def prototype(last_year: int) -> Callable[[], Any]:
    sys.path.append(str(shared("prototypes")))
    import period_baselines
    import period_pooled

    panel = period_baselines.read_hfd(shared(RATES))
    return lambda: period_pooled.Forecaster(panel).spread(last_year, False)


def run(quick: bool) -> list[Measurement]:
    job, calibrate = "Calibration of every method on hfd-2018", calibration()
    last_year = calibrate().settings["year"]
    (ours, _), (theirs, _) = in_turns(1 if quick else 3, (calibrate, 5), (prototype(last_year), 1))
    world, draws = wpp_countries(), 10 if quick else 1000
    fj.project(world)
    with tempfile.TemporaryDirectory() as cache:
        whole = python("-c", _WORLD.format(50, draws), cache=cache)
    return [
        Measurement(
            job,
            "fertjax",
            ours,
            **{} if quick else first_calls(calibration),
            method="table in, prior out: `pooled` with its errors, the penalties and error scales",
        ),
        Measurement(
            job,
            "NumPy prototype",
            theirs,
            target=5,
            method="arrays in; `pooled` alone, as a linear model and two small networks",
        ),
        Measurement(
            "Project 236 countries for 15 years", "fertjax", timed(lambda: fj.project(world), 3)[0]
        ),
        Measurement(
            f"Project all of WPP with {draws:,} paths each, whole process, first run",
            "fertjax",
            whole.seconds,
            peak_mib=whole.peak_mib,
            method=f"{whole.output} countries and regions for 50 years; the target is under 2 GiB",
        ),
    ]


if __name__ == "__main__":
    main(run)
