"""CSV in which users' labels stay text, even when a spreadsheet opens it.

A spreadsheet runs a cell that starts with `=`, `+`, `-` or `@`. Such labels are written behind an
apostrophe; so are labels that only look guarded, which makes the step exactly reversible.
"""

from pathlib import Path
from typing import IO, Any

import pandas as pd

_NEEDS_GUARD = r"^('*[\s]*[=+\-@]|'*[\t\r])"
_GUARDED = r"^'('*[\s]*[=+\-@]|'*[\t\r])"
# Later versions of pandas read floats exactly by default, and warn of this option.
_EXACT_FLOATS: dict[str, Any] = (
    {"float_precision": "round_trip"} if pd.__version__.startswith("3.0.") else {}
)


def guard(labels: pd.Series) -> pd.Series:
    """Put an apostrophe before each label that a spreadsheet would run."""
    return _replace(labels, _NEEDS_GUARD, r"'\1")


def unguard(labels: pd.Series) -> pd.Series:
    """Undo `guard`."""
    return _replace(labels, _GUARDED, r"\1")


def _replace(labels: pd.Series, pattern: str, replacement: str) -> pd.Series:
    distinct = pd.Series(labels.dropna().unique(), dtype="str")
    if distinct.str.replace(pattern, replacement, regex=True).equals(distinct):
        return labels
    return labels.str.replace(pattern, replacement, regex=True)


def write_csv(table: pd.DataFrame, target: Path | IO[str]) -> None:
    """Write UTF-8 with every digit kept and missing values empty."""
    texts = {
        str(name): guard(column)
        for name, column in table.items()
        if pd.api.types.is_string_dtype(column)
    }
    table.assign(**texts).to_csv(target, index=False, lineterminator="\n")


def read_csv(path: Path, dtypes: dict[str, str]) -> pd.DataFrame:
    """Read back what `write_csv` wrote, exactly. Empty text stays the empty string."""
    texts = [name for name, dtype in dtypes.items() if dtype == "str"]
    table = pd.read_csv(
        path,
        dtype=dtypes,
        keep_default_na=False,
        na_values={name: [""] for name in dtypes if name not in texts},
        **_EXACT_FLOATS,
    )
    return table.assign(**{name: unguard(table[name]) for name in texts})
