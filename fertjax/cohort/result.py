"""The result of `forecast`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fertjax.cohort.advice import advice
from fertjax.cohort.arrays import Floats
from fertjax.cohort.limits import MOST_PAIRS, check_draws
from fertjax.cohort.models.kernels import Model
from fertjax.cohort.tables import Tables
from fertjax.data.result import Result
from fertjax.data.series import label_hashes, population_keys
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError, check_level
from fertjax.runtime.options import pair, span, whole_number

DECADE = 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Forecast(Result):
    """Rates and completed fertility of consecutive cohorts, as of one year."""

    kind = "forecast"
    file_names: ClassVar[Mapping[str, str]] = {
        "cohorts": "cohorts.csv",
        "rates": "rates.csv",
        "periods": "periods.csv",
        "differences": "differences.csv",
        "draws": "draws.npy",
    }

    cohorts: pd.DataFrame
    """`cohort status cfr sd lower upper observed_ages observed_births negative_rates
    negative_bound caution`, after the keys of the population."""
    rates: pd.DataFrame
    """`cohort age status rate sd lower upper observed observed_rate negative_rate
    negative_bound caution`, for every cell of the surface."""
    periods: pd.DataFrame
    """`year status tfr sd lower upper observed caution`, for the years wholly on the surface."""
    differences: pd.DataFrame
    """`from_cohort to_cohort status difference sd lower upper caution`, in completed fertility."""
    draws: Floats | None
    """What `sample` gives, if draws were asked for."""
    model: Mapping[str, np.ndarray]
    """The arrays from which `compare` and `sample` work."""

    @property
    def populations(self) -> pd.DataFrame:
        """The keys of the populations, in the order of the first axis of the draws."""
        keys = self.cohorts[population_keys(self.cohorts)]
        return keys.iloc[:: self.settings["cohorts"]].reset_index(drop=True)

    def compare(
        self, *pairs: tuple[int, int] | str, level: float | None = None, device: str | None = None
    ) -> pd.DataFrame:
        """CFR(second) − CFR(first) for pairs of cohorts, such as `compare((1960, 1990))`."""
        told = self.settings
        born = span("born", told["born"])
        checked = check_pairs(pairs, born)
        level = check_level(told["level"] if level is None else level)
        with computing(device):
            moments = Model(self.model).moments(reach(checked, born))
        labels = (self.populations, born, span("ages", told["ages"]))
        causes, cautions = self.model["causes"], self.model.get("cautions", 0)
        found = Tables(*labels, moments, causes, level, False, cautions).differences(checked)
        # Forecasts of the first release have no cautions.
        return found[self.differences.columns]

    def sample(self, draws: int = 1000, *, seed: int = 0, device: str | None = None) -> Floats:
        """Joint draws of the rates, as an array of population × draw × cohort × age."""
        with computing(device):
            count = check_draws(draws, 1, len(self.rates))
            return draw(Model(self.model), self.populations, count, seed)

    def headline(self) -> pd.DataFrame:
        """Each population's CFR ± one standard deviation, for the last four round cohorts."""
        first, last = self.settings["born"]
        table = self.populations.drop(columns="lexis")
        for cohort in [year for year in range(first, last + 1) if year % DECADE == 0][-4:]:
            rows = self.cohorts[self.cohorts["cohort"] == cohort]
            table[str(cohort)] = [
                f"{cfr:.2f} ± {sd:.2f}" if status == "ok" else status
                for status, cfr, sd in zip(rows["status"], rows["cfr"], rows["sd"], strict=True)
            ]
        return table

    def _main_table(self) -> pd.DataFrame:
        return self.headline()

    def __repr__(self) -> str:
        told = self.settings
        return (
            f"Forecast by {told['method']} as of {told['year']}: cohorts {told['born'][0]} to "
            f"{told['born'][1]}, {(self.cohorts['status'] == 'ok').sum():,} of "
            f"{len(self.cohorts):,} ok. Completed fertility ± sd:\n"
            f"{self.headline().to_string(index=False, max_rows=12)}"
        ) + "".join(f"\n{line}" for line in advice(told["method"]))


def check_pairs(pairs: Iterable[Any], born: range) -> list[tuple[int, int]]:
    """The pairs of cohorts to compare; if none are given, all that are ten years apart."""
    if isinstance(pairs, str) or not isinstance(pairs, Iterable):
        pairs = [pairs]
    given = list(islice(pairs, MOST_PAIRS + 1))
    if len(given) > MOST_PAIRS:
        raise InputError(f"compare can have at most {MOST_PAIRS:,} pairs")
    if given and all(isinstance(each, int | np.integer) for each in given):
        given = [tuple(given)]
    checked = [pair("compare", each) for each in given]
    for cohort in (each for both in checked for each in both):
        if cohort not in born:
            raise InputError(f"compare: cohort {cohort} is not among {born[0]} to {born[-1]}")
    return checked or [(cohort, cohort + DECADE) for cohort in born[:-DECADE]]


def reach(pairs: list[tuple[int, int]], born: range) -> int:
    """How far apart covariances are needed: one of two values, so that little is compiled."""
    return DECADE if all(abs(b - a) <= DECADE for a, b in pairs) else len(born) - 1


def draw(model: Model, keys: pd.DataFrame, count: int, seed: Any) -> Floats:
    """Draws whose random numbers depend only on the seed and each population's own labels."""
    seed, hashes = whole_number("seed", seed, least=0), label_hashes(keys)
    return model.draws(count, lambda row: np.random.default_rng([seed, *hashes[row]]))
