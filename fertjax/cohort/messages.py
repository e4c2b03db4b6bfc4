"""Why a forecast is in doubt, and what `forecast` says of its data and its result."""

import numpy as np
from numpy.typing import NDArray

from fertjax.cohort.advice import PREFERRED
from fertjax.cohort.arrays import Floats, Grid
from fertjax.cohort.calibration.history import scant
from fertjax.cohort.calibration.result import Prior
from fertjax.cohort.methods import Status, Surfaces, far_below_zero
from fertjax.cohort.penalties import UNPENALISED
from fertjax.cohort.tables import Caution, Tables
from fertjax.period.observations.gaps import sudden_warning
from fertjax.period.observations.sizes import ASSUMED_WOMEN
from fertjax.period.prior import COARSE
from fertjax.runtime.messages import notice, warn

USUAL_TFR = (0.9, 3.5)
"""The cohorts of the shipped prior had 1.7 to 3.4 children; it has been tested on fewer."""
MOST_MISFIT = 20
"""The shape penalty of a schedule, over its mean in the prior's history."""


def cautions(
    surfaces: Surfaces, mean: Floats, prior: Prior | None, coarse: bool, outside: NDArray[np.bool_]
) -> NDArray[np.intp]:
    """(P,): each population's `Caution`; later ones replace earlier ones.

    `prior` is None unless the method uses its penalties. `coarse` and `outside` are as `Learnt`
    gives them.
    """
    keys = surfaces.grid.keys
    found = np.where(surfaces.sudden, Caution.sudden_change, coarse * Caution.coarse_prior)
    if prior is not None:
        if scant(prior.settings["schedules"], len(surfaces.grid.ages)):
            found[:] = Caution.scant_prior
        found[_deep_trough(mean)] = Caution.deep_trough
        # The cohorts on the way to such a rate are distorted too.
        found[far_below_zero(mean).any(axis=(1, 2))] = Caution.far_below_zero
        outside = _outside(surfaces, mean, prior)
    found[outside] = Caution.outside_prior
    if "order" in keys:
        found[keys["order"] != "total"] = Caution.birth_order
    return found * (surfaces.status == Status.ok)


def _deep_trough(mean: Floats) -> NDArray[np.bool_]:
    """Whether a young cohort's rates dip between two peaks by over half of the higher one.

    The model carries on a fall at one age and a rise at the others until they part like this.
    """
    young = mean[:, -mean.shape[2] // 2 :]
    before, after = (np.maximum.accumulate(young[..., ::way], axis=2) for way in (1, -1))
    depth = (np.minimum(before, after[..., ::-1]) - young).max(axis=2)
    return (2 * depth > young.max(axis=2)).any(axis=1)


def _outside(surfaces: Surfaces, mean: Floats, prior: Prior) -> NDArray[np.bool_]:
    """Whether the recent TFR, or the shape of the best known penalised cohorts, is unusual."""
    schedules, (ages, shapes) = mean[:, UNPENALISED:][:, :10], np.shape(prior.penalties().basis)
    misfit = (schedules @ prior.shape_precision * schedules).sum(axis=2).mean(axis=1)
    seen = ~np.isnan(surfaces.smoothed)
    recent = seen & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] <= 5)
    tfr = np.sum(surfaces.smoothed, axis=1, where=recent) / np.maximum(recent.sum(axis=1), 1)
    tfr = tfr.sum(axis=1)
    # A short range of ages holds few births anywhere.
    level = (tfr > USUAL_TFR[1]) | ((tfr < USUAL_TFR[0]) & (ages >= 25))
    if prior.settings != Prior.shipped().settings:
        # A prior keeps no level, but has seen that of its own populations.
        level &= ~surfaces.grid.keys["population"].isin(prior.settings["populations"]).to_numpy()
    return level | (misfit > MOST_MISFIT * (ages - shapes))


def announce_data(surfaces: Surfaces) -> None:
    """Say what was assumed of the data, or changed in them."""
    grid, year, usable = surfaces.grid, surfaces.grid.years[-1], surfaces.status == Status.ok
    said = {
        f"Where exposure is unknown, {ASSUMED_WOMEN:,} women of each age are assumed": (
            surfaces.assumed
        ),
        "These rates are as rough as a small population's, so the number of women is estimated "
        "from them; give the exposure if you have it": surfaces.sizes.estimated,
        "Small populations are forecast as their underlying rates, so the intervals allow for "
        "chance in the observed ones too": surfaces.sizes.small,
        f"Data that end before {year} are forecast from where they end": (
            np.isnan(grid.rates[:, -1]).all(axis=1)
        ),
    }
    moved = converted(grid)
    for shape, words in (("VV", "the age reached in each year"), ("RR", "completed age")):
        text = f"The prior is for {words} ({shape}), so rates are converted to that and given so"
        said[text] = moved & (grid.lexis == shape)
    for text, chosen in said.items():
        if (chosen & usable).any():
            notice(f"{text}: {grid.names(chosen & usable)}.")
    if (surfaces.sudden & usable).any():
        warn(sudden_warning(grid.names(surfaces.sudden & usable)))
    if (surfaces.empty & usable).any():
        warn(
            "A year in which every rate is zero is taken as missing, since many births were to be "
            f"expected: {grid.names(surfaces.empty & usable)}."
        )


def converted(grid: Grid) -> NDArray[np.bool_]:
    """(P,): whether the cells have another Lexis shape than the data had."""
    return grid.lexis != grid.keys["lexis"].to_numpy(str)


def announce_result(grid: Grid, tables: Tables, prior: Prior, method: str) -> None:
    """Say which forecasts are missing or in doubt."""
    if prior.settings["year"] > grid.years[-1]:
        notice(
            f"The prior has seen data up to {prior.settings['year']}; "
            "to judge past forecasts, use `backtest`."
        )
    if np.any(tables.cautions == Caution.birth_order):
        notice(
            "Each birth order is forecast on its own, as if it were a total: "
            "the orders need not add up, and their intervals are untested."
        )
    if np.any(tables.cautions == Caution.scant_prior):
        notice(
            f"The prior rests on only {prior.settings['schedules']} complete schedules, so "
            "forecasts may be far off (`scant_prior`); the shipped prior has more."
        )
    if np.any(tables.cautions == Caution.coarse_prior):
        warn(COARSE)
    if np.any(dipping := tables.cautions == Caution.deep_trough):
        notice(
            "Young cohorts are given two peaks with a deep trough between, so their rates by age "
            f"should not be trusted (`deep_trough`): {grid.names(dipping)}."
        )
    status = tables.causes.max(axis=2)
    for cause in np.unique(status[status != Status.ok]):
        hit = status == cause
        names = grid.names(hit.any(axis=1))
        tell = warn if hit.all(axis=1).any() else notice
        tell(f"No forecast for {hit.sum():,} cohorts ({Status(cause).name}): {names}.")
    if np.any(outside := tables.cautions == Caution.outside_prior):
        other = f"prefer the method {PREFERRED}, or " * (method != PREFERRED)
        warn(
            "The level or the age pattern of fertility lies outside what the prior has seen, so "
            "forecasts may be far off and their intervals much too narrow (`outside_prior`); "
            f"{other}calibrate on similar populations: {grid.names(outside)}."
        )
    if (negative := ((tables.moments.mean < 0) & (tables.causes == Status.ok)).any((1, 2))).any():
        notice(
            f"Some rates are negative, kept and flagged `negative_rate`: {grid.names(negative)}."
        )
