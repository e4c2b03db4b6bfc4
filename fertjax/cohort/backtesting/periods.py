"""`backtest(kind="period")`: learn anew at each cut, and project from there."""

import pandas as pd

from fertjax.cohort.arrays import to_grid
from fertjax.cohort.backtesting import period_scores
from fertjax.cohort.calibration.history import TooLittleHistory, learn_error_scales, poolable
from fertjax.period.arrays import History, Panel, fill
from fertjax.period.methods import POOLED
from fertjax.period.pooled.learning import TOO_LITTLE, learn
from fertjax.period.prior import Learnt

_AGES_OF_SCALES, _YEARS_OF_SCALES = range(15, 45), 40


def learn_pooled(past: History) -> dict:
    """`pooled`, from these years alone."""
    if (record := learn(past)) is None:
        raise TooLittleHistory(f"{TOO_LITTLE} (or leave out {POOLED})")
    return record


def errors(
    table: pd.DataFrame,
    panel: Panel,
    year: int,
    methods: tuple[str, ...],
    horizon: int,
    level: float,
) -> pd.DataFrame:
    """The errors of one cut."""
    scales = {}
    if methods != (POOLED,):
        years = range(year - _YEARS_OF_SCALES, year + 1)
        if not (scales := learn_error_scales(poolable(to_grid(table, _AGES_OF_SCALES, years)))):
            raise TooLittleHistory(
                "too little history to calibrate: no population has six consecutive years with "
                "all ages 15 to 44"
            )
    past = fill(panel.until(year))
    learnt = Learnt(learn_pooled(past) if POOLED in methods else None, scales)
    return period_scores.errors(past, panel, year, horizon, level, methods, learnt)
