"""Whether `pooled` has learnt from series like a given one.

It expects high fertility to fall, as it does in the smooth estimates of the United Nations. That
says little of a recorded series that is as high, but goes up and down from year to year.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fertjax.period import rules
from fertjax.period.arrays import Floats

_HIGH_TFR, _MARGIN, _USUAL_SHARE = 3.0, 1.1, 0.9


def limits(windows: Floats) -> dict[str, float]:
    """Of some cases (N, years, A): the highest TFR, and a roughness that few high ones exceed."""
    tfr, roughness = _describe(windows)
    high = roughness[tfr > _HIGH_TFR]
    usual = np.quantile(high, _USUAL_SHARE) if len(high) else 0
    return {"tfr": round(float(tfr.max()), 3), "roughness": round(float(usual), 5)}


def outside(windows: Floats, seen: Mapping[str, float]) -> NDArray[np.bool_]:
    """(N,): whether each case lies beyond the `limits` that were `seen`."""
    tfr, roughness = _describe(windows)
    return (tfr > _MARGIN * seen["tfr"]) | ((tfr > _HIGH_TFR) & (roughness > seen["roughness"]))


def _describe(windows: Floats) -> tuple[Floats, Floats]:
    """The latest TFR, and the mean size of the second differences of its logarithm."""
    tfr = windows[:, : rules.YEARS].sum(axis=2)
    bends = np.abs(np.diff(np.log(np.maximum(tfr, 0.01)), 2))
    return tfr[:, 0], np.nanmean(bends, axis=1)
