"""Why a posterior should not be trusted as it stands, though its chains have converged."""

import numpy as np

from fertjax.bayes.arrays import FERTILE_AGES, Counts
from fertjax.bayes.summary import Summary

SEPARATOR = "; "
LACK_OF_FIT = "curve misses the data"
CUT_OFF = "data stop while rates are high"
EXTRAPOLATED = "curve is extrapolated"
GAPS = "ages are missing"
MIDPOINTS = "births are put at the midpoints of age groups"
COARSE = "age groups may hide a misfit"
UNSEEN_AGES = (CUT_OFF, EXTRAPOLATED, GAPS)

_POOR_FIT = 0.01
"""A p-value."""
_STILL_HIGH, _STILL_HIGH_FOR_ONE_BIRTH = 0.1, 3.0
"""Of the highest rate. The second falls as 1/√n, like the intervals that it guards."""
_ALWAYS_HIGH = (19, 40)
"""Between these ages no rate can be taken as low, whatever a few births suggest."""
_MOST_OUTSIDE, _MOST_IN_GAPS = 0.05, 0.15
"""Shares of the TFR."""
_MOST_IN_GROUPS = 2_500
"""With more births, the mean age seems known to a tenth of a year, which groups cannot show."""


def caution(counts: Counts, summary: Summary | None) -> str:
    """The reasons, or nothing."""
    if summary is None or not summary.curve:
        return ""
    widths, seen = np.diff(counts.ages), np.flatnonzero(counts.seen)
    fitted, observed = summary.curve["fitted"], summary.curve["observed"]
    first, stop = counts.ages[seen[0]], counts.ages[seen[-1] + 1]
    short = np.array([first > FERTILE_AGES[0], stop < FERTILE_AGES[1]])
    bar = min(_STILL_HIGH, _STILL_HIGH_FOR_ONE_BIRTH / counts.births.sum() ** 0.5)
    high = np.maximum(fitted, observed)[seen[[0, -1]]] > bar * fitted.max()
    high |= [first > _ALWAYS_HIGH[0], stop < _ALWAYS_HIGH[1]]
    mass = (fitted * widths)[seen[0] : seen[-1] + 1]
    in_gaps = mass[~counts.seen[seen[0] : seen[-1] + 1]].sum() / max(mass.sum(), 1e-300)
    exact_shape = counts.model != "overdispersed"
    misses = exact_shape and summary.figures["p_value"] < _POOR_FIT
    in_groups = counts.births @ (widths > 1) > counts.births.sum() / 2
    found = {
        LACK_OF_FIT: misses,
        COARSE: exact_shape and in_groups and not misses and counts.births.sum() > _MOST_IN_GROUPS,
        CUT_OFF: (short & high).any(),
        # The overdispersed model's measures keep to the ages of a table that is not short.
        EXTRAPOLATED: summary.figures["share_outside"] > _MOST_OUTSIDE
        and (exact_shape or short.any()),
        # The models of mothers' ages take a missing age for one with no births.
        GAPS: in_gaps > (_MOST_IN_GAPS if counts.has_rates else 0.001),
        MIDPOINTS: counts.model == "continuous" and in_groups,
    }
    return SEPARATOR.join(reason for reason, applies in found.items() if applies)
