"""What the checks need to know of each series."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fertjax.data.reading.layout import series_keys
from fertjax.data.reading.request import counted
from fertjax.data.reading.threads import in_blocks
from fertjax.data.reading.values.records import Records

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
LOWEST_TFR, HIGHEST_TFR = 0.2, 15.0
ENOUGH_BIRTHS = 200
"""Fewer births than this can give an odd schedule by chance."""


class Sums:
    """Figures of each series, from its rates, or its births per single age if it has no rates.

    Attributes:
        total: The TFR.
        whole: Whether it is of all orders, and has values from 20 to 39.
        noisy: Whether it has zeros at the main ages, as the rates of a small area do.
        late: Its value at 47.
    """

    def __init__(self, records: Records, rates: Floats | None) -> None:
        table, self.records = records.table, records
        self.low, self.high = table["low"].to_numpy(), table["high"].to_numpy()
        self.first = series_keys.series_starts(table)
        self.starts = np.flatnonzero(self.first)
        births = table["births"].to_numpy() if "births" in table else None
        self.values = (
            table["births"].to_numpy() / (self.high - self.low) if rates is None else rates
        )

        def block(rows: slice, starts: NDArray[np.intp]) -> list[NDArray[Any]]:
            low, high, values = self.low[rows], self.high[rows], self.values[rows]
            known, total = np.isfinite(values), partial(np.add.reduceat, indices=starts)
            weights = _finite(values) * (high - low)
            return [
                total(weights),
                total(weights * (low + high)) / 2,
                total((np.clip(high, 20, 40) - np.clip(low, 20, 40)) * known) >= 20,
                np.logical_or.reduceat((values == 0) & (low >= 20) & (low < 35), starts),
                total(np.where((low <= 47) & (high > 47), values, 0)),
                np.fmax.reduceat(values, starts),
                np.fmin.reduceat(values, starts),
                *([] if births is None else [total(_finite(births[rows]))]),
            ]

        figures = in_blocks(block, self.starts, len(table))
        self.total, moment, self.whole, self.noisy, self.late, self.peak, self.least = figures[:7]
        self.births = None if births is None else figures[7]
        with np.errstate(all="ignore"):
            self.mean_age = moment / self.total
        if "order" in table:
            self.whole &= (table["order"].take(self.starts) == "total").to_numpy()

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


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0)
