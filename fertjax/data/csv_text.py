"""CSV in which users' labels stay text, even when a spreadsheet opens it.

A spreadsheet runs a cell that starts with `=`, `+`, `-` or `@`. Such labels are written behind an
apostrophe; so are labels that only look guarded, which makes the step exactly reversible.
"""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pandas as pd

from fertjax.data.series import TEXT

_ROWS_AT_ONCE = 2**16
_NEEDS_GUARD = r"^('*[\s]*[=+\-@]|'*[\t\r])"
_GUARDED = r"^'('*[\s]*[=+\-@]|'*[\t\r])"
# Later versions of pandas read floats exactly by default, and warn of this option.
_EXACT_FLOATS: dict[str, Any] = (
    {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
)


def guard(labels: pd.Series) -> pd.Series:
    """Put an apostrophe before each label that a spreadsheet would run."""
    return _replace(labels, _NEEDS_GUARD, r"'\1")


def unguard(labels: pd.Series) -> pd.Series:
    """Undo `guard`."""
    return _replace(labels, _GUARDED, r"\1")


def _replace(labels: pd.Series, pattern: str, replacement: str) -> pd.Series:
    distinct = pd.Series(labels.dropna().unique(), dtype=TEXT)
    if distinct.str.replace(pattern, replacement, regex=True).equals(distinct):
        return labels
    return labels.str.replace(pattern, replacement, regex=True)


def write_csv(table: pd.DataFrame, target: Path | IO[str]) -> None:
    """Write UTF-8 with every digit kept and missing values empty."""
    if isinstance(target, Path):
        with target.open("wb") as file:
            file.writelines(_csv_blocks(table))
    else:
        target.writelines(block.decode() for block in _csv_blocks(table))


def _csv_blocks(table: pd.DataFrame) -> Iterator[bytes]:
    """By Arrow, which formats numbers much faster than pandas."""
    import pyarrow as pa
    from pyarrow import csv

    texts = {}
    for name, column in table.items():
        if pd.api.types.is_string_dtype(column):
            texts[str(name)] = guard(column)
        elif pd.api.types.is_bool_dtype(column):
            texts[str(name)] = column.astype("str")
    # Arrow quotes all text or none.
    odd = any(re.search('[",\r\n]', text) for c in texts.values() for text in c.dropna().unique())
    options = csv.WriteOptions(include_header=False, quoting_style="needed" if odd else "none")
    yield table.head(0).to_csv(index=False, lineterminator="\n").encode()
    whole = pa.Table.from_pandas(table.assign(**texts), preserve_index=False)
    for start in range(0, len(table), _ROWS_AT_ONCE):
        block = io.BytesIO()
        csv.write_csv(whole.slice(start, _ROWS_AT_ONCE), block, options)
        yield block.getvalue()


def read_csv(source: Path | IO[bytes], dtypes: dict[str, str]) -> pd.DataFrame:
    """Read back what `write_csv` wrote, exactly. Empty text stays the empty string."""
    texts = [name for name, dtype in dtypes.items() if dtype == "str"]
    table = pd.read_csv(
        source,
        dtype=dtypes,
        keep_default_na=False,
        na_values={name: [""] for name in dtypes if name not in texts},
        **_EXACT_FLOATS,
    )
    return table.assign(**{name: unguard(table[name]) for name in texts})
