"""The result of `project`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fertjax.data.result import Result
from fertjax.data.series import label_hashes, population_keys
from fertjax.period.arrays import Floats
from fertjax.period.model import Model
from fertjax.runtime.devices import computing
from fertjax.runtime.options import whole_number

MOST_DRAWS = 1_000_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Projection(Result):
    """Rates by age for each coming year."""

    kind = "projection"
    file_names: ClassVar[Mapping[str, str]] = {
        "summary": "projection.csv",
        "rates": "projected-rates.csv",
        "draws": "projected-draws.npy",
    }

    summary: pd.DataFrame
    """`year horizon status tfr sd lower upper mean_age mean_age_lower mean_age_upper caution`,
    after the keys of the population."""
    rates: pd.DataFrame
    """`year age width status rate sd lower upper caution`."""
    past: pd.DataFrame
    """`year age width rate`: the observed years that the projection starts from."""
    draws: Floats | None
    """What `sample` gives, if draws were asked for."""
    model: Mapping[str, np.ndarray]
    """The arrays from which `sample` works."""

    @property
    def populations(self) -> pd.DataFrame:
        """The keys of the populations, in the order of the first axis of the draws."""
        keys = self.summary[population_keys(self.summary)]
        return keys.iloc[:: self.settings["horizon"]].reset_index(drop=True)

    def sample(self, draws: int = 1000, *, seed: int = 0, device: str | None = None) -> Floats:
        """Joint draws of whole paths of rates, as an array of population × draw × year × age.

        The last two axes follow each population's rows in `rates`. NaN fills the places of a
        population that has no projection, or fewer age classes than another.
        """
        with computing(device):
            count = whole_number("draws", draws, 1, MOST_DRAWS)
            return draw(self.model, self.populations, count, seed)

    def headline(self) -> pd.DataFrame:
        """Each population's TFR and its interval, for the first year and the last."""
        years = self.settings["horizon"]
        first = self.summary.iloc[::years]
        table = self.populations.drop(columns="lexis").assign(start=first["year"].to_numpy() - 1)
        for ahead in sorted({1, years}):
            rows = self.summary.iloc[ahead - 1 :: years]
            table[f"+{ahead}"] = [
                f"{tfr:.2f} ({lower:.2f}-{upper:.2f})" if status == "ok" else status
                for status, tfr, lower, upper in rows[
                    ["status", "tfr", "lower", "upper"]
                ].to_numpy()
            ]
        return table

    def _main_table(self) -> pd.DataFrame:
        return self.headline()

    def __repr__(self) -> str:
        told, first = self.settings, self.summary.iloc[:: self.settings["horizon"]]
        return (
            f"Projection by {told['method']} for {told['horizon']} years, "
            f"{(first['status'] == 'ok').sum():,} of {len(first):,} populations ok. "
            f"TFR ({100 * told['level']:g}% interval) by years ahead:\n"
            f"{self.headline().to_string(index=False, max_rows=12)}"
        )


def draw(arrays: Mapping[str, np.ndarray], keys: pd.DataFrame, count: int, seed: Any) -> Floats:
    """Draws whose random numbers depend only on the seed and each population's own labels."""
    seed, hashes = whole_number("seed", seed, least=0), label_hashes(keys)
    steps, weights, width = arrays["steps"], arrays["weights"], arrays["width"]
    shape = (len(keys), count, steps.shape[1], width.shape[1])
    if "path_rows" not in arrays:
        return np.full(shape, np.nan)
    model = Model.of(arrays).shortened(steps[arrays["path_rows"]].max() + 1)
    weights = np.where(width[..., None] > 0, weights, np.nan).mT.copy()

    def keep(index: int, rates: Floats) -> Floats:
        row = model.rows[index]
        return rates[:, steps[row, 0] : steps[row, -1] + 1] @ weights[row]

    return model.draws(shape, lambda row: np.random.default_rng([seed, *hashes[row]]), keep)
