"""Open whatever fertjax saved."""

from os import PathLike
from typing import Any

import fertjax
from fertjax.data.store import open_saved

_CLASSES = {
    "fits": "Fits",
    "posterior": "Posterior",
    "smoothed": "Smoothed",
    "prior": "Prior",
    "forecast": "Forecast",
    "projection": "Projection",
    "backtest": "Backtest",
}


def load(path: str | PathLike[str]) -> Any:
    """Bring back a result from its folder (or its `.json` file), or a prior from its file."""
    kind, fields = open_saved(path, kinds=tuple(_CLASSES))
    return getattr(fertjax, _CLASSES[kind])(**fields)
