"""From the tidy table to the counts of each series, and from those to padded arrays."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fertjax.bayes.density import Target
from fertjax.bayes.priors import Hyperparameters
from fertjax.bayes.settings import RATE_MODELS, Settings
from fertjax.data.series import Series, age_offsets, label_hashes, labels, schedule_keys
from fertjax.runtime.messages import InputError, listing, notice, warn

Floats = NDArray[np.float64]

_FEWEST_EDGES = 48
_MOST_TO_SUBSAMPLE = 10**9 - 1
FERTILE_AGES = (15, 45)
_STILL_MANY = 0.2


class Counts(NamedTuple):
    """One series as the samplers see it: adjoining classes, of which some may not be `seen`."""

    status: str
    model: str
    ages: NDArray[np.int64]
    """The label at which each class starts, and that after the last."""
    edges: Floats
    """The same as exact ages."""
    births: Floats
    exposure: Floats
    seen: NDArray[np.bool_]
    entropy: tuple[int, ...]
    """The seed and the hash of the series' labels."""

    @property
    def age_offset(self) -> float:
        """Years from an age's label to its midpoint."""
        return float(self.edges[0] - self.ages[0] + 0.5)

    @property
    def has_rates(self) -> bool:
        """Whether the model describes fertility rates, and not mothers' ages."""
        return self.model in RATE_MODELS

    def seeds(self, purpose: int) -> np.random.SeedSequence:
        """Random numbers that belong to this series and purpose alone."""
        return np.random.SeedSequence(self.entropy, spawn_key=(purpose,))


CHAINS, PILOT, SUBSAMPLE, TFR, TRUE_RATES, BANDS = range(6)
"""The purposes of `Counts.seeds`."""

_REMARKS = {
    "gibbs": (
        notice,
        "The gibbs sampler does not cover the poisson model, so the grouped model is used: it "
        "describes mothers' ages, not fertility rates ({})",
    ),
    "rounded": (notice, "Fractional births were rounded, keeping the running total by age ({})"),
    "few": (notice, "Fewer births than the subsample asks for, so all are used ({})"),
    "midpoints": (
        notice,
        "The continuous model puts every birth at the midpoint of its age group; the grouped "
        "model suits groups of several years better ({})",
    ),
    "unexposed": (warn, "Births at ages with no exposure were left out ({})"),
    "gaps": (
        warn,
        "Missing ages count as ages with no births, except under the poisson model, which "
        "needs exposure ({})",
    ),
    "cut": (
        warn,
        "The ages stop where births are still frequent, as in an unfinished cohort. Only the "
        "poisson model allows for that; the others take it that there are no more births ({})",
    ),
    "fallback": (
        warn,
        "No age has exposure, so the grouped model is used: it describes mothers' ages, and "
        "cannot be compared with fertility curves ({})",
    ),
}


def read_counts(table: pd.DataFrame, series: Series, settings: Settings) -> list[Counts]:
    """The counts of every series, with one message for each kind of step taken on them."""
    births, exposure = (
        table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
        for name in ("births", "exposure")
    )
    if np.isnan(births).all():
        raise InputError(
            "sampling needs numbers of births, and rates alone do not give them: add a births "
            "column, or the women at each age (--exposure FILE, or exposure= in read)"
        )
    if settings.model in RATE_MODELS and np.isnan(exposure).all():
        raise InputError(
            f"the {settings.model} model needs the women at each age: give them (--exposure FILE, "
            "or exposure= in read), or choose the grouped model, which has the skew-normal curve"
        )
    columns = (table["age"].to_numpy(), table["width"].to_numpy(), births, exposure)
    starts = np.searchsorted(series.of_row, np.arange(len(series.keys) + 1))
    offsets = age_offsets(series.keys, settings.age_offset)
    hashes, names = label_hashes(series.keys).tolist(), labels(series.keys)
    found, remarked = [], defaultdict(list)
    expects_poisson = not (
        settings.model or settings.sampler == "gibbs" or np.isnan(exposure).all()
    )
    for index, name in enumerate(names):
        age, width, *observed = (each[starts[index] : starts[index + 1]] for each in columns)
        ages = np.union1d(age, age + width)
        filled = np.full((2, len(ages) - 1), np.nan)
        filled[:, np.searchsorted(ages, age)] = observed
        edges, entropy = ages + offsets[index] - 0.5, (*hashes[index], settings.seed)
        raw = Counts("ok", "", ages, edges, filled[0], filled[1], ~np.isnan(filled[0]), entropy)
        counts, remarks = _prepare(raw, settings)
        found.append(counts)
        if expects_poisson and counts.model != "poisson":
            remarks.append("fallback")
        for remark in remarks if counts.status == "ok" else ():
            remarked[remark].append(name)
    for remark, (tell, text) in _REMARKS.items():
        if remarked[remark]:
            tell(text.format(listing(remarked[remark], most=4)))
    return found


def recall_counts(series: pd.DataFrame, curves: pd.DataFrame, seed: int) -> dict[int, Counts]:
    """The counts behind these tables of a posterior, by the place of each series that has draws."""
    keys = series[schedule_keys(series)]
    rows, hashes = keys.assign(place=range(len(keys))).merge(curves), label_hashes(keys).tolist()
    found = {}
    for _, own in rows.groupby("place"):
        place, ages = int(own["place"].iloc[0]), np.union1d(own["age"], own["age"] + own["width"])
        row, seen = series.iloc[place], own["births"].notna().to_numpy()
        births, exposure = (own[name].fillna(0).to_numpy() for name in ("births", "exposure"))
        edges, entropy = ages + row["age_offset"] - 0.5, (*hashes[place], seed)
        found[place] = Counts(
            row["status"], row["model"], ages, edges, births, exposure, seen, entropy
        )
    return found


def _prepare(raw: Counts, settings: Settings) -> tuple[Counts, list[str]]:
    exposed = raw.seen & (raw.exposure > 0)
    gibbs = settings.sampler == "gibbs"
    model = settings.model or ("poisson" if exposed.any() and not gibbs else "grouped")
    seen = exposed if model in RATE_MODELS else raw.seen
    births, exposure = np.where(seen, raw.births, 0), np.where(exposed, raw.exposure, 0)
    remarks = {
        "gibbs": gibbs and settings.model is None and exposed.any(),
        "midpoints": model == "continuous"
        and (births @ (np.diff(raw.ages) > 1)) > births.sum() / 2,
        "unexposed": (raw.births[~seen] > 0).any(),
        "gaps": model not in RATE_MODELS and not seen.all(),
        "cut": model not in RATE_MODELS and _cut_short(raw.ages, births),
    }
    status = "ok"
    if not raw.seen.any():
        status = "births_unknown"
    elif settings.model in (None, *RATE_MODELS) and not gibbs and (raw.exposure < 0).any():
        status = "invalid_counts"
    elif not seen.any():
        status = "no_exposure"
    elif (births < 0).any() or not np.isfinite(births + exposure).all():
        status = "invalid_counts"
    elif settings.subsample and births.sum() > _MOST_TO_SUBSAMPLE:
        status = "too_many_births"
    elif gibbs or settings.subsample:
        whole = np.diff(np.floor(np.cumsum(births) + 0.5), prepend=0)
        remarks["rounded"], births = not np.allclose(whole, births, rtol=0, atol=1e-6), whole
        if settings.subsample and births.sum() > settings.subsample:
            random = np.random.default_rng(raw.seeds(SUBSAMPLE))
            # Fewer women too, or the fertility rates would shrink with the births.
            exposure = exposure * settings.subsample / births.sum()
            births = random.multivariate_hypergeometric(births.astype(int), settings.subsample)
        elif settings.subsample:
            remarks["few"] = births.sum() < settings.subsample
    if status == "ok" and births.sum() == 0:
        status = "no_births"
    counts = raw._replace(
        status=status, model=model, births=births.astype(float), exposure=exposure, seen=seen
    )
    return counts, [remark for remark, applies in remarks.items() if applies]


def _cut_short(ages: NDArray[np.int64], births: Floats) -> bool:
    """Whether the classes start late or end early, at a fair share of the busiest age's births."""
    by_age = births / np.diff(ages)
    inside = np.array([ages[0] > FERTILE_AGES[0], ages[-1] < FERTILE_AGES[1]])
    return bool((inside & (by_age[[0, -1]] > _STILL_MANY * by_age.max())).any())


def padded_edges(counts: Counts) -> int:
    """One size serves every usual table, so another range of ages compiles nothing new."""
    return max(_FEWEST_EDGES, -(-len(counts.edges) // 16) * 16)


def padded_ages(counts: Counts) -> Floats:
    """The edges, followed by those of empty single years."""
    spare = padded_edges(counts) - len(counts.edges)
    return np.append(counts.edges, counts.edges[-1] + np.arange(1, spare + 1))


def as_target(counts: Counts, prior: Hyperparameters) -> Target:
    """The padded arrays of one series."""
    spare, widths = padded_edges(counts) - len(counts.edges), np.diff(counts.edges)
    midpoints, total = counts.edges[:-1] + widths / 2, counts.births.sum()
    women, weights = counts.exposure / widths, counts.births
    if counts.model == "poisson":
        weights = np.divide(weights, women, out=np.zeros_like(women), where=counts.seen)
    weights = weights * (total / weights.sum())
    # The conjugate normal's estimates stay sensible with a single birth or a single age.
    centre = (weights @ midpoints + prior.xi0 / prior.kappa) / (total + 1 / prior.kappa)
    within = 0 if counts.model == "continuous" else widths**2 / 12
    squares = weights @ ((midpoints - centre) ** 2 + within)
    squares += 2 * prior.b + (centre - prior.xi0) ** 2 / prior.kappa
    return Target(
        edges=padded_ages(counts),
        births=np.append(counts.births, np.zeros(spare)),
        women=np.append(women, np.zeros(spare)),
        classes=len(widths),
        centre=centre,
        scale=np.sqrt(squares / (total + 2 * prior.a)),
        prior=prior,
    )
