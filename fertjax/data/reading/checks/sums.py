"""What the checks need to know of each series."""

import numpy as np
from numpy.typing import NDArray

from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.request import counted
from fertjax.data.reading.values.records import Records

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
LOWEST_TFR, HIGHEST_TFR = 0.2, 15.0
ENOUGH_BIRTHS = 200
"""Fewer births than this can give an odd schedule by chance."""


class Sums:
    """Sums over each series of the rates, or of the births per single age if there are no rates."""

    def __init__(self, records: Records, rates: Floats | None) -> None:
        table, self.records = records.table, records
        self.low, self.high = table["low"].to_numpy(), table["high"].to_numpy()
        self.first = series_keys.series_starts(table)
        self.starts, width = np.flatnonzero(self.first), self.high - self.low
        self.values = table["births"].to_numpy() / width if rates is None else rates
        known = np.isfinite(self.values)
        self.weights = self.values * width
        self.weights[~known] = 0
        self.total = self.sum(self.weights)
        low, high = (
            np.clip(x, 20, 40, out=np.empty(len(x), np.int8), casting="unsafe")
            for x in (self.low, self.high)
        )
        self.whole = self.sum((high - low) * known) >= 20
        self.births = None
        if "births" in table:
            births = table["births"].to_numpy()
            finite = np.isfinite(births)
            self.births = self.sum(births if finite.all() else np.where(finite, births, 0))
        if "order" in table:
            self.whole &= (table["order"].take(self.starts) == "total").to_numpy()

    def sum(self, values: NDArray[np.generic]) -> Floats:
        """Over the rows of each series."""
        return np.add.reduceat(values, self.starts, dtype=values.dtype)

    def place(self, row: int, with_age: bool = True) -> str:
        """A row's series, age and line."""
        records = self.records
        where = records.sheet.body.where(records.table["line"].iat[row])  # type: ignore[arg-type]
        return f"{records.describe(row, with_age)} ({where})"

    def doubt(self, odd: Mask, fault: str, figures: Floats, cause: str) -> None:
        """Warn of the series in `odd`, and show the figure of the first."""
        if odd.any():
            at = int(np.argmax(odd))
            self.records.account.doubt(
                f"{odd.sum():,} of {counted(len(odd), 'series')} {fault}, such as "
                f"{figures[at]:,.3g} for {self.place(self.starts[at], with_age=False)}: {cause}"
            )
