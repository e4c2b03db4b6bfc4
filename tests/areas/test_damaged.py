"""Every ok row of a damaged but ordinary table is near the truth, given its own interval."""

import numpy as np
import pandas as pd
import pytest

from tests.areas.damaged import KINDS, damaged, judged


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_ok_rows_are_near_the_truth(kind, surfaces):
    found = []
    for areas in (1, 3, 10, 24):
        random = np.random.default_rng([KINDS.index(kind), areas])
        case = damaged(kind, surfaces, random, areas=areas, years=6, grouped=True)
        found.append(judged(case))
    rates, summary = map(pd.concat, zip(*found, strict=True))
    assert len(summary) >= 0.5 * 38 * (1 if kind == "short" else 6)
    assert not summary["gross"].any() and rates["gross"].mean() <= 0.005
    # The errors within a table are correlated, so each table counts once.
    held = np.mean([[rows["held"].mean() for rows in both] for both in found], axis=0)
    assert held[0] > 0.8 and held[1] > 0.75
