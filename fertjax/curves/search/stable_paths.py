"""Among each year's nearly equal optima, choose those that make the parameters move least."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.curves.arrays import Block, Packed
from fertjax.curves.curve import Curve
from fertjax.curves.search.driver import Solution, Solver, no_starts, take
from fertjax.curves.search.starts import start_counts
from fertjax.data.series import population_keys, split, time_key

# Candidates are sought for this many schedules at a time, which bounds memory.
SCHEDULES_AT_ONCE = 1024
# A move from one year to the next is a jump if it exceeds this many of the parameter's scales.
JUMP = 1.0
# A parameter's scale is its standard deviation over the years, and at least this share of its box.
LEAST_SCALE = 0.005

Solutions = list[tuple[NDArray[np.intp], Solution]]


def stabilise(
    solver: Solver, curve: Curve, packed: Packed, optima: Solutions, tolerance: float
) -> tuple[Solutions, pd.DataFrame]:
    """The smoothest path of each population within `tolerance` of the least loss, and its cost."""
    candidates: dict[int, NDArray[np.float64]] = {}
    for block, (_, (best, _)) in zip(packed.blocks, optima, strict=True):
        fitted = np.isfinite(best.loss) & (packed.classes[block.series] > len(curve.parameters))
        rows = np.flatnonzero(fitted)
        for start in range(0, len(rows), SCHEDULES_AT_ONCE):
            some = rows[start : start + SCHEDULES_AT_ONCE]
            known = np.column_stack([best.loss[some], best.params[some]])
            found = _candidates(solver, curve, take(block, some), known, tolerance)
            candidates.update(zip(block.series[some].tolist(), found, strict=True))

    populations, of_series = split(packed.keys, population_keys(packed.keys))
    times = packed.keys[time_key(packed.keys)].to_numpy()
    chosen = np.full((len(times), len(curve.parameters)), np.nan)
    fitted_series = np.array(sorted(candidates), dtype=np.intp)
    bounds = np.searchsorted(of_series[fitted_series], np.arange(len(populations) + 1))
    reports = []
    for first, stop in pairwise(bounds):
        series = fitted_series[first:stop]
        chosen[series], report = _smoothest(curve, [candidates[s] for s in series], times[series])
        reports.append(report)

    stable = []
    for block in packed.blocks:
        given, none = no_starts(curve, len(block.series)), np.zeros(len(block.series), dtype=int)
        given[:, 0] = chosen[block.series]
        stable.append((block.series, solver.follow(curve, block, given, none, none)))
    costs = pd.DataFrame(reports, columns=list(_REPORT)).astype(_REPORT)
    return stable, pd.concat([populations.assign(model=curve.name), costs], axis=1)


_REPORT = {
    "years": int,
    "years_changed": int,
    "jumps_before": int,
    "jumps_after": int,
    "roughness_before": float,
    "roughness_after": float,
    "mean_cost": float,
    "max_cost": float,
}


def _candidates(
    solver: Solver, curve: Curve, block: Block, best: NDArray[np.float64], tolerance: float
) -> list[NDArray[np.float64]]:
    """For each schedule its distinct optima (loss, parameters) in tolerance, the best first."""
    optima = solver.ends(curve, block, start_counts(curve)[1])
    grain = 1e-4 * np.subtract(*curve.box)
    found = []
    for first, others in zip(best, optima, strict=True):
        near = np.vstack([first, others[others[:, 0] <= (1 + tolerance) * first[0]]])
        _, distinct = np.unique(np.round(near[:, 1:] / grain), axis=0, return_index=True)
        found.append(near[np.sort(distinct)])
    return found


def _smoothest(
    curve: Curve, candidates: list[NDArray[np.float64]], times: NDArray[Any]
) -> tuple[NDArray[np.float64], list[float]]:
    """Minimise Σ |Δ parameters / scale|² / Δ time over all paths, by dynamic programming."""
    if not candidates:
        return np.empty((0, len(curve.parameters))), [0] * 4 + [np.nan] * 4
    before = np.array([each[0] for each in candidates])
    lower, upper = curve.box
    scale = np.maximum(before[:, 1:].std(0), LEAST_SCALE * (upper - lower))
    gaps = np.diff(times)

    total, came_from = np.zeros(len(candidates[0])), []
    for (last, now), gap in zip(pairwise(candidates), gaps, strict=True):
        moves = (((now[:, None, 1:] - last[:, 1:]) / scale) ** 2).sum(2) / gap
        came_from.append((total + moves).argmin(1))
        total = (total + moves).min(1)
    picks = [int(total.argmin())]
    for back in reversed(came_from):
        picks.append(back[picks[-1]])
    after = np.array([each[pick] for each, pick in zip(candidates, reversed(picks), strict=True)])

    steps = [np.abs(np.diff(path[:, 1:], axis=0)) / scale for path in (before, after)]
    costs = np.maximum(after[:, 0] / np.maximum(before[:, 0], 1e-300) - 1, 0)
    changed = (np.abs(after - before)[:, 1:] > 0.01 * scale).any(1)
    return after[:, 1:], [
        len(times),
        changed.sum(),
        *(int((step > JUMP).any(1).sum()) for step in steps),
        *(((step**2).sum(1) / gaps).sum() for step in steps),
        costs.mean(),
        costs.max(),
    ]
