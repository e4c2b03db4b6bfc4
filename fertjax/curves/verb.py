"""The verb `fit`."""

from collections.abc import Iterable, Sequence
from math import isfinite
from typing import Any

import jax
import numpy as np
import pandas as pd

from fertjax.curves.arrays import pack
from fertjax.curves.curve import Curve
from fertjax.curves.models import MODELS
from fertjax.curves.result import Fits
from fertjax.curves.search.driver import Solver, with_nested
from fertjax.curves.search.objective import LOSSES
from fertjax.curves.search.stable_paths import stabilise
from fertjax.curves.tables import tabulate
from fertjax.data.read import as_table
from fertjax.data.series import labels, schedule_keys
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, check_level, choose, listing, warn
from fertjax.runtime.progress import progress

# A fit is flagged if more than this share of its TFR lies at ages that were not observed.
MOST_EXTRAPOLATED = 0.1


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

    Args:
        data: the result of `read`, a DataFrame with recognisable columns, or a file.
        models: names from `fertjax.curves.MODELS`, or curves of your own. All 13 by default.
        loss: `ssr`, or `poisson` to fit births against exposure.
        optimizer: an Optax optimiser to use in place of Levenberg-Marquardt.
        age_offset: years from an age's label to its midpoint; by default 0.5, and 0 for age
            reached during the year.
        level: the probability of each parameter's interval from `lower` to `upper`.
        stable_paths: choose among each year's local optima so that parameters move least.
        path_tolerance: how far above the least loss, as a share, such an optimum may lie.
        population: keep only these populations.
        years: keep only these years (or cohorts), as `(1950, 2000)` or `"1950:2000"`.
        device: `cpu` or `gpu`; by default a GPU if JAX finds one.
    """
    with computing(device):
        curves, level = _curves(models), check_level(level)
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

        tables = tabulate(packed, solved, loss, level)
        _warn_of_faults(tables["measures"])
        fits = Fits(
            **tables,
            data=table,
            paths=pd.concat(reports, ignore_index=True) if reports else None,
            settings={
                "models": [curve.name for curve in curves],
                "loss": loss,
                "optimizer": "levenberg_marquardt" if optimizer is None else "custom",
                "age_offset": age_offset,
                "level": level,
                "stable_paths": stable_paths,
                "path_tolerance": path_tolerance,
            },
        )
        return fits._knowing(curves)


def _curves(models: str | Curve | Iterable[str | Curve] | None) -> list[Curve]:
    if models is None:
        return list(MODELS.values())
    asked: Sequence[Any] = [models] if isinstance(models, str) or callable(models) else list(models)
    if not asked:
        raise InputError("models is empty; leave it out to fit all of them")
    curves: dict[str, Curve] = {}
    for model in asked:
        curve = MODELS[choose("model", model, MODELS)] if isinstance(model, str) else model
        if not isinstance(curve, Curve):
            raise InputError(
                f"{model!r} is neither the name of a model nor a curve; declare your own as "
                "fertjax.Curve(name, function, [fertjax.Parameter(name, lower, upper), ...])"
            )
        if curves.setdefault(curve.name, MODELS.get(curve.name, curve)) is not curve:
            raise InputError(f"another model is already called {curve.name!r}; rename the curve")
        if curve.name not in MODELS:
            _check_function(curve)
    return list(curves.values())


def _check_function(curve: Curve) -> None:
    ages, scalar = jax.ShapeDtypeStruct((7,), np.float64), jax.ShapeDtypeStruct((), np.float64)
    try:
        rates = jax.eval_shape(curve.function, ages, *[scalar] * len(curve.parameters))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"curve {curve.name!r} cannot be called as function(ages, {', '.join(curve.names)}) "
            f"on JAX arrays; write it with jax.numpy. {str(error).splitlines()[0]}"
        ) from error
    if getattr(rates, "shape", None) != ages.shape:
        raise InputError(f"curve {curve.name!r} must give one rate for each age")


def _check_options(loss: str, optimizer: Any, age_offset: float | None, tolerance: float) -> None:
    choose("loss", loss, LOSSES)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError("optimizer must be an Optax optimiser, such as optax.lbfgs()")
    if age_offset is not None and not isfinite(age_offset):
        raise InputError(f"age_offset must be a number of years, such as 0.5; got {age_offset}")
    if not (isfinite(tolerance) and tolerance >= 0):
        raise InputError(f"path_tolerance must be a share of 0 or more; got {tolerance}")


def _check_columns(table: pd.DataFrame, loss: str) -> None:
    if loss == "poisson" and "exposure" not in table:
        raise InputError(
            "the Poisson loss needs the women at risk: add a column, or give --exposure"
        )
    if "births" in table and "exposure" not in table and table["rate"].isna().all():
        raise InputError("these are births, and curves are fitted to rates: give --exposure too")


def _warn_of_faults(measures: pd.DataFrame) -> None:
    def names(rows: pd.DataFrame) -> str:
        return listing(labels(rows[schedule_keys(rows)].drop_duplicates()), most=4)

    for status, rows in measures[measures["status"] != "ok"].groupby("status"):
        warn(f"{len(rows):,} of {len(measures):,} fits have the status {status}: {names(rows)}")
    rows = measures[measures["share_outside"] > MOST_EXTRAPOLATED]
    if len(rows):
        warn(
            f"{len(rows):,} fits put over {MOST_EXTRAPOLATED:.0%} of their TFR at ages that were "
            f"not observed, so their measures are extrapolations: {names(rows)}"
        )
