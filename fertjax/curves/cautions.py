"""Why the measures of a fit should not be trusted, though the search found its optimum.

Each check looks at one schedule and its own curve, in NumPy. docs/cautions.md gives the limits,
and how often they catch a wrong fit.
"""

from collections.abc import Mapping, Sequence
from enum import IntFlag, auto
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.curves.curve import Curve
from fertjax.curves.evaluate import two_humped_rates
from fertjax.curves.measures.grid import OLDEST, YOUNGEST
from fertjax.curves.tables import MODES
from fertjax.data.series import age_offsets, schedule_keys, split, words_at

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# Shares of the TFR: what the data may lack, what the curve may have outside their ages, and how
# far the two totals may differ.
MOST_MISSING, MOST_OUTSIDE, MOST_APART = 0.05, 0.1, 0.06
MOST_YEARS_APART = 1.5
# The standard error of the data's total as a share of it, by their births and by their roughness.
MOST_CHANCE, MOST_ROUGHNESS = 0.04, 0.03
# In wide classes a smooth schedule looks rough too, by up to this for each year of their width.
ROUGHNESS_A_YEAR = 0.016
# A rise counts from this share of the highest rate, if it ends this many times above the data.
LEAST_RISE, TIMES_THE_DATA = 0.002, 2
# Fertility is slight before and after these exact ages, and has about this spread.
FIRST_BIRTHS, LAST_BIRTHS, SD_OF_AGE = 15, 50, 5.5


class Caution(IntFlag):
    """The reasons, of which a fit can have several."""

    CUT_OFF = auto()
    EXTRAPOLATED = auto()
    TOTAL = auto()
    MEAN_AGE = auto()
    RISES = auto()
    FEW_FOR_SSR = auto()
    FEW = auto()
    ERRATIC_RATES_ALONE = auto()
    ERRATIC = auto()


WORDS = {
    Caution.CUT_OFF: "data stop while rates are high",
    Caution.EXTRAPOLATED: "curve is extrapolated",
    Caution.TOTAL: "curve's total is far from the data's",
    Caution.MEAN_AGE: "curve's mean age is far from the data's",
    Caution.RISES: "curve rises again where the data do not",
    Caution.FEW_FOR_SSR: "few births: use --loss poisson",
    Caution.FEW: "few births: mind the standard errors",
    Caution.ERRATIC_RATES_ALONE: "rates are erratic: if births are few use --loss poisson",
    Caution.ERRATIC: "rates are erratic",
}
SEPARATOR = "; "
# These come with a fair choice, of the Poisson loss or of a stiff curve. They get a notice and no
# warning, and leave the ranking to AICc.
MILD = Caution.FEW | Caution.MEAN_AGE
_NEEDED = ("tfr", "mean_age", "share_outside", "modes", *MODES)


class Observed(NamedTuple):
    """The observed classes of some schedules, one after another. Each has a positive rate."""

    first: Indices
    last: Indices
    """For each schedule, its first class and its last."""
    series: Indices
    """For each class, its schedule."""
    start: Floats
    """The exact age at which each class starts."""
    width: Floats
    rate: Floats
    births: Floats

    def sums(self, values: Any) -> Floats:
        """The sum over each schedule."""
        return np.add.reduceat(values, self.first, dtype=float)


def with_cautions(
    tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any], curves: Mapping[str, Curve]
) -> dict[str, pd.DataFrame]:
    """`summary` and `measures` with the column `caution`, given `parameters` and `data` too.

    A model that is not among `curves` is judged by its measures alone.
    """
    models, parameters = settings["models"], tables["parameters"]
    measures = {
        name: tables["measures"][name].to_numpy(float, na_value=np.nan).reshape(-1, len(models))
        for name in _NEEDED
    }
    values = parameters["estimate"].to_numpy().reshape(len(measures["tfr"]), -1)
    owners = parameters["model"].iloc[: values.shape[1]].to_numpy()
    estimates = [(curves.get(name), values[:, owners == name]) for name in models]
    caution = _find(tables["data"], settings, measures, estimates)
    return {name: tables[name].assign(caution=caution) for name in ("summary", "measures")}


def _find(
    table: pd.DataFrame,
    settings: Mapping[str, Any],
    measures: Mapping[str, Floats],
    estimates: Sequence[tuple[Curve | None, Floats]],
) -> Any:
    """The column, by schedule and then by model. A fit without figures has no caution."""
    fitted = np.isfinite(measures["tfr"])
    usable, flags = np.asarray(fitted.any(1)), np.zeros(fitted.shape, dtype=np.intp)
    if usable.any():
        data = _observed(table, settings, usable)
        own = {name: values[usable] for name, values in measures.items()}
        rises = _rises(data, own, [(curve, values[usable]) for curve, values in estimates])
        total, mean_age, in_gaps = _moments(data)
        shared = _of_the_data(data, total, in_gaps, settings["loss"])[:, None]
        ratio, outside = own["tfr"] / total[:, None], own["share_outside"]
        # Where the data are cut off, a curve that goes on is no worse than one that stops.
        complete = shared & Caution.CUT_OFF == 0
        # A surplus at the observed ages and another beyond them must not add up unnoticed.
        surplus = complete & (ratio > 1 + MOST_OUTSIDE)
        shifted = complete & (np.abs(own["mean_age"] - mean_age[:, None]) > MOST_YEARS_APART)
        flags[usable] = (
            shared
            | Caution.EXTRAPOLATED * (complete & (outside > MOST_OUTSIDE))
            | Caution.TOTAL * ((np.abs(ratio * (1 - outside) - 1) > MOST_APART) | surplus)
            | Caution.MEAN_AGE * shifted
            | Caution.RISES * rises
        )
    codes, found = pd.factorize((flags * fitted).ravel())
    texts = [SEPARATOR.join(WORDS[each] for each in Caution(int(flag))) for flag in found]
    return words_at(texts, codes)


def count_reasons(cautions: pd.Series) -> NDArray[np.intp]:
    """How many reasons, the mild ones apart, each row of a `caution` column gives."""
    codes, texts = pd.factorize(cautions.fillna(""))
    uncounted = {"", *(WORDS[each] for each in MILD)}
    return np.array([len(set(text.split(SEPARATOR)) - uncounted) for text in texts], np.intp)[codes]


def by_reason(cautions: pd.Series) -> dict[Caution, NDArray[np.bool_]]:
    """For each reason that a `caution` column gives, the rows that give it."""
    codes, texts = pd.factorize(cautions)
    given = {each: [WORDS[each] in text.split(SEPARATOR) for text in texts] for each in Caution}
    return {each: np.array(which)[codes] for each, which in given.items() if any(which)}


def _observed(table: pd.DataFrame, settings: Mapping[str, Any], usable: NDArray[Any]) -> Observed:
    keys, series = split(table, schedule_keys(table))
    age, width, rate = (table[name].to_numpy(float) for name in ("age", "width", "rate"))
    births = table["births"].to_numpy() if "births" in table else np.full(len(table), np.nan)
    start = age + age_offsets(keys, settings["age_offset"])[series] - 0.5
    seen = usable[series] & ~np.isnan(rate)
    if settings["loss"] == "poisson":
        seen &= table["exposure"].to_numpy() > 0
    columns: list[Any] = [series, start, width, rate, births]
    if not seen.all():
        columns = [each[seen] for each in ((np.cumsum(usable) - 1)[series], *columns[1:])]
    bounds = np.searchsorted(columns[0], np.arange(usable.sum() + 1))
    return Observed(bounds[:-1], bounds[1:] - 1, *columns)


def _moments(data: Observed) -> tuple[Floats, Floats, Floats]:
    """The total and the mean age, with straight lines across gaps; and what those lines may miss.

    A line across h years misses h³ |f″|/12, and |f″| reaches the peak over the variance of age.
    """
    gaps = np.diff(data.start) - data.width[:-1]
    gaps[data.last[:-1]] = 0
    (at,) = np.nonzero(gaps > 0.5)
    gap, sides, count = gaps[at], data.rate[np.stack([at, at + 1])], len(data.first)
    doubts = np.bincount(data.series[at], gap**3 * sides.max(0) / (12 * SD_OF_AGE**2), count)
    mass, bridge = data.width * data.rate, gap * sides.mean(0)
    moment = mass * (data.start + data.width / 2)
    mass[at] += bridge
    moment[at] += bridge * (data.start[at + 1] - gap / 2)
    total = data.sums(mass)
    return total, data.sums(moment) / total, doubts.astype(float)


def _of_the_data(data: Observed, total: Floats, in_gaps: Floats, loss: str) -> Indices:
    """The cautions that hold whatever the curve."""
    positive = data.rate > 0
    # Var(Σ w f) = Σ (w f)²/births, and 1/√births of the total if the exposure is even.
    counted = positive & (data.births > 0)
    variance = (data.width * data.rate) ** 2 / np.where(counted, data.births, np.inf)
    chance = np.sqrt(data.sums(variance)) / total
    few = chance > MOST_CHANCE
    known = data.sums(positive & ~counted) == 0

    # Ages still to come are often given as zeros. Among few births, zeros are to be expected.
    (nonzero,) = np.nonzero(positive)
    first = nonzero[np.searchsorted(nonzero, data.first)]
    last = nonzero[np.searchsorted(nonzero, data.last, side="right") - 1]
    erratic = ~few & _is_erratic(data, first, last, total, chance)
    ends = np.where(few | erratic, [data.first, data.last], [first, last])
    cut_off = _beyond(data, *ends) + in_gaps > MOST_MISSING * total
    return (
        Caution.CUT_OFF * cut_off
        | (Caution.FEW_FOR_SSR if loss == "ssr" else Caution.FEW) * few
        | np.where(known, Caution.ERRATIC, Caution.ERRATIC_RATES_ALONE) * (erratic & ~cut_off)
    )


def _beyond(data: Observed, first: Indices, last: Indices) -> Floats:
    """About how many births per woman lie before the class `first` and after `last`.

    Each end's rate is multiplied by a span of years, a little longer than real schedules show. A
    wide last class has fallen well below its mean by its end.
    """
    young = np.maximum(data.start[first] - FIRST_BIRTHS, 0) / 2
    old = (LAST_BIRTHS - data.start[last] - data.width[last]) / (2 + data.width[last])
    return data.rate[first] * young + data.rate[last] * np.maximum(old, 1)


def _is_erratic(
    data: Observed, first: Indices, last: Indices, total: Floats, chance: Floats
) -> NDArray[np.bool_]:
    """Whether the rates from the class `first` to `last` jump about as those of few births do.

    With B births, the root of a class's share of the total has a variance of 1/(4B). Fourth
    differences remove a smooth curve and multiply that by 70, so they give an estimate of 1/B.
    It must be well above `chance`², which the known births explain.
    """
    index, series = np.arange(len(data.rate)), data.series
    inside = (index >= first[series]) & (index < last[series])
    inside &= (data.start > FIRST_BIRTHS - 1) & (data.start + data.width < LAST_BIRTHS)
    even = inside[:-1] & (np.diff(data.width) == 0) & (np.diff(data.start) < data.width[1:] + 0.5)
    whole = even[:-3] & even[1:-2] & even[2:-1] & even[3:]
    roots = np.sqrt(data.width * data.rate / total[series])
    least = np.maximum(MOST_ROUGHNESS, 2 * chance)[series[4:]]
    limits = np.maximum(least, ROUGHNESS_A_YEAR * data.width[4:])
    excess = np.zeros(len(roots))
    excess[4:] = (4 / 70 * np.diff(roots, 4) ** 2 - limits**2) * whole
    return data.sums(excess) > 0


def _rises(
    data: Observed, measures: Mapping[str, Floats], estimates: Sequence[tuple[Curve | None, Floats]]
) -> NDArray[np.bool_]:
    """Whether a curve has a second peak, or climbs at an end of its ages, far above the data."""
    first, last = data.first, data.last
    least = LEAST_RISE * np.maximum.reduceat(data.rate, first)
    # Ages are below 1,000, so one search serves all schedules.
    bounds, finish = 1000 * data.series + data.start, data.start + data.width

    def above_the_data(series: Any, ages: Floats, heights: Floats) -> NDArray[np.bool_]:
        near = np.searchsorted(bounds, 1000 * series + ages + np.array([[-1], [0], [1]])) - 1
        near = np.clip(near, first[series], last[series])
        # An age in a gap is compared with both its sides.
        after_gap = np.minimum(near + (finish[near] < ages - 1), last[series])
        level = np.maximum(data.rate[near], data.rate[after_gap]).max(0)
        return heights > np.maximum(TIMES_THE_DATA * level, least[series])

    found = np.zeros(measures["tfr"].shape, dtype=bool)
    series, model = np.nonzero(measures["modes"] > 1)
    for mode in ("mode_1", "mode_2"):
        ages, heights = (measures[f"{mode}_{each}"][series, model] for each in ("age", "height"))
        found[series, model] |= above_the_data(series, ages, heights)

    ends = np.stack([np.minimum(data.start[first], YOUNGEST), np.maximum(finish[last], OLDEST)], 1)
    ages = np.concatenate([ends, ends + np.array([0.25, -0.25])], axis=1)
    for column, (curve, params) in enumerate(estimates):
        if curve and (rates := two_humped_rates(curve, params, ages)) is not None:
            series, end = np.nonzero(rates[:, :2] > rates[:, 2:])
            high = above_the_data(series, ends[series, end], rates[series, end])
            found[series[high], column] = True
    return found
