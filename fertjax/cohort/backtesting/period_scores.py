"""Score past projections against the rates that followed."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fertjax.cohort.backtesting.scores import COVERAGES
from fertjax.period import methods
from fertjax.period.arrays import AGES, Floats, History, Panel, Status
from fertjax.period.prior import Learnt
from fertjax.period.tables import Estimate, estimate, keyed

_PROBABILITIES = (np.arange(20) + 0.5) / 20


def errors(
    past: History,
    later: Panel,
    year: int,
    horizon: int,
    level: float,
    named: Iterable[str],
    learnt: Learnt,
) -> pd.DataFrame:
    """A row for each method, population and year ahead. `later` is used for the truth alone."""
    place = year + np.arange(1, horizon + 1) - later.years.start
    truth = np.full((len(later.keys), horizon, len(later.ages)), np.nan)
    truth[:, place < len(later.years)] = later.rates[:, place[place < len(later.years)]]
    wanted = (past.last_years() == year) & (past.status == Status.ok)
    past = past._replace(status=np.where(wanted, Status.ok, Status.no_data))
    frames = []
    for method in named:
        steps = year - past.origin_years()[wanted, None] + np.arange(horizon)
        if not (model := methods.set_up(past, method, learnt, steps.max(initial=0) + 1)):
            break
        classes = methods.classes(past, model, method, by_single_ages=False)
        rates, tfr, _ = estimate(model, classes, later.keys, steps)
        age, width = classes.age[wanted], classes.width[wanted]
        member = (age[..., None] <= later.ages) & (later.ages < (age + width)[..., None])
        outcome = np.nan_to_num(truth[wanted]) @ member.mT / width.clip(1)[:, None]
        # Ages outside the main ones may come and go; they hold next to no births.
        main = ((width > 0) & (age >= AGES[0]) & (age + width <= AGES[-1] + 1))[:, None]
        known = ~((np.isnan(truth[wanted]) @ member.mT) & main).any(axis=2)
        true_tfr = (outcome * width[:, None]).sum(axis=2)

        def over_ages(values: Floats, main: np.ndarray = main) -> Floats:
            return (values * main).sum(axis=2) / main.sum(axis=2)

        frame = keyed(
            later.keys[wanted],
            known & (true_tfr > 0),
            year=year,
            horizon=np.arange(1, horizon + 1),
            tfr=tfr.value,
            sd=tfr.sd(),
            **tfr.interval(level),
            true_tfr=true_tfr,
            error=tfr.value - true_tfr,
            crps=_crps(tfr, true_tfr),
            **{f"inside_{p}": _inside(tfr, true_tfr, p / 100) for p in COVERAGES},
            rate_rmse=np.sqrt(over_ages((rates.value - outcome) ** 2)),
            rate_coverage=over_ages(_inside(rates, outcome, level)),
            rate_crps=over_ages(_crps(rates, outcome)),
        )
        frame.insert(len(later.keys.columns) + 2, "method", method)
        frames.append(frame)
    return pd.concat(frames) if frames else pd.DataFrame()


def _inside(found: Estimate, truth: Floats, level: float) -> np.ndarray:
    lower, upper = found.interval(level).values()
    return (lower <= truth) & (truth <= upper)


def _crps(found: Estimate, truth: Floats) -> Floats:
    """2 ∫ (1[y < q_p] − p)(q_p − y) dp, by the midpoint rule."""
    misses = ((p, found.quantile(p) - truth) for p in _PROBABILITIES)
    return 2 * np.mean([((miss > 0) - p) * miss for p, miss in misses], axis=0)


def summarise(errors: pd.DataFrame) -> pd.DataFrame:
    """Each method's scores at each horizon, then over all."""
    losses = errors.assign(mae=errors["error"].abs(), square=errors["rate_rmse"] ** 2)
    by_horizon = losses.sort_values("horizon", kind="stable").astype({"horizon": str})
    scores = pd.concat([by_horizon, losses.assign(horizon="all")])
    found = scores.groupby(["method", "horizon"], sort=False).agg(
        forecasts=("error", "size"),
        bias=("error", "mean"),
        mae=("mae", "mean"),
        **{f"coverage_{p}": (f"inside_{p}", "mean") for p in COVERAGES},
        crps=("crps", "mean"),
        rate_rmse=("square", lambda squares: np.sqrt(squares.mean())),
        rate_coverage=("rate_coverage", "mean"),
        rate_crps=("rate_crps", "mean"),
    )
    return found.loc[list(errors["method"].unique())].reset_index()
