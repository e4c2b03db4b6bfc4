"""What `sample` returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fertjax.bayes import loo
from fertjax.bayes.arrays import Counts, recall_counts
from fertjax.bayes.distributions import skew_normal
from fertjax.bayes.parametric import rates
from fertjax.bayes.settings import check_curve
from fertjax.bayes.summary import log_likelihoods
from fertjax.curves.curve import Curve
from fertjax.curves.models import MODELS
from fertjax.data.result import Result
from fertjax.data.series import labels, schedule_keys
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, check_level, notice

_CURVE_DRAWS = 1024
_MOST_AGES = 10_000
_MOST_LOG_LIKELIHOODS = 2**27


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Posterior(Result):
    """Posterior draws of the schedule of each series, and their summaries."""

    kind: ClassVar[str] = "posterior"
    file_names: ClassVar[Mapping[str, str]] = {
        "summary": "posterior.csv",
        "series": "posterior-series.csv",
        "curves": "posterior-curves.csv",
        "modes": "posterior-modes.csv",
        "sampled": "posterior-draws.npz",
    }

    summary: pd.DataFrame
    """A row for each series and parameter: mean, sd, lower, upper, ess, r_hat, status, caution."""
    series: pd.DataFrame
    """A row for each series, in the order of the draws: status, model, lack of fit and prior."""
    curves: pd.DataFrame
    """A row for each series and age class: observed, fitted, lower and upper.

    These are the curve's rates under `poisson`, the true rates under `overdispersed`, and
    otherwise shares of all births per year of age.
    """
    sampled: Mapping[str, np.ndarray]
    """The part of `draws` that is saved: the rest follows from it."""
    modes: pd.DataFrame | None = None
    """With `curve` or `overdispersed`, each mode of each posterior: its share and its place."""

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """An array (chain, draw, series) for each parameter; NaN for a series not sampled."""
        name = self.settings.get("curve")
        if name is None:
            shape = {name: self.sampled[name] for name in ("xi", "omega", "alpha")}
            moments = skew_normal.moments(**shape)
            named = dict(zip(("mean_age", "variance", "skewness"), moments, strict=True))
            return shape | named | dict(self.sampled)
        if name not in MODELS:
            return dict(self.sampled)
        names = rates.measure_names(MODELS[name], self.settings["model"])
        found = {each: np.full(self._shape, np.nan) for each in names}
        with computing():
            for index, counts in self._counts().items():
                measured = rates.measure_draws(MODELS[name], counts, self._parameters(index))
                for each, values in measured.items():
                    found[each][..., index] = values.reshape(self._shape[:2])
        return dict(self.sampled) | found

    def to_arviz(self, *, curve: Curve | None = None) -> Any:
        """The draws as ArviZ data, with the series labelled. ArviZ must be installed.

        The models of rates add `log_likelihood`, by series and age, with 0 where there are no
        data. `curve` is needed only for a curve of your own, in a posterior that was loaded.
        """
        try:
            import arviz
        except ImportError as error:
            raise ImportError("to_arviz needs ArviZ: pip install arviz") from error
        groups, ages = {"posterior": self.draws}, np.unique(self.curves["age"])
        naming: dict[str, Any] = {
            "coords": {"series": labels(self.series)},
            "dims": {name: ["series"] for name in self.draws},
        }
        if np.prod(self._shape, dtype=float) * len(ages) > _MOST_LOG_LIKELIHOODS:
            notice("The log-likelihood would take over a gigabyte, and is left out: use loo()")
        elif self._has_likelihood():
            pointwise = np.zeros((*self._shape, len(ages)))
            for index, counts, values in self._log_likelihoods(curve):
                places = np.searchsorted(ages, counts.ages[:-1])
                pointwise[:, :, index, places] = values.T.reshape(*self._shape[:2], -1)
            groups["log_likelihood"] = {"births": pointwise}
            naming["coords"]["age"], naming["dims"]["births"] = ages, ["series", "age"]
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, **naming)
        return arviz.from_dict(groups, **naming)

    def loo(self, *, pointwise: bool = False, curve: Curve | None = None) -> pd.DataFrame:
        """How well each series' age classes are predicted from its others; higher is better.

        `elpd` is the sum of their leave-one-out log densities. `doubtful_ages` counts those whose
        term cannot be trusted, since their Pareto k is above 0.7. `pointwise` gives a row for
        each class. `curve` is as in `to_arviz`; `fertjax.bayes.compare` ranks several posteriors.
        """
        if not self._has_likelihood():
            raise InputError(
                "leave-one-out needs a posterior of the poisson or overdispersed model, "
                "sampled by fertjax 0.2 or later"
            )
        keys, places, parts = schedule_keys(self.series), [], []
        for index, counts, values in self._log_likelihoods(curve):
            own = np.stack([counts.ages[:-1], counts.births, counts.exposure])[:, counts.seen]
            parts.append(np.vstack([own, *loo.leave_one_out(values[counts.seen])]).T)
            places += [index] * own.shape[1]
        columns = ["age", "births", "exposure", "elpd", "pareto_k"]
        terms = pd.DataFrame(np.concatenate(parts), columns=columns).astype({"age": np.int64})
        classes = self.series[keys].iloc[places].reset_index(drop=True).join(terms)
        return classes if pointwise else loo.totals(classes, self.series)

    def predict(
        self, ages: ArrayLike, *, level: float | None = None, curve: Curve | None = None
    ) -> pd.DataFrame:
        """The curve at exact ages: its posterior mean and band, for each series.

        A model with no TFR gives the density of mothers' ages. Under `overdispersed` this is the
        curve alone; the true rates are in `curves`. `curve` is as in `to_arviz`.
        """
        level = check_level(self.settings["level"] if level is None else level)
        try:
            points = np.atleast_1d(np.asarray(ages, dtype=float))
        except (TypeError, ValueError):
            points = np.array([np.nan])
        if points.ndim != 1 or not np.isfinite(points).all() or len(points) > _MOST_AGES:
            raise InputError(f"ages must be a list of finite numbers, at most {_MOST_AGES:,}")
        (chains, length, count), known = self._shape, self._curve(curve)
        used = min(chains * length, _CURVE_DRAWS)
        some = np.arange(used) * chains * length // used
        bands = np.full((3, count, len(points)), np.nan)
        with computing():
            for index, model in enumerate(self.series["model"]):
                parameters = self._parameters(index)[:, some]
                if known is None:
                    curves = _skew_normal_rates(parameters, points, model)
                elif np.isfinite(parameters[0]).all():
                    curves = rates.curve_rates(known, parameters, points)
                else:
                    continue
                bands[0, index] = curves.mean(axis=1)
                bands[1:, index] = np.quantile(curves, [(1 - level) / 2, (1 + level) / 2], axis=1)
        keys = self.series[schedule_keys(self.series)].iloc[np.repeat(range(count), len(points))]
        fitted, lower, upper = bands.reshape(3, -1)
        return keys.reset_index(drop=True).assign(
            age=np.tile(points, count), fitted=fitted, lower=lower, upper=upper
        )

    @property
    def _shape(self) -> tuple[int, ...]:
        """Chains, draws and series."""
        return next(iter(self.sampled.values())).shape

    @property
    def _parameter_names(self) -> list[str]:
        """What the chains moved: the curve's parameters in order, then any `tau`."""
        names = list(self.sampled)
        return names[: names.index("tfr")] if self._is_own_curve() else names

    def _parameters(self, index: int) -> np.ndarray:
        """(parameter, draw), with the chains end to end."""
        return np.stack([self.sampled[name][..., index].ravel() for name in self._parameter_names])

    def _counts(self) -> dict[int, Counts]:
        return recall_counts(self.series, self.curves, self.settings["seed"])

    def _has_likelihood(self) -> bool:
        return "births" in self.curves and any(each.has_rates for each in self._counts().values())

    def _log_likelihoods(self, given: Curve | None) -> Iterator[tuple[int, Counts, np.ndarray]]:
        """For each series of rates: its place, its counts, and log p(nⱼ | θ) (class, draw)."""
        curve = self._curve(given)
        for index, counts in self._counts().items():
            if counts.has_rates:
                arguments = counts, self._parameters(index)
                with computing():
                    found = (
                        rates.log_likelihoods(curve, *arguments)
                        if curve
                        else log_likelihoods(*arguments)
                    )
                yield index, counts, found

    def _is_own_curve(self) -> bool:
        return self.settings.get("curve") not in (None, *MODELS)

    def _knowing(self, curve: Curve | None) -> Self:
        """Keep the function of a user's curve, which cannot be saved."""
        if self._is_own_curve():
            vars(self)["_known"] = curve
        return self

    def _known_curve(self) -> Curve | None:
        """None for the published skew-normal, and for a user's curve that was loaded."""
        return MODELS.get(self.settings.get("curve") or "") or vars(self).get("_known")

    def _curve(self, given: Curve | None) -> Curve | None:
        name = self.settings.get("curve")
        if given is None or not self._is_own_curve():
            if self._is_own_curve() and not self._known_curve():
                raise InputError(f"{name!r} is a curve of your own: pass it as `curve`")
            return self._known_curve()
        given = check_curve(given)
        names = list(rates.parameter_names(given, self.settings["model"]))
        if (given.name, names) != (name, self._parameter_names):
            raise InputError(f"these are draws of {name!r}, and not of {given!r}")
        return given

    def _part(self, places: Any, step: int = 1) -> Self:
        """The draws of some series alone, one in `step` of them."""
        sampled = {name: each[:, ::step, places] for name, each in self.sampled.items()}
        series = self.series.iloc[places].reset_index(drop=True)
        return replace(self, series=series, sampled=sampled)._knowing(self._known_curve())

    def _main_table(self) -> pd.DataFrame:
        return self.summary

    def __repr__(self) -> str:
        statuses = self.series["status"].value_counts()
        lines = [
            f"Posterior of {len(self.series):,} series "
            f"({', '.join(f'{count:,} {status}' for status, count in statuses.items())})",
            "  {which}{models} model, {prior} prior, {sampler} sampler, "
            "{chains} × {draws:,} draws".format(
                which=f"{name} curve, " if (name := self.settings.get("curve")) else "",
                models=" or ".join(self.series["model"].unique()),
                **self.settings,
            ),
        ]
        if self.summary["r_hat"].notna().any():
            lines.append(
                f"  highest R-hat {self.summary['r_hat'].max():.3f}, "
                f"lowest ESS {self.summary['ess'].min():,.0f}, "
                f"median misfit {self.series['misfit'].median():.1%}"
            )
        if "caution" in self.series and (doubts := (self.series["caution"] != "").sum()):
            lines.append(f"  {doubts:,} with a caution")
        parts = ".summary .series .curves" + " .modes" * (self.modes is not None)
        return "\n".join([*lines, f"  {parts} .draws .predict() .loo() .to_arviz()"])


def _skew_normal_rates(parameters: np.ndarray, ages: np.ndarray, model: str) -> np.ndarray:
    """TFR × (2/ω) φ(z) Φ(αz) as (age, draw); the TFR is 1 in a model that has none."""
    from scipy.special import ndtr

    xi, omega, alpha = parameters[:3]
    z = (ages[:, None] - xi) / omega
    level = parameters[3] if model == "poisson" else 1
    return np.sqrt(2 / np.pi) * np.exp(-z * z / 2) * ndtr(alpha * z) * (level / omega)
