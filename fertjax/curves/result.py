"""The result of `fit`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fertjax.curves.cautions import count_reasons, with_cautions
from fertjax.curves.curve import Curve
from fertjax.curves.evaluate import class_means
from fertjax.curves.models import MODELS
from fertjax.data.read import as_table
from fertjax.data.result import Result
from fertjax.data.series import age_offsets, schedule_keys, split
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, choose


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fits(Result):
    """Curves fitted to schedules."""

    kind: ClassVar[str] = "fits"
    file_names: ClassVar[Mapping[str, str]] = {
        "summary": "fits.csv",
        "parameters": "parameters.csv",
        "measures": "measures.csv",
        "paths": "paths.csv",
    }

    summary: pd.DataFrame
    """One row per schedule and model: status, goodness of fit, TFR, moments of age and caution."""
    parameters: pd.DataFrame
    """One row per parameter: its estimate, with a standard error and interval or why not."""
    measures: pd.DataFrame
    """The rows of `summary` with every demographic measure and its standard error."""
    data: pd.DataFrame
    """The tidy table that was fitted."""
    paths: pd.DataFrame | None = None
    """Under `stable_paths`, one row per population and model: jumps removed, and the cost."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if "caution" not in self.summary:  # Saved in format 1.
            vars(self).update(with_cautions(vars(self), self.settings, MODELS))

    @property
    def ranking(self) -> pd.DataFrame:
        """One row per model, the best first.

        On each schedule only the fits with the fewest cautions compete. `delta_aicc` is the median
        distance to their lowest AICc, which for any other fit counts as infinite, and `share_best`
        the share of schedules won. Models with too few ages for an AICc come last.
        """
        names = self.settings["models"]
        ok = (self.summary["status"] == "ok").to_numpy().reshape(-1, len(names))
        aicc, rmse = (
            pd.DataFrame(self.summary[name].to_numpy().reshape(ok.shape), columns=names).where(ok)
            for name in ("aicc", "rmse")
        )
        reasons = count_reasons(self.summary["caution"]).reshape(ok.shape)
        rivals = pd.DataFrame(reasons, columns=names).where(aicc.notna())
        aicc = aicc.mask(rivals.gt(rivals.min(axis=1), axis=0), np.inf)
        lowest = aicc.min(axis=1)
        columns = {
            "fits": ok.sum(0),
            "rmse": rmse.median(),
            "delta_aicc": aicc.sub(lowest, axis=0).median(),
            "share_best": aicc.eq(lowest, axis=0)[lowest.notna()].mean(),
            "cautions": (ok & (self.summary["caution"] != "").to_numpy().reshape(ok.shape)).sum(0),
        }
        table = pd.DataFrame(columns, index=pd.Index(names, name="model")).reset_index()
        return table.sort_values(["delta_aicc", "rmse"], ignore_index=True)

    def predict(
        self,
        ages: ArrayLike | None = None,
        *,
        models: str | Curve | Iterable[str | Curve] | None = None,
        population: str | Iterable[str] | None = None,
        years: tuple[int, int] | str | None = None,
        device: str | None = None,
    ) -> pd.DataFrame:
        """The fitted curves, as the column `rate`.

        With `ages`, g at those exact ages: completed age 25 has its middle at 25.5. Without, the
        fitted rate of each class of the data, beside `observed` and `residual`. A loaded result
        does not hold the function of a curve of your own: pass that curve in `models`.
        `device` is by default the one given to `fit`; a loaded result has none.
        """
        with computing(device or vars(self).get("_device")):
            table = as_table(self.data, population=population, years=years)
            keys, series = split(table, schedule_keys(table))
            if ages is None:
                rows = table[[*keys.columns, "age", "width"]].reset_index(drop=True)
                offsets = age_offsets(keys, self.settings["age_offset"])[series]
                exact, widths = rows["age"].to_numpy() + offsets, rows["width"].to_numpy()
            else:
                asked = np.asarray(ages, dtype=float).ravel()
                if not np.isfinite(asked).all():
                    raise InputError("ages must be finite numbers")
                series = np.repeat(np.arange(len(keys)), len(asked))
                exact, widths = np.tile(asked, len(keys)), np.ones(len(series), dtype=int)
                rows = keys.iloc[series].reset_index(drop=True).assign(age=exact)

            pieces = []
            for curve in self._curves(models):
                piece = rows.assign(
                    rate=class_means(curve, self._estimates(curve, keys)[series], exact, widths)
                )
                piece.insert(len(keys.columns), "model", curve.name)
                if ages is None:
                    piece["observed"] = table["rate"].to_numpy()
                    piece["residual"] = piece["observed"] - piece["rate"]
                pieces.append(piece)
        order = np.argsort(np.tile(series, len(pieces)), kind="stable")
        return pd.concat(pieces).iloc[order].reset_index(drop=True)

    def _knowing(self, curves: Iterable[Curve], device: str | None) -> Self:
        """Keep what is not saved: the functions of the user's curves, and this machine's device."""
        vars(self)["_device"] = device
        vars(self)["_known"] = {curve.name: curve for curve in curves if curve.name not in MODELS}
        return self

    def _curves(self, models: Any) -> list[Curve]:
        fitted = self.settings["models"]
        known = {**MODELS, **vars(self).get("_known", {})}
        curves = []
        for model in [models] if isinstance(models, str | Curve) else models or fitted:
            name = choose("model", model.name if isinstance(model, Curve) else model, fitted)
            if not isinstance(model, Curve) and name not in known:
                raise InputError(f"{name!r} is a curve of your own: pass it in `models`")
            curves.append(model if isinstance(model, Curve) else known[name])
        return curves

    def _estimates(self, curve: Curve, keys: pd.DataFrame) -> np.ndarray:
        """(schedules, parameters), in the order of `keys`."""
        rows = keys.merge(self.parameters[self.parameters["model"] == curve.name], how="left")
        if tuple(rows["parameter"].unique()) != curve.names:
            raise InputError(f"{curve.name!r} was fitted with other parameters than {curve!r}")
        return rows["estimate"].to_numpy().reshape(len(keys), -1)

    def _main_table(self) -> pd.DataFrame:
        return self.ranking

    def __repr__(self) -> str:
        models, ok = len(self.settings["models"]), (self.summary["status"] == "ok").sum()
        ranking = self.ranking.to_string(index=False, float_format="{:.3g}".format)
        cautions = (self.summary["caution"] != "").sum()
        doubts = f", {cautions:,} with a caution" if cautions else ""
        return (
            f"Fits of {models} model{'s' * (models != 1)} to {len(self.summary) // models:,} "
            f"schedules ({ok:,} of {len(self.summary):,} ok{doubts})\n{ranking}"
        )
