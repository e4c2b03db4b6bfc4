import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import fertjax as fj
from fertjax.cohort.methods import METHODS


@pytest.fixture(scope="module")
def scores(simulated):
    return fj.backtest(simulated, years=[1995, 1985], level=0.8)


@pytest.mark.parametrize("form", ["period", "grouped cohorts"])
def test_changing_data_after_the_cut_moves_no_forecast(simulated, form):
    table, methods = simulated.drop(columns="births"), METHODS
    later = table["year"] > 1985
    if form == "grouped cohorts":
        rows = table.assign(cohort=table["year"] - table["age"], age=table["age"] // 5 * 5)
        table = rows.groupby(["population", "cohort", "age"], as_index=False)[["rate"]].mean()
        table, methods = table.assign(width=5, lexis="VH"), (*METHODS[1:], "pooled")
        later = table["cohort"] + table["age"] + 5 > 1985
    changed = table.copy()
    for column in {"rate", "exposure"} & set(table):
        changed.loc[later, column] *= np.random.default_rng(0).uniform(0.4, 1.2, later.sum())
    before, after = (fj.backtest(t, years=1985, methods=methods).errors for t in (table, changed))
    assert (before["true_cfr"] != after["true_cfr"]).all()
    forecasts = ["cohort", "method", "cfr", "sd", "lower", "upper"]
    pd.testing.assert_frame_equal(before[forecasts], after[forecasts], check_exact=True)


@pytest.mark.parametrize("method", METHODS)
def test_forecasts_are_those_one_would_have_made_then(simulated, scores, method):
    known = simulated.query("year <= 1985")
    then = fj.forecast(known, prior=fj.calibrate(known), method=method, level=0.8).cohorts
    found = scores.errors.query("year == 1985 and method == @method")
    columns = ["cohort", "cfr", "sd", "lower", "upper"]
    assert_allclose(found[columns], then.query("1946 <= cohort <= 1965")[columns], atol=1e-9)
    rows = simulated.query("15 <= age <= 44 and 1946 <= year - age <= 1965")
    truth = rows.groupby(["population", rows["year"] - rows["age"]])["rate"].sum()
    assert_allclose(found["true_cfr"], truth)


def test_scores_follow_from_the_errors(scores):
    assert scores.summary["ages"].tolist() == ["20-24", "25-29", "30-34", "35-39", "all"] * 4
    rows = scores.errors.query("method == 'extrapolate' and 25 <= age <= 29")
    found = scores.summary.query("method == 'extrapolate' and ages == '25-29'").iloc[0]
    truth, error = rows["true_cfr"], rows["cfr"] - rows["true_cfr"]
    assert found["forecasts"] == 40
    assert found["bias"] == pytest.approx(error.mean())
    assert found["mae"] == pytest.approx(error.abs().mean())
    assert found["mape"] == pytest.approx(100 * (error / truth).abs().mean())
    for percent in (50, 80, 90, 95):
        inside = truth.between(*norm.interval(percent / 100, rows["cfr"], rows["sd"]))
        assert found[f"coverage_{percent}"] == pytest.approx(inside.mean())
    # The interval score is a multiple of the two bounds' quantile losses.
    pinball = sum(
        (truth - rows[bound]) * (p - (truth < rows[bound]))
        for bound, p in (("lower", 0.1), ("upper", 0.9))
    )
    assert found["interval_score"] == pytest.approx(10 * pinball.mean())


def test_default_cuts_leave_out_those_without_enough_history(simulated):
    result = fj.backtest(simulated.query("year <= 2005"), methods="schmertmann")
    assert result.settings["years"] == [1980, 1985, 1990, 1995]
    assert any("as of 1970, 1975" in each for each in result.notices)


def test_one_country_can_be_scored_without_the_published_model(north):
    with pytest.raises(
        fj.InputError, match=r"as of 1990: too little history.*leave out schmertmann"
    ):
        fj.backtest(north, years=[1990])
    result = fj.backtest(north, years=[1990], methods=["blend"], scored_ages=(15, 43))
    assert result.errors["age"].tolist() == list(range(43, 14, -1))


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"years": [2020]}, "cuts before 2020"),
        ({"years": [2018]}, "nothing to score as of 2018"),
        ({"years": "1985:1995"}, "whole number"),
        ({"years": [1941], "methods": "blend"}, "six consecutive years"),
        ({"methods": ["magic"]}, "unknown method"),
    ],
)
def test_bad_options_are_named(simulated, option, message):
    with pytest.raises(fj.InputError, match=message):
        fj.backtest(simulated, **option)
