"""What `sample` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fertjax.bayes.distributions import skew_normal
from fertjax.data.result import Result
from fertjax.data.series import labels, schedule_keys
from fertjax.runtime.messages import InputError, check_level

_CURVE_DRAWS = 1024


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Posterior(Result):
    """Posterior draws of the skew-normal schedule of each series, and their summaries."""

    kind: ClassVar[str] = "posterior"
    file_names: ClassVar[Mapping[str, str]] = {
        "summary": "posterior.csv",
        "series": "posterior-series.csv",
        "curves": "posterior-curves.csv",
        "sampled": "posterior-draws.npz",
    }

    summary: pd.DataFrame
    """A row for each series and parameter: mean, sd, lower, upper, ess, r_hat, status, misfit."""
    series: pd.DataFrame
    """A row for each series, in the order of the draws: status, model, lack of fit and prior."""
    curves: pd.DataFrame
    """A row for each series and age class: observed, fitted, lower and upper.

    These are fertility rates under the Poisson model, and otherwise shares of all births per
    year of age.
    """
    sampled: Mapping[str, np.ndarray]
    """The part of `draws` that is saved: the rest follows from it."""

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """An array (chain, draw, series) for each parameter; NaN for a series not sampled."""
        shape = {name: self.sampled[name] for name in ("xi", "omega", "alpha")}
        moments = skew_normal.moments(**shape)
        named = dict(zip(("mean_age", "variance", "skewness"), moments, strict=True))
        return shape | named | dict(self.sampled)

    def to_arviz(self) -> Any:
        """The draws as ArviZ data, with the series labelled. ArviZ must be installed."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
        naming = {
            "coords": {"series": labels(self.series)},
            "dims": {name: ["series"] for name in self.draws},
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=self.draws, **naming)
        return arviz.from_dict({"posterior": self.draws}, **naming)

    def predict(self, ages: ArrayLike, *, level: float | None = None) -> pd.DataFrame:
        """TFR × (2/ω) φ(z) Φ(αz) at exact ages: its posterior mean and band, for each series.

        The units are those of `curves`: a model with no TFR gives the density of mothers' ages.
        """
        from scipy.special import ndtr

        level = check_level(self.settings["level"] if level is None else level)
        try:
            points = np.atleast_1d(np.asarray(ages, dtype=float))
        except (TypeError, ValueError):
            points = np.array([np.nan])
        if points.ndim != 1 or not np.isfinite(points).all():
            raise InputError("ages must be a list of finite numbers")
        chains, length, count = self.sampled["xi"].shape
        used = min(chains * length, _CURVE_DRAWS)
        chain, place = np.divmod(np.arange(used) * chains * length // used, length)
        bands = np.empty((3, count, len(points)))
        for index, model in enumerate(self.series["model"]):
            draw = {name: each[chain, place, index] for name, each in self.sampled.items()}
            z = (points[:, None] - draw["xi"]) / draw["omega"]
            curves = np.sqrt(2 / np.pi) * np.exp(-z * z / 2) * ndtr(draw["alpha"] * z)
            curves *= (draw["tfr"] if model == "poisson" else 1) / draw["omega"]
            bands[0, index] = curves.mean(axis=1)
            bands[1:, index] = np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=1)
        keys = self.series[schedule_keys(self.series)].iloc[np.repeat(range(count), len(points))]
        fitted, lower, upper = bands.reshape(3, -1)
        return keys.reset_index(drop=True).assign(
            age=np.tile(points, count), fitted=fitted, lower=lower, upper=upper
        )

    def _main_table(self) -> pd.DataFrame:
        return self.summary

    def __repr__(self) -> str:
        statuses = self.series["status"].value_counts()
        lines = [
            f"Posterior of {len(self.series):,} series "
            f"({', '.join(f'{count:,} {status}' for status, count in statuses.items())})",
            "  {models} model, {prior} prior, {sampler} sampler, {chains} × {draws:,} draws".format(
                models=" or ".join(self.series["model"].unique()), **self.settings
            ),
        ]
        if self.summary["r_hat"].notna().any():
            lines.append(
                f"  highest R-hat {self.summary['r_hat'].max():.3f}, "
                f"lowest ESS {self.summary['ess'].min():,.0f}, "
                f"median misfit {self.series['misfit'].median():.1%}"
            )
        return "\n".join([*lines, "  .summary .series .curves .draws .predict() .to_arviz()"])
