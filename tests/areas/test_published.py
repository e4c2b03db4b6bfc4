"""Real tables: the split-half test, and single national schedules."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.areas.halves import aligned, coverage, deviance, halves


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_half_of_paraibas_births_predict_the_rest(shared):
    half, unseen = halves(fj.read(shared("data/small-areas/paraiba.csv.gz")))
    rates = aligned(half, fj.smooth(half))
    # That of a dense fit by EM with a free standard, eight hat functions and no regions.
    assert deviance(half, unseen, rates["rate"]) < 0.9027
    assert 0.87 < coverage(half, unseen, rates) < 0.93


def test_bands_hold_costa_ricas_rates(shared):
    table = fj.read(shared("data/costa-rica/births.csv"))
    random, found = np.random.default_rng(0), []
    for _, rows in table.groupby("year"):
        women = rows["exposure"] * 3000 / rows["births"].sum()
        births = random.poisson(women * rows["rate"]).astype(float)
        rates = fj.smooth(rows.assign(rate=births / women, births=births, exposure=women)).rates
        found.append(rates.assign(truth=rows["rate"].to_numpy()))
    rates = pd.concat(found).query("age <= 44")
    ours, raw = (((rates[name] - rates["truth"]) ** 2).sum() for name in ("rate", "observed_rate"))
    assert rates["truth"].between(rates["lower"], rates["upper"]).mean() > 0.83
    assert ours < 0.8**2 * raw
