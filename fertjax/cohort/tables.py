"""From moments back to tables."""

from enum import IntEnum
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.cohort.arrays import Floats
from fertjax.cohort.methods import Status
from fertjax.period import tables as period_tables


class Caution(IntEnum):
    """Why a population's forecast is in doubt."""

    outside_prior = 1
    birth_order = 2
    scant_prior = 3
    far_below_zero = 4
    coarse_prior = 5
    sudden_change = 6
    deep_trough = 7


_WORDS = {
    "status": [each.name for each in Status],
    "caution": ["", *(each.name for each in Caution)],
}


def keyed(keys: pd.DataFrame, **columns: np.ndarray) -> pd.DataFrame:
    """A row for every entry of these columns, with a forecast's statuses and cautions."""
    return period_tables.keyed(keys, None, _WORDS, **columns)


def half_width(level: float) -> float:
    """How many standard deviations a central interval of this probability reaches each way."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def interval(mean: Floats, sd: Floats, level: float, cut: bool) -> dict[str, np.ndarray]:
    """The columns `sd lower upper`; `cut` raises bounds below zero to zero."""
    margin = half_width(level) * sd
    lower = np.maximum(mean - margin, 0) if cut else mean - margin
    return {"sd": sd, "lower": lower, "upper": mean + margin}


class Tables(NamedTuple):
    """The moments of many populations, with what it takes to label them."""

    keys: pd.DataFrame
    cohorts: range
    ages: range
    moments: Any
    causes: np.ndarray
    level: float
    cut: bool
    cautions: Any = 0
    """(P,): each population's `Caution`, or zero."""

    @classmethod
    def of(cls, *fields: Any) -> "Tables":
        """Build it, and mark the populations for which the algebra failed."""
        made = cls(*fields)
        sound = np.isfinite(made.moments.mean) & (made.moments.variance >= 0)
        failed = (~sound & (made.causes == Status.ok)).any(axis=(1, 2), keepdims=True)
        return made._replace(causes=np.where(failed, Status.not_identified, made.causes))

    def completed(self) -> tuple[np.ndarray, Floats, Floats]:
        """Status, mean and standard deviation of each cohort's sum."""
        status = self.causes.max(axis=2)
        cfr, variance = self.moments.mean.sum(axis=2), self.moments.cfr_covariance[..., 0]
        return status, *_where_ok(status, cfr, variance)

    def by_cohort(self, observed: Floats) -> pd.DataFrame:
        """`Forecast.cohorts`."""
        status, cfr, sd = self.completed()
        return keyed(
            self.keys,
            cohort=np.array(self.cohorts),
            status=status,
            cfr=cfr,
            **interval(cfr, sd, self.level, self.cut),
            observed_ages=(~np.isnan(observed)).sum(axis=2),
            observed_births=np.nansum(observed, axis=2),
            negative_rates=((self.moments.mean < 0) & (self.causes == Status.ok)).sum(axis=2),
            negative_bound=cfr < half_width(self.level) * sd,
            caution=self._caution(status, np.isfinite(observed.sum(axis=2))),
        )

    def by_cell(self, observed: Floats) -> pd.DataFrame:
        """`Forecast.rates`."""
        rate, sd = _where_ok(self.causes, self.moments.mean, self.moments.variance)
        return keyed(
            self.keys,
            cohort=np.array(self.cohorts)[:, None],
            age=np.array(self.ages),
            status=self.causes,
            rate=rate,
            **interval(rate, sd, self.level, self.cut),
            observed=~np.isnan(observed),
            observed_rate=observed.copy(),
            negative_rate=rate < 0,
            negative_bound=rate < half_width(self.level) * sd,
            caution=self._caution(self.causes, np.isfinite(observed)),
        )

    def by_year(self, observed: Floats, lags: np.ndarray) -> pd.DataFrame:
        """`Forecast.periods`."""
        age, count = np.arange(len(self.ages)), len(self.cohorts) - len(self.ages) + 1
        cells = (slice(None), np.arange(count)[:, None] + age[::-1], age)
        status = self.causes[cells].max(axis=2)
        total, variance = self.moments.mean[cells].sum(axis=2), self.moments.tfr_variance[:, :count]
        tfr, sd = _where_ok(status, total, variance)
        seen = np.isfinite(observed[cells].sum(axis=2))
        return keyed(
            self.keys,
            year=lags[:, None] + self.cohorts[0] + self.ages[-1] + np.arange(count),
            status=status,
            tfr=tfr,
            **interval(tfr, sd, self.level, self.cut),
            observed=seen,
            caution=self._caution(status, seen),
        )

    def differences(self, pairs: list[tuple[int, int]]) -> pd.DataFrame:
        """`Forecast.differences`: Var(b − a) = Var a + Var b − 2 Cov(a, b)."""
        status, cfr, _ = self.completed()
        first, second = np.array(pairs).T - self.cohorts[0]
        covariance = self.moments.cfr_covariance
        shared = covariance[:, np.minimum(first, second), np.abs(second - first)]
        variance = covariance[:, first, 0] + covariance[:, second, 0] - 2 * shared
        status = np.maximum(status[:, first], status[:, second])
        change, sd = _where_ok(status, cfr[:, second] - cfr[:, first], variance)
        return keyed(
            self.keys,
            from_cohort=first + self.cohorts[0],
            to_cohort=second + self.cohorts[0],
            status=status,
            difference=change,
            **interval(change, sd, self.level, cut=False),
            caution=self._caution(status, np.zeros(status.shape, bool)),
        )

    def _caution(self, status: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """A population's caution, in the rows that hold a forecast."""
        by_row = np.reshape(self.cautions, (-1,) + (1,) * (status.ndim - 1))
        return by_row * ((status == Status.ok) & ~observed)


def _where_ok(status: np.ndarray, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    ok = status == Status.ok
    return np.where(ok, mean, np.nan), np.sqrt(np.where(ok, np.maximum(variance, 0), np.nan))
