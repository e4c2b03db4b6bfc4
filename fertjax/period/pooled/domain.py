"""Whether `pooled` has learnt from series like a given one.

It expects high fertility to fall, as it does in the smooth estimates of the United Nations. That
says little of a series that is as high, but goes up and down from year to year, or has its births
within as few ages as where fertility is low. Nor does it know what follows a TFR below all that it
has seen.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from fertjax.period import rules
from fertjax.period.arrays import AGES, FEWEST_YEARS, Floats

LIMITS = ("lowest_tfr", "highest_tfr", "roughness", "sd_age")
KNOWN_TFRS = (0.8, 9.0)
"""A series beyond these moves as it would at the nearer one."""
_HIGH_TFR, _MARGIN, _ROUGHEST, _NARROWEST = 3.0, 1.1, 0.1, 0.02


def limits(windows: Floats) -> dict[str, float]:
    """Of some cases (N, years, A): the TFR's range, and what few of the high ones go beyond."""
    tfr, roughness, sd_age = _describe(windows)
    found = [tfr.min(), tfr.max(), 0, 0]
    if (high := tfr > _HIGH_TFR).any():
        found[2:] = (
            np.quantile(roughness[high], 1 - _ROUGHEST),
            np.quantile(sd_age[high], _NARROWEST),
        )
    return {name: round(float(value), 5) for name, value in zip(LIMITS, found, strict=True)}


def outside(windows: Floats, seen: Mapping[str, float]) -> NDArray[np.bool_]:
    """(N,): whether each case lies beyond the `limits` that were `seen`."""
    tfr, roughness, sd_age = _describe(windows)
    unusual = (roughness > seen["roughness"]) | (sd_age < seen["sd_age"])
    # Over five years, so that a small population's one lean year does not count.
    lately = np.maximum(np.nanmean(windows[:, :FEWEST_YEARS].sum(axis=2), axis=1), KNOWN_TFRS[0])
    beyond = (_MARGIN * lately < seen["lowest_tfr"]) | (tfr > _MARGIN * seen["highest_tfr"])
    return beyond | ((tfr > _HIGH_TFR) & unusual)


def _describe(windows: Floats) -> tuple[Floats, Floats, Floats]:
    """The latest TFR, the mean size of the second differences of its log, and the spread of age."""
    tfr = np.maximum(windows[:, : rules.YEARS].sum(axis=2), 0.01)
    bends, shares = np.abs(np.diff(np.log(tfr), 2)), windows[:, 0] / tfr[:, :1]
    mean = (shares * AGES).sum(axis=1, keepdims=True)
    return tfr[:, 0], np.nanmean(bends, axis=1), np.sqrt((shares * (AGES - mean) ** 2).sum(axis=1))
