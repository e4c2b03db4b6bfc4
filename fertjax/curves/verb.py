"""The verb `fit`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fertjax.curves.arrays import pack
from fertjax.curves.cautions import (
    MILD,
    MOST_APART,
    MOST_CHANCE,
    MOST_OUTSIDE,
    MOST_YEARS_APART,
    Caution,
    by_reason,
    with_cautions,
)
from fertjax.curves.curve import Curve
from fertjax.curves.models.lookup import named_curves
from fertjax.curves.result import Fits
from fertjax.curves.search.driver import Solver, with_nested
from fertjax.curves.search.objective import LOSSES
from fertjax.curves.search.stable_paths import stabilise
from fertjax.curves.tables import tabulate
from fertjax.data.read import as_table
from fertjax.data.series import labels
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, check_level, choose, listing, notice, warn
from fertjax.runtime.options import real_number
from fertjax.runtime.progress import progress

MOST_AGE_OFFSET, MOST_PATH_TOLERANCE = 5, 1000
_NAMED = 4

# What each warning says of some fits, after their number.
_WARNINGS = {
    Caution.CUT_OFF: "data that stop while rates are still high, so that their measures are "
    "extrapolations",
    Caution.EXTRAPOLATED: f"a curve with over {MOST_OUTSIDE:.0%} of its TFR at ages that were not "
    "observed, so that their measures are extrapolations",
    Caution.TOTAL: f"a curve whose total is over {MOST_APART:.0%} from the data's",
    Caution.MEAN_AGE: f"a curve whose mean age is over {MOST_YEARS_APART} years from the data's; "
    "try a more flexible model",
    Caution.RISES: "a curve that rises again where the data do not",
    Caution.FEW_FOR_SSR: "so few births that least squares misleads; use --loss poisson",
    Caution.FEW: f"so few births that chance moves the TFR by over {MOST_CHANCE:.0%}; quote it "
    "with its standard error",
    Caution.ERRATIC_RATES_ALONE: "erratic rates; if births are few, least squares misleads, so "
    "give --exposure and use --loss poisson",
    Caution.ERRATIC: "rates that are more erratic than chance explains; check the data",
}


def fit(
    data: Any,
    models: str | Curve | Iterable[str | Curve] | None = None,
    *,
    loss: str = "ssr",
    optimizer: Any = None,
    age_offset: float | None = None,
    level: float = 0.9,
    stable_paths: bool = False,
    path_tolerance: float = 0.25,
    population: str | Iterable[str] | None = None,
    years: tuple[int, int] | str | None = None,
    device: str | None = None,
) -> Fits:
    """Minimise Σ (g(x) − f_x)² over a box, for every schedule and every model.

    A row's `caution` says why its measures should not be trusted, and is otherwise empty.

    Args:
        data: the result of `read`, a DataFrame with recognisable columns, or a file.
        models: names from `fertjax.curves.MODELS`, or curves of your own. All 13 by default.
        loss: `ssr`, or `poisson` to fit births against exposure.
        optimizer: an Optax optimiser to use in place of Levenberg-Marquardt.
        age_offset: years from an age's label to its midpoint, from −5 to 5; by default 0.5,
            and 0 for age reached during the year.
        level: the probability of each parameter's interval from `lower` to `upper`.
        stable_paths: choose among each year's local optima so that parameters move least.
        path_tolerance: how far above the least loss, as a share, such an optimum may lie; at
            most 1,000.
        population: keep only these populations.
        years: keep only these years (or cohorts), as `(1950, 2000)` or `"1950:2000"`.
        device: `cpu` or `gpu`; by default a GPU if JAX finds one.
    """
    with computing(device):
        curves, level = named_curves(models), check_level(level)
        _check_options(loss, optimizer, age_offset, path_tolerance)
        table = as_table(data, population=population, years=years)
        _check_columns(table, loss)
        packed = pack(table, loss, age_offset)

        usable = sum(len(block.series) for block in packed.blocks)
        with progress("Fitting", usable * len(with_nested(curves))) as advance:
            solver = Solver(loss, optimizer, advance)
            optima = [(block.series, solver.optima(curves, block)) for block in packed.blocks]
        solved = {curve: [(rows, found[curve]) for rows, found in optima] for curve in curves}
        reports = []
        if stable_paths:
            with progress("Choosing paths", len(curves)) as advance:
                for curve in curves:
                    solved[curve], report = stabilise(
                        Solver(loss, optimizer), curve, packed, solved[curve], path_tolerance
                    )
                    reports.append(report)
                    advance(1)

        settings = {
            "models": [curve.name for curve in curves],
            "loss": loss,
            "optimizer": "levenberg_marquardt" if optimizer is None else "custom",
            "age_offset": age_offset,
            "level": level,
            "stable_paths": stable_paths,
            "path_tolerance": path_tolerance,
        }
        tables: dict[str, Any] = tabulate(packed, solved, loss, level) | {"data": table}
        tables |= with_cautions(tables, settings, {curve.name: curve for curve in curves})
        _warn_of_faults(tables["summary"], len(curves))
        paths = pd.concat(reports, ignore_index=True) if reports else None
        return Fits(**tables, paths=paths, settings=settings)._knowing(curves, device)


def _check_options(loss: str, optimizer: Any, age_offset: float | None, tolerance: float) -> None:
    choose("loss", loss, LOSSES)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError("optimizer must be an Optax optimiser, such as optax.lbfgs()")
    if age_offset is not None:
        real_number("age_offset", age_offset, -MOST_AGE_OFFSET, MOST_AGE_OFFSET)
    real_number("path_tolerance", tolerance, 0, MOST_PATH_TOLERANCE)


def _check_columns(table: pd.DataFrame, loss: str) -> None:
    if loss == "poisson" and "exposure" not in table:
        raise InputError(
            "the Poisson loss needs the women at risk: add a column, or give --exposure"
        )
    if "births" in table and "exposure" not in table and table["rate"].isna().all():
        raise InputError("these are births, and curves are fitted to rates: give --exposure too")


def _warn_of_faults(summary: pd.DataFrame, models: int) -> None:
    def some(rows: Any) -> tuple[str, str]:
        """How many fits these are, and their schedules."""
        schedules = np.unique(np.flatnonzero(rows) // models)
        names = labels(summary.iloc[schedules[:_NAMED] * models])
        rest = f" and {len(schedules) - _NAMED:,} more" * (len(schedules) > _NAMED)
        own = summary["model"].iloc[np.unique(np.flatnonzero(rows) % models)]
        which = f" ({listing(own, most=_NAMED)})" * (len(own) < models)
        return f"{rows.sum():,} of {len(summary):,} fits{which}", ", ".join(names) + rest

    for status in sorted(set(summary["status"].unique()) - {"ok"}):
        fits, names = some((summary["status"] == status).to_numpy())
        warn(f"{fits} have the status {status}: {names}")
    for reason, rows in by_reason(summary["caution"]).items():
        fits, names = some(rows)
        tell = notice if reason in MILD else warn
        tell(f"{fits} have a caution for {_WARNINGS[reason]}: {names}")
