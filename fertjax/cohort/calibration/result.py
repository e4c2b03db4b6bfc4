"""The result of `calibrate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from fertjax.cohort.penalties import UNPENALISED, Penalties
from fertjax.data.result import Result
from fertjax.data.store import open_saved
from fertjax.period.pooled.learning import Pooled
from fertjax.period.prior import shipped_fields
from fertjax.runtime.messages import InputError


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Prior(Result):
    """All that the forecasting methods learn from history."""

    kind = "prior"
    single_file = True

    weights: pd.DataFrame
    """`penalty position weight trace target`. The position of a shape penalty is its cohort's
    number on the surface, from 1; that of the other two is an age."""
    iterations: pd.DataFrame
    """`iteration penalty position weight trace target`, from w = 1 on."""
    components: pd.DataFrame
    """`age component_1 component_2 ...`: the orthonormal shapes X."""
    variances: pd.DataFrame
    """`age freeze_rate freeze_slope`: the historical mean squares of the two residuals."""
    shape_precision: np.ndarray
    """Ω⁺, ages by ages."""
    error_scales: Mapping[str, float]
    """What sets the width of the intervals of `freeze_rates`, `extrapolate` and `blend`."""
    pooled: Mapping[str, Any] | None = None
    """The coefficients of `pooled`, with the `year` and number of `populations` behind them."""

    @staticmethod
    @cache
    def shipped() -> "Prior":
        """The prior that comes with fertjax, whose sources its `settings` credit."""
        return Prior(**shipped_fields())

    def penalties(self) -> Penalties:
        """The arrays that `fertjax.cohort.penalties` works on."""
        by_age = (self.components, self.variances)
        basis, variances = (table.to_numpy(float)[:, 1:] for table in by_age)
        return Penalties(basis, self.shape_precision, variances.T)

    def _main_table(self) -> pd.DataFrame:
        if self.weights.empty:
            return pd.DataFrame(self.error_scales.items(), columns=["method", "error_scale"])
        weights = self.weights.groupby("penalty", sort=False)["weight"]
        return weights.agg(lowest_weight="min", highest_weight="max").reset_index()

    def __repr__(self) -> str:
        told, pooled = self.settings, self.pooled
        also = (
            [f"pooled from {pooled['populations']:,} populations up to {pooled['year']}"]
            if pooled
            else []
        )
        if self.weights.empty:
            return f"Prior without penalties, from data up to {told['year']}" + "".join(
                f"\n  {each}" for each in also
            )
        lines = [
            f"Prior for {told['cohorts']} cohorts at ages {told['ages'][0]} to {told['ages'][1]}, "
            f"from {told['schedules']:,} complete schedules born {told['history'][0]} to "
            f"{told['history'][1]} and data up to {told['year']}",
            *(
                f"  {name} weights {low:.3f} to {high:.3f}"
                for name, low, high in self._main_table().itertuples(index=False)
            ),
            *(f"  {each}" for each in also),
        ]
        return "\n".join(lines)


def as_prior(prior: Prior | str | PathLike[str] | None) -> Prior:
    """The prior that `prior=` names; None is the shipped one."""
    if prior is None:
        return Prior.shipped()
    if isinstance(prior, Prior):
        return prior
    if not isinstance(prior, str | PathLike):
        raise InputError(
            f"prior must come from `calibrate`, or be its file; got a {type(prior).__name__}"
        )
    _, fields = open_saved(prior, kinds=("prior",))
    try:
        found = Prior(**fields)
        fault = _fault(found)
    except (TypeError, ValueError, KeyError, AttributeError) as error:
        raise InputError(f"{prior}: is not a whole prior ({error})") from error
    if fault:
        raise InputError(f"{prior}: is damaged: its {fault} cannot be right; calibrate again")
    return found


def _fault(prior: Prior) -> str | None:
    """The first part that `calibrate` cannot have given. The file has no checksum to tell."""
    if prior.pooled is not None:
        Pooled.of(prior.pooled)
    if prior.weights.empty and not prior.settings["schedules"]:
        return None if all(scale >= 0 for scale in prior.error_scales.values()) else "error_scales"
    told = prior.settings
    first, last = told["ages"]
    ages = last - first + 1
    basis, shape, variances = map(np.asarray, prior.penalties())
    weights = prior.weights["weight"].to_numpy(float)
    scales = np.array(list(prior.error_scales.values()), dtype=float)
    penalties = told["cohorts"] - UNPENALISED + 2 * ages
    sound = {
        "settings": all(isinstance(told[name], int) for name in ("year", "cohorts")),
        "components": basis.shape == (ages, told["components"]) and np.isfinite(basis).all(),
        "shape_precision": shape.shape == (ages, ages) and np.isfinite(shape).all(),
        "variances": variances.shape == (2, ages) and (variances > 0).all(),
        "weights": len(weights) == penalties and (weights > 0).all(),
        "error_scales": (scales >= 0).all(),
    }
    return next((name for name, holds in sound.items() if not holds), None)
