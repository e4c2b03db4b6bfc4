"""Series that start late, end early or miss years, against the whole series."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from tests.cohort import damage, dense


@pytest.mark.parametrize(
    "kept", ["year >= 1978", "year <= 2002", "year != 1985", "year != 1980 or age != 22"]
)
def test_a_gap_in_the_first_cohorts_costs_none_of_them(north, kept):
    whole = fj.forecast(north, year=2010).cohorts[:15]
    found = fj.forecast(north.query(kept), year=2010).cohorts
    assert set(found["status"]) == {"ok"}
    miss = (found["cfr"][:15] - whole["cfr"]).abs()
    assert (miss < 3 * found["sd"][:15]).all() and miss.max() < 0.07


def test_older_cohorts_enter_the_published_model(north):
    table = north.assign(lexis="VV").query("year != 2001 or age != 43")
    prior, born = fj.Prior.shipped(), range(1936, 1996)
    weights = prior.weights["weight"].to_numpy()
    weights = np.concatenate([np.full(20, np.median(weights[:30])), weights])
    matrix = dense.precision(dense.penalties(*prior.penalties()[1:], 60), weights)
    rates, women = (dense.surface(table, born, column=c, until=2010) for c in ("rate", "exposure"))
    weight, right = dense.data_precision(rates, women)
    mean = np.linalg.solve(matrix + np.diag(weight), right)
    assert_allclose(fj.forecast(table, year=2010).rates["rate"], mean[600:], atol=1e-9)


def test_cohorts_that_had_their_children_before_the_data_get_a_status(north):
    result = fj.forecast(north.query("year > 2002"), year=2010, draws=2)
    status = result.cohorts.set_index("cohort")["status"]
    assert set(status.loc[:1969]) == {"before_first_data"} and set(status.loc[1974:]) == {"ok"}
    assert (np.isnan(result.draws[0, 0]).ravel() == result.rates["rate"].isna()).all()


def check_short_series(source, count, year):
    parts = damage.short_series(source, count, year, np.random.default_rng(1))
    whole, found = (fj.forecast(table, year=year).cohorts for table in (source, parts))
    found["population"] = found["population"].str.rpartition(" ")[0]
    rows = damage.judged(found, whole.set_index(["population", "cohort"])["cfr"])
    assert len(rows) > 0.55 * len(found) and rows["far"].mean() < 0.01


def test_short_series_stay_near_the_whole(simulated):
    check_short_series(simulated, 24, 2000)


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_short_real_series_stay_near_the_whole(hfd):
    check_short_series(hfd, 62, 2005)


def test_chile_does_not_explode(shared):
    result = fj.forecast(shared("data/hfd-2018/asfrRR.txt"), population="CHL", year=2023)
    ok = result.cohorts.query("status == 'ok'")
    assert len(ok) >= 10 and ok["cfr"].between(1.5, 2.5).all()
    assert result.rates["rate"].min() >= -0.02 and set(ok["caution"]) == {"far_below_zero"}
