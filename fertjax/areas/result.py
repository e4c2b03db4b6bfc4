"""The result of `smooth`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fertjax.areas import grouping, tables
from fertjax.areas.arrays import Grid
from fertjax.areas.draws import chunks
from fertjax.areas.prior import Floats
from fertjax.data.result import Result
from fertjax.data.series import population_keys, time_key
from fertjax.data.tidy import COLUMNS, with_cohort
from fertjax.runtime.devices import computing
from fertjax.runtime.messages import InputError
from fertjax.runtime.options import whole_number

MOST_DRAWS = 100_000
MOST_VALUES = 250_000_000
"""In all the draws that are kept together: 2 GB."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Smoothed(Result):
    """Rates, TFR and mean age of every area and year, with intervals."""

    kind = "smoothed"
    file_names: ClassVar[Mapping[str, str]] = {
        "summary": "smoothed.csv",
        "rates": "smoothed-rates.csv",
        "variances": "smoothed-variances.csv",
        "draws": "smoothed-draws.npy",
    }

    summary: pd.DataFrame
    """`year status tfr sd lower upper mean_age mean_age_sd mean_age_lower mean_age_upper births
    observed_tfr standard_tfr shrinkage`, after the keys and region of the area."""
    rates: pd.DataFrame
    """`year age width status rate sd lower upper observed_rate exposure`."""
    variances: pd.DataFrame
    """`level term rate_sd tfr_sd mean_age_sd persistence`: what was learnt from the table."""
    draws: Floats | None
    """What `sample` gives, if draws were asked for."""
    model: Mapping[str, np.ndarray]
    """The arrays from which `sample` and `aggregate` work."""

    @property
    def table(self) -> pd.DataFrame:
        """The smoothed rates as a tidy table. Its births are those that the rates imply."""
        table = self.rates.assign(births=self.rates["rate"] * self.rates["exposure"])
        return with_cohort(table[[name for name in COLUMNS if name in table]])

    @property
    def populations(self) -> pd.DataFrame:
        """The keys and regions of the areas, in the order of the first axis of the draws."""
        keys = population_keys(self.summary)
        columns = [name for name in self.summary if name in (*keys, "region")]
        return self.summary.drop_duplicates(keys, ignore_index=True)[columns]

    @property
    def years(self) -> np.ndarray:
        """The third axis of the draws."""
        return self.model["years"]

    @property
    def ages(self) -> pd.DataFrame:
        """The `age` and `width` of the classes along the last axis of the draws."""
        return pd.DataFrame({name: self.model[name] for name in ("age", "width")})

    def sample(self, draws: int = 1000, *, seed: int = 0, device: str | None = None) -> Floats:
        """Joint draws of the rates, as an array of population × draw × year × age class.

        A cell that is not in `rates` is NaN.
        """
        with computing(device):
            count = check_draws(draws, self.model["shown"].size, least=1)
            return draw(self.model, count, whole_number("seed", seed, least=0))

    def aggregate(
        self,
        by: str | Mapping[str, Any] | pd.Series | Callable[[str], Any] | None = "region",
        *,
        draws: int = 400,
        seed: int = 0,
        device: str | None = None,
    ) -> "Smoothed":
        """The same result for groups of areas, whose rates are weighted by women.

        Args:
            by: `"region"`; a mapping, Series or function from an area's name to its group's; or
                None for the total of all areas. An area without a group is left out.
            draws: How many joint draws the intervals are found from. They are not kept.
        """
        with computing(device):
            count = whole_number("draws", draws, least=20, most=MOST_DRAWS)
            seed = whole_number("seed", seed, least=0)
            areas = Grid(self.populations, *(self.model[name] for name in Grid._fields[1:]))
            grid, model = grouping.join(areas, self.model, by)
            parts = (grid, model["rate"], grouping.variances(grid, model, count, seed))
            rest = (model["status"], self.settings["level"])
            told = {"by": by if by is None or isinstance(by, str) else "group", "draws": count}
            return Smoothed(
                summary=tables.by_year(*parts, *rest),
                rates=tables.by_cell(*parts, *rest),
                variances=self.variances,
                draws=None,
                model=model,
                settings={**self.settings, "draws": 0, "aggregate": told | {"seed": seed}},
            )

    def headline(self) -> pd.DataFrame:
        """Each area's last year, from the highest TFR to the lowest."""
        keys = population_keys(self.summary)
        latest = self.summary.drop_duplicates(keys, keep="last")
        columns = [time_key(latest), "status", "births", "tfr", "lower", "upper", "mean_age"]
        keys = [key for key in keys if key == "population" or latest[key].nunique() > 1]
        ranked = latest.sort_values("tfr", ascending=False, kind="stable", ignore_index=True)
        return ranked[keys + columns]

    def _main_table(self) -> pd.DataFrame:
        return self.headline()

    def __repr__(self) -> str:
        count, first, last = len(self.model["shown"]), self.years[0], self.years[-1]
        shown = self.headline().to_string(index=False, max_rows=12, float_format="{:.2f}".format)
        return (
            f"Smoothed rates of {count:,} area{'s' * (count != 1)}, "
            f"{f'{first} to ' * int(first < last)}{last}: "
            f"{(self.summary['status'] == 'ok').sum():,} of {len(self.summary):,} schedules ok.\n"
            f"{shown}"
        )


def check_draws(draws: Any, cells: int, least: int) -> int:
    """Return a number of draws that fits in memory."""
    count = whole_number("draws", draws, least=least, most=MOST_DRAWS)
    if count * cells > MOST_VALUES:
        raise InputError(
            f"draws can be at most {MOST_VALUES // cells:,} for these {cells:,} cells, which is "
            f"{MOST_VALUES:,} values; got {count:,}. For more, draw again with another seed"
        )
    return count


def draw(model: Mapping[str, np.ndarray], count: int, seed: int) -> Floats:
    """population × draw × year × class."""
    shown, done = model["shown"], 0
    draws = np.empty((len(shown), count, *shown.shape[1:]))
    for chunk in chunks(model, count, seed):
        chunk[~shown] = np.nan
        draws[:, done : done + chunk.shape[3]] = np.moveaxis(chunk, 3, 1)
        done += chunk.shape[3]
    return draws
