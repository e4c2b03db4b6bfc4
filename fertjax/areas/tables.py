"""From arrays back to tables."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from fertjax.areas.arrays import Flags, Grid
from fertjax.areas.model.hierarchy import Estimate
from fertjax.areas.prior import Floats, Integers
from fertjax.areas.status import Status
from fertjax.data.series import keys_at, population_keys, words_at


def by_cell(
    grid: Grid, rate: Floats, variance: Floats, status: Integers, level: float
) -> pd.DataFrame:
    """`Smoothed.rates`. `variance` is that of the log rates, and may have more columns."""
    area, year, group = np.nonzero(grid.shown)
    cause, women = status[area, year], grid.women[grid.shown]
    return _rows(
        grid,
        area,
        year,
        age=grid.age[group],
        width=grid.width[group],
        # Ages that the table lacks spoil the TFR, and none of the rates.
        status=_names(np.where(cause == Status.partial_ages, Status.ok, cause)),
        rate=rate[grid.shown],
        **_lognormal(rate[grid.shown], variance[area, year, group], level),
        observed_rate=_ratio(grid.births[grid.shown], women, grid.observed[grid.shown]),
        exposure=women,
    )


def by_year(
    grid: Grid, rate: Floats, variance: Floats, status: Integers, level: float, **more: Floats
) -> pd.DataFrame:
    """`Smoothed.summary`. `variance` ends with those of log TFR and of the mean age."""
    rows = grid.shown.any(axis=2)
    tfr, mean_age = (each[rows] for each in measures(grid, rate))
    age_sd = np.sqrt(variance[rows, -1])
    raw = np.nan_to_num(_ratio(grid.births, grid.women, grid.women > 0)) @ grid.width
    return _rows(
        grid,
        *np.nonzero(rows),
        status=_names(status[rows]),
        tfr=tfr,
        **_lognormal(tfr, variance[rows, -2], level),
        mean_age=mean_age,
        mean_age_sd=age_sd,
        mean_age_lower=mean_age - _margin(level) * age_sd,
        mean_age_upper=mean_age + _margin(level) * age_sd,
        births=grid.births.sum(axis=2)[rows],
        observed_tfr=np.where(grid.women.any(axis=2), raw, np.nan)[rows],
        **{name: values[rows] for name, values in more.items()},
    )


def measures(grid: Grid, rate: Floats) -> tuple[Floats, Floats]:
    """TFR and mean age: area × year, and any further axes of `rate`."""
    tfr = np.einsum("nta...,nta->nt...", rate, grid.spans)
    moment = np.einsum("nta...,nta->nt...", rate, grid.spans * grid.midpoints()[:, None])
    return tfr, moment / tfr.clip(1e-300)


def learnt(grid: Grid, areas: Integers, found: Estimate) -> pd.DataFrame:
    """`Smoothed.variances`, for one pool of areas."""
    names = [*["area", "region"][: len(found.learnt) - 1], "standard"]
    share = np.exp(found.standard).mean(axis=0) * grid.spans[areas].mean(axis=(0, 1))
    share /= share.sum()
    slope = share * (grid.midpoints()[areas[0]] - share @ grid.midpoints()[areas[0]])
    rows = []
    for name, covariances in zip(names, found.learnt, strict=True):
        terms = covariances._replace(cell=np.diag(covariances.cell))._asdict()
        for term, matrix in terms.items():
            spreads = [share @ matrix.diagonal(), share @ matrix @ share, slope @ matrix @ slope]
            rho = found.rho if term == "drifting" else np.nan
            rows += [(name, term, *np.sqrt(spreads), rho)] * bool(matrix.any())
    columns = ["level", "term", "rate_sd", "tfr_sd", "mean_age_sd", "persistence"]
    keys = grid.keys[population_keys(grid.keys)[1:]].iloc[[areas[0]] * len(rows)]
    return keys.reset_index(drop=True).join(pd.DataFrame(rows, columns=columns))


def _rows(grid: Grid, area: Integers, year: Integers, /, **columns: Any) -> pd.DataFrame:
    dates = {grid.time: grid.years[year]}
    if grid.period_length.max() > 1:
        dates["period_length"] = grid.period_length[area, year]
    return pd.DataFrame(keys_at(grid.keys, area) | dates | columns, copy=False)


def _lognormal(mean: Floats, log_variance: Floats, level: float) -> dict[str, Floats]:
    """The interval is central, but stretched to the mean where a long tail draws that outside."""
    margin, median = np.exp(_margin(level) * np.sqrt(log_variance)), mean / np.exp(log_variance / 2)
    return {
        "sd": mean * np.sqrt(np.expm1(log_variance)),
        "lower": median / margin,
        "upper": np.maximum(median * margin, mean),
    }


def _margin(level: float) -> float:
    return -NormalDist().inv_cdf((1 - level) / 2)


def _ratio(births: Floats, women: Floats, known: Flags) -> Floats:
    return np.divide(births, women, out=np.full(births.shape, np.nan), where=known)


def _names(status: Integers) -> Any:
    return words_at((each.name for each in Status), status)
