"""The result of `backtest`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from fertjax.data.result import Result
from fertjax.runtime.messages import listing


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Backtest(Result):
    """Past forecasts beside what happened; docs/projection.md has the columns for periods."""

    kind = "backtest"
    file_names: ClassVar[Mapping[str, str]] = {"summary": "scores.csv", "errors": "errors.csv"}

    summary: pd.DataFrame
    """`method ages forecasts bias mae mape coverage_50 coverage_80 coverage_90 coverage_95
    interval_score`; `ages` is a band such as `20-24`, or `all`."""
    errors: pd.DataFrame
    """`year cohort age method cfr sd lower upper true_cfr error percentage_error`, after the keys
    of the population; `age` is year − cohort, and `error` is forecast minus truth."""

    def headline(self) -> pd.DataFrame:
        """The main scores of each method, over all ages or horizons."""
        if "horizon" in self.summary:
            shown = ["method", "forecasts", "bias", "mae", "coverage_90", "crps", "rate_rmse"]
            return self.summary.loc[self.summary["horizon"] == "all", shown].round(4)
        shown = ["method", "forecasts", "bias", "mape", "coverage_90", "interval_score"]
        return self.summary.loc[self.summary["ages"] == "all", shown].round(3)

    def _main_table(self) -> pd.DataFrame:
        return self.headline()

    def __repr__(self) -> str:
        scores = self.headline().to_string(index=False)
        return f"Backtest as of {listing(self.settings['years'])}\n{scores}"
