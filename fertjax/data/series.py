"""The keys of the tidy table, and how its rows fall into series.

A tidy table has one row per series and age class, sorted by its keys and then by age:

| Column | Type | Meaning |
|---|---|---|
| `population` | str | further keys of the source (region, education) are joined into it |
| `region` | str | the larger area that a population lies in, where given; no key |
| `order` | str | birth order (`total`, `1`, ..., `5+`), only where the source has orders |
| `lexis` | str | `RR` period by completed age, `VV` period by age reached, `VH` cohort |
| `year` | int64 | absent for `VH`; the first year of a longer period |
| `period_length` | int64 | in years, only if some period is longer than one; no key |
| `cohort` | int64 | for `VH`, and for `VV` unless the table also has `RR` |
| `age`, `width` | int64 | the class is the `width` single ages from `age`; classes never overlap |
| `rate` | float64 | births per woman-year; NaN where missing |
| `births`, `exposure` | float64 | of the whole class and period, only where known |
"""

import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

KEYS = ("population", "order", "lexis", "year", "cohort")
TEXT: Any = pd.Series([""]).dtype
"""The type of a column of labels: `str`, or `object` before pandas 3."""


class Series(NamedTuple):
    """The series of a tidy table, in its order."""

    keys: pd.DataFrame
    """One row per series."""
    of_row: NDArray[np.intp]
    """For each row of the table, the row of `keys` that it belongs to."""


def time_key(table: pd.DataFrame) -> str:
    """The column that dates a schedule: `year`, or `cohort` for cohort schedules."""
    return "year" if "year" in table else "cohort"


def population_keys(table: pd.DataFrame) -> list[str]:
    """The columns that tell one Lexis surface from another."""
    return [key for key in ("population", "order", "lexis") if key in table]


def schedule_keys(table: pd.DataFrame) -> list[str]:
    """The columns that tell one schedule from another."""
    return [*population_keys(table), time_key(table)]


def split(table: pd.DataFrame, keys: list[str]) -> Series:
    """Group the rows of a tidy table by `keys`, a leading part of its sort order."""
    starts = np.zeros(len(table), dtype=bool)
    starts[:1] = True
    for key in keys:
        values = table[key].array
        starts[1:] |= np.asarray(values[1:] != values[:-1], dtype=bool)
    first_rows = table[keys].iloc[np.flatnonzero(starts)]
    return Series(first_rows.reset_index(drop=True), np.cumsum(starts) - 1)


def keys_at(keys: pd.DataFrame, rows: NDArray[np.intp]) -> dict[str, Any]:
    """The key columns of a result whose rows belong to these series."""
    return {str(name): keys[name].array.take(rows) for name in keys}


def words_at(words: Iterable[str], codes: NDArray[Any]) -> Any:
    """A column of labels, from each row's place in `words`."""
    return pd.array(list(words), dtype=TEXT).take(codes.ravel())


def labels(keys: pd.DataFrame) -> list[str]:
    """Name each row for a message or a figure: `USA 1963`, `DEUTNP order 2 2010`."""
    shown = [key for key in schedule_keys(keys) if key in keys]
    if "lexis" in keys and keys["lexis"].nunique() == 1:
        shown.remove("lexis")
    return [
        " ".join(
            f"order {value}" if key == "order" else str(value)
            for key, value in zip(shown, row, strict=True)
        )
        for row in keys[shown].itertuples(index=False)
    ]


def label_hashes(keys: pd.DataFrame) -> NDArray[np.uint32]:
    """Two stable 32-bit words per row, to fold into a seed: draws then ignore other series."""
    columns = [key for key in KEYS if key in keys]
    digests = b"".join(
        hashlib.blake2s("\x1f".join(map(str, row)).encode(), digest_size=8).digest()
        for row in keys[columns].itertuples(index=False)
    )
    return np.frombuffer(digests, dtype="<u4").reshape(-1, 2)


def age_offsets(keys: pd.DataFrame, age_offset: float | None) -> NDArray[np.float64]:
    """From an age's label to its midpoint: 0.5 for completed age, 0 for age reached."""
    if age_offset is not None:
        return np.full(len(keys), float(age_offset))
    return np.where(keys["lexis"] == "VV", 0.0, 0.5)
