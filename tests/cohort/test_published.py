"""Real data, against the figures of Schmertmann, Zagheni, Goldstein and Myrskylä (2014)."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from fertjax.cohort.advice import COVERAGE
from tests.cohort import dense

# The CFR of the 1960 cohort, then its change over each decade of cohorts.
PUBLISHED = {
    "AUT": (1.70, -0.07, -0.02, -0.08),
    "CZE": (2.03, -0.14, -0.06, -0.05),
    "DEUTNP": (1.66, -0.15, 0.12, -0.07),
    "FIN": (1.96, -0.07, 0.12, 0.05),
    "FRATNP": (2.11, -0.11, 0.17, -0.04),
    "JPN": (1.84, -0.36, 0.06, -0.01),
    "NLD": (1.86, -0.10, 0.31, 0.06),
    "SWE": (2.05, -0.06, 0.15, 0.13),
}
CUTS = range(1975, 2001, 5)


def test_the_shipped_prior_is_that_of_the_database(hfd, dense_parts):
    prior, shipped = fj.calibrate(hfd, methods="schmertmann"), fj.Prior.shipped()
    pd.testing.assert_frame_equal(prior.weights, shipped.weights, rtol=1e-6)
    pd.testing.assert_frame_equal(prior.components, shipped.components, atol=1e-9)
    assert prior.error_scales == pytest.approx(shipped.error_scales)
    assert "Human Fertility Database" in shipped.settings["credit"]
    traces = dense.traces(dense_parts, prior.weights["weight"], 153)
    assert_allclose(traces, prior.weights["target"], rtol=0, atol=1e-6)
    ranges = prior.weights.groupby("penalty", sort=False)["weight"].agg(["min", "max"])
    assert_allclose(ranges, [(0.568, 0.880), (0.058, 0.556), (0.388, 0.599)], atol=0.001)


def test_an_independent_dense_forecast_is_matched(hfd, shared):
    expected = pd.read_csv(shared("expected/cohort-2010-dense.csv"))
    cohorts = fj.forecast(hfd, year=2010).cohorts
    found = expected[["population", "cohort"]].merge(cohorts, how="left")
    assert_allclose(found[["cfr", "sd"]], expected[["cfr", "sd"]], rtol=0, atol=1e-5)
    # Five series miss cells of the first cohorts; only the two shortest lose any.
    assert set(cohorts.query("status != 'ok'")["population"]) == {"CHL", "SVN"}
    doubted = cohorts.query("caution != ''")
    assert set(doubted["population"] + " " + doubted["caution"]) == {
        "BGR deep_trough",
        "CHL deep_trough",
    }


def test_the_published_forecasts_are_matched(hfd):
    result = fj.forecast(hfd.query("year <= 2009"), year=2010, population=list(PUBLISHED))
    start = result.cohorts.query("cohort == 1960")["cfr"]
    changes = result.differences.query("from_cohort % 10 == 0")["difference"]
    found = np.column_stack([start, changes.to_numpy().reshape(-1, 3)])
    assert (np.abs(found - list(PUBLISHED.values())) <= [0.02, 0.02, 0.08, 0.08]).all()


def test_singapore_is_forecast_from_its_five_year_groups(shared):
    cohorts = fj.forecast(shared("data/national/singapore.csv"), year=2010).cohorts
    assert_allclose(cohorts.query("cohort in (1960, 1970)")["cfr"], [1.88, 1.59], atol=0.02)


def check_blend_wins(summary):
    overall = summary.query("ages == 'all'").set_index("method")
    assert overall["mape"]["blend"] <= 0.8 * overall["mape"].drop("blend").min()
    assert overall["interval_score"].idxmin() == "blend"
    assert 0.85 <= overall["coverage_90"]["blend"] <= 0.95
    assert summary.query("method == 'blend'")["coverage_90"].min() >= 0.8
    return overall


def test_blend_beats_the_record(hfd):
    overall = check_blend_wins(fj.backtest(hfd, years=CUTS, complete_start=True).summary)
    assert set(overall["forecasts"]) == {1011}
    assert_allclose(overall["mape"][:3], [2.79, 2.85, 2.68], atol=0.005)
    assert overall["coverage_90"]["schmertmann"] == pytest.approx(0.75, abs=0.005)


def test_blend_wins_on_later_years_and_more_countries(shared):
    rates = shared("data/hfd-2018/asfrRR.txt")
    overall = check_blend_wins(fj.backtest(rates, years=[1995, 2000, 2005]).summary)
    assert overall["coverage_90"]["schmertmann"] == pytest.approx(COVERAGE, abs=0.01)
