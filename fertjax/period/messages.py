"""The cautions, warnings and notices of `project`."""

from collections.abc import Mapping

import numpy as np

from fertjax.period.arrays import TESTED_HORIZON, History, Status
from fertjax.period.methods import POOLED
from fertjax.period.model import Model
from fertjax.period.observations.gaps import VANISHED, sudden, sudden_warning
from fertjax.period.prior import COARSE, Learnt
from fertjax.runtime.messages import notice, warn


def find_doubts(
    history: History, model: Model | None, learnt: Learnt, method: str, ahead: np.ndarray
) -> dict[str, np.ndarray]:
    """Where each of the `CAUTIONS` applies, as (P, years)."""
    ok = history.status == Status.ok
    jumped = np.zeros_like(ok)
    if model:
        years = history.windows(model.rows, history.origin[model.rows])
        jumped[model.rows] = sudden(years[:, 0], years[:, 1], model.women)
    found = {
        "sudden_change": jumped[:, None],
        "birth_order": history.panel.are_parts()[:, None],
        "outside_prior": method == POOLED and learnt.outside(history)[:, None],
        "coarse_prior": learnt.coarse,
        "beyond_tested_horizon": ahead - history.last_years()[:, None] > TESTED_HORIZON,
    }
    usable = np.broadcast_to(ok[:, None], ahead.shape)
    return {name: usable & where for name, where in found.items()}


def announce(
    history: History, model: Model | None, start: np.ndarray, doubts: Mapping[str, np.ndarray]
) -> None:
    """Name the populations that have no projection, or one that needs care."""
    names, status = history.panel.names, history.status
    for cause in np.unique(status[status != Status.ok]):
        warn(f"No projection, with status {Status(cause).name}: {names(status == cause)}")
    ok = status == Status.ok
    if history.emptied.any():
        warn(f"A year in which every rate is zero is taken for missing: {names(history.emptied)}")
    _announce_unfinished(history)
    doubted = {name: where.any(axis=1) for name, where in doubts.items()}
    if doubted["sudden_change"].any():
        warn(sudden_warning(names(doubted["sudden_change"])))
    if doubted["outside_prior"].any():
        warn(
            "Fertility is unlike any that the prior has seen, so the fall or rise that it expects "
            f"may not come (`outside_prior`): {names(doubted['outside_prior'])}"
        )
    if doubted["coarse_prior"].any():
        warn(COARSE)
    if (early := ok & (history.last_years() < start)).any():
        notice(f"Data that end before {start[0]} are projected from there: {names(early)}.")
    if model and (small := np.isfinite(model.women)).any():
        notice(
            "With so few births, the intervals include the chance in the rates that will be "
            f"recorded: {names(np.isin(np.arange(len(ok)), model.rows[small]))}."
        )
    if doubted["birth_order"].any():
        notice(
            "Each birth order is projected on its own, as if it were a total: "
            "the orders need not add up, and their intervals are untested."
        )
    if doubted["beyond_tested_horizon"].any():
        notice(
            f"The methods were tested up to {TESTED_HORIZON} years ahead. Later years have the "
            "caution beyond_tested_horizon."
        )


def _announce_unfinished(history: History) -> None:
    """Name the last years that were filled in or left out because they lack ages."""
    panel, ok = history.panel, history.status == Status.ok
    used = history.rates[np.arange(len(ok)), history.origin]
    filled = used.sum(axis=1, where=np.isnan(panel.main(history.last_rates())) & history.seen)
    if (lacking := ok & (filled > VANISHED * used.sum(axis=1))).any():
        warn(
            "The last year lacks ages with many births, which are taken from the years before. "
            f"To start sooner, use --year: {panel.names(lacking)}"
        )
    later = np.arange(len(panel.years)) > history.origin[:, None]
    if (dropped := ok & (later & (panel.rates > 0).any(axis=2)).any(axis=1)).any():
        notice(f"The last year lacks too many ages, and is projected: {panel.names(dropped)}.")


def announce_hindsight(learnt: Learnt, year: int) -> None:
    """Say so if the prior knows what followed `year`."""
    if (seen := learnt.source(True)["year"]) > year:
        notice(f"The prior has seen data up to {seen}; to judge past projections, use `backtest`.")
