"""Learning `pooled`, scoring it, and its view of cohorts."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import fertjax as fj
from fertjax.cohort.backtesting import period_scores
from fertjax.period.pooled.model import older
from fertjax.period.tables import Estimate
from tests.period.damage import in_groups

NORTH = "Simulated North"


@pytest.fixture(scope="module")
def scores(simulated):
    return fj.backtest(simulated, kind="period", years=[1995, 2005], horizon=10)


def test_a_steady_decline_is_learnt_from_the_table_alone(north):
    shape, tables = north.query("year == 2000").drop(columns="exposure"), []
    for number in range(25):
        for year in range(1970, 2001):
            level = (1 + number / 40) * 0.98 ** (year - 1970)
            tables.append(
                shape.assign(population=f"{number:02}", year=year, rate=shape["rate"] * level)
            )
    table = pd.concat(tables, ignore_index=True)
    prior = fj.calibrate(table)
    assert prior.weights.empty and "every method but schmertmann" in prior.notices[-1]
    own, shipped = (fj.project(table, prior=p, horizon=8).summary for p in (prior, None))
    truth = table.query("year == 2000").groupby("population")["rate"].sum().repeat(8).to_numpy()
    truth = truth * 0.98 ** own["horizon"]
    assert (own["tfr"] / truth - 1).abs().max() < 0.04 < (shipped["tfr"] / truth - 1).abs().max()
    with pytest.raises(fj.InputError, match="no penalties for schmertmann"):
        fj.forecast(table, prior=prior)


def postponing(years):
    """A schedule that slides fast to later ages, and so has tiny rates at both ends."""
    year, age = (each.ravel() for each in np.meshgrid(years, np.arange(15, 50)))
    rate = 0.13 * np.exp(-0.5 * ((age - 31 - 0.25 * (year - years[-1])) / 4.5) ** 2)
    return pd.DataFrame({"year": year, "age": age, "rate": rate})


def test_tiny_rates_change_in_proportion_and_no_cohort_falls_off_a_step():
    past = postponing(range(1995, 2021))
    future = fj.project(past, horizon=45).rates
    ratio = future.query("year == 2035")["rate"].to_numpy() / past.query("year == 2020")["rate"]
    assert ratio.between(0.1, 20).all()
    cells = pd.concat([past, future])
    cfr = cells.groupby(cells["year"] - cells["age"])["rate"].sum().loc[1995:2015]
    assert cfr.diff().abs().max() < 0.04


def test_a_calm_decline_goes_on_from_the_first_year():
    table = postponing(range(1995, 2021))
    table["rate"] = 0.27 * np.exp(-0.5 * ((table["age"] - 29) / 9.5) ** 2)
    table["rate"] *= 0.99 ** (table["year"] - 2020)
    tfr = [table.query("year == 2020")["rate"].sum(), *fj.project(table).summary["tfr"]]
    assert (np.diff(tfr) < 0).all() and tfr[1] == pytest.approx(0.99 * tfr[0], rel=0.01)


def test_moving_along_the_ages_has_the_gradient_of_its_matrix(x64):
    years, values = (0, 2, -3, 40), np.arange(48.0).reshape(4, 6, 2)
    moves = np.array([np.eye(6, k=-each) for each in years])
    moved, back = jax.vjp(lambda rows: older(rows, years), jax.numpy.array(values))
    assert_allclose(moved, moves @ values)
    assert_allclose(back(moved + 1)[0], moves.mT @ (moves @ values + 1))


def test_priors_of_both_formats_serve_every_method(north, request, caplog):
    saved = request.config.rootpath / "tests/saved"
    old, new = (fj.project(north, prior=saved / v / "prior.json") for v in ("v1", "v2"))
    assert_allclose(old.rates["upper"], fj.project(north).rates["upper"])
    assert "shipped coefficients" in old.notices[0] and not new.notices
    assert 0 < (new.summary["tfr"] - old.summary["tfr"]).abs().max() < 0.5
    assert not fj.project(north, prior=saved / "v1/prior.json", method="blend").notices
    assert "without penalties" in repr(fj.load(saved / "v2/prior.json"))


def test_saved_coefficients_keep_their_meaning(simulated, request):
    """They name no features, so a change of these would be misread without a new format."""
    saved = request.config.rootpath / "tests/saved/v2"
    table = in_groups(simulated.query("population == @NORTH and year >= 2015"))
    found = fj.project(table, horizon=3, prior=saved / "prior.json").rates
    expected = fj.load(saved / "projection").rates
    assert_allclose(found[["rate", "upper"]], expected[["rate", "upper"]], 1e-5)


def test_damaged_coefficients_are_refused(north):
    prior = fj.Prior.shipped()
    for fault in ({"level": [1]}, {"limits": {"tfr": 9}}):
        with pytest.raises(fj.InputError, match="damaged"):
            fj.project(north, prior=dataclasses.replace(prior, pooled=prior.pooled | fault))


def test_nothing_after_a_cut_moves_a_projection(simulated, scores):
    later = np.where(simulated["year"] > 1995, 1.3, 1)
    changed = simulated.assign(rate=simulated["rate"] * later, births=simulated["births"] * later)
    found = fj.backtest(changed, kind="period", years=1995, horizon=10).errors
    before = scores.errors.query("year == 1995")
    assert set(found["method"]) == {"pooled", "freeze_rates", "extrapolate", "blend", "lee"}
    pd.testing.assert_frame_equal(found.loc[:, :"upper"], before.loc[:, :"upper"], check_exact=True)
    assert_allclose(found["true_tfr"], 1.3 * before["true_tfr"])


def test_a_backtest_scores_what_calibrate_and_project_would_have_given(simulated, scores):
    past = simulated.query("year <= 2005")
    found = fj.project(past, prior=fj.calibrate(past), horizon=10)
    errors = scores.errors.query("year == 2005 and method == 'pooled'")
    assert_allclose(
        errors[["tfr", "lower", "upper"]], found.summary[["tfr", "lower", "upper"]], 1e-5
    )
    both = found.rates.merge(simulated, on=["population", "year", "age"], suffixes=("", "_true"))
    squares = ((both["rate"] - both["rate_true"]) ** 2).groupby([both["population"], both["year"]])
    assert_allclose(errors["rate_rmse"], np.sqrt(squares.mean()), 1e-4)
    own = scores.errors.query("method == 'lee' and horizon == 3")
    row = scores.summary.query("method == 'lee' and horizon == '3'").iloc[0]
    assert row["mae"] == pytest.approx(own["error"].abs().mean()) and row["forecasts"] == 8
    assert row["coverage_90"] == own["true_tfr"].between(own["lower"], own["upper"]).mean()


def test_the_crps_matches_quadrature():
    found = Estimate(np.array([2.0]), np.array([0.04]), np.zeros(1), 6.0, 0.0)
    cdf = lambda x: stats.t.cdf(np.log(x / 2) / 0.1, 6)  # noqa: E731
    expected = integrate.quad(lambda x: (cdf(x) - (x > 2.3)) ** 2, 0.1, 20, points=[2.3])[0]
    assert period_scores._crps(found, np.array([2.3])) == pytest.approx(expected, rel=0.01)


def test_one_population_is_scored_without_pooled(north):
    assert "pooled" not in fj.backtest(north, kind="period", years=2005).settings["methods"]
    with pytest.raises(fj.InputError, match="takes 3 populations"):
        fj.backtest(north, kind="period", years=2005, methods="pooled")


def test_longer_periods_are_cut_where_they_end(north):
    past = north.query("1960 <= year < 2020")
    means = past.groupby([past["year"] // 5 * 5, "age"])["rate"].mean().reset_index()
    found = fj.backtest(means.assign(period_length=5), kind="period", methods="lee")
    assert found.settings["years"] == list(range(1974, 2015, 5))


def test_a_period_backtest_is_saved_and_reported(scores, tmp_path):
    scores.save(tmp_path)
    page = fj.report.write_report(fj.load(tmp_path), tmp_path / "report.html").read_text("utf-8")
    assert "forecasts of the TFR" in page and "Scores by years ahead" in page
    means = scores.summary.query("method == 'pooled' and horizon != 'all'")["mae"]
    assert_allclose(fj.report.plot_backtest_error(scores).lines[0].get_ydata(), means)


def test_cohorts_are_read_off_the_same_paths(north):
    ahead = fj.forecast(north, method="pooled", draws=2000, compare=(1985, 1995))
    future = fj.project(north, horizon=29, draws=2000)
    cells = ahead.rates.assign(year=ahead.rates["cohort"] + ahead.rates["age"])
    both = cells.merge(future.rates, on=["year", "age"])
    assert len(both) == 29 * 30 / 2
    assert_allclose(both[["rate_x", "sd_x"]], both[["rate_y", "sd_y"]])
    assert_allclose(ahead.draws[0, :, -1, 10], future.draws[0, :, 9, 10], atol=1e-15)
    cfr = ahead.draws[0].sum(axis=2)
    width = np.diff(np.quantile(cfr, [0.05, 0.95], axis=0), axis=0)[0]
    assert_allclose(width[20:], (ahead.cohorts["upper"] - ahead.cohorts["lower"])[20:], rtol=0.12)
    change = np.diff(np.quantile(cfr[:, 29] - cfr[:, 19], [0.05, 0.95]))
    assert_allclose(change, ahead.differences["upper"] - ahead.differences["lower"], rtol=0.12)


def test_on_the_hfd_it_beats_freezing_with_intervals_that_hold(shared):
    table = fj.read(shared("data/hfd-2018/asfrRR.txt"))
    found = fj.backtest(table, kind="period", methods=["pooled", "freeze_rates"]).headline()
    pooled, frozen = found.set_index("method").to_dict("index").values()
    assert pooled["mae"] <= 0.162 < frozen["mae"] and pooled["rate_rmse"] <= 0.0137
    assert 0.86 <= pooled["coverage_90"] <= 0.94


def test_on_later_years_it_beats_freezing(shared):
    table = fj.read(shared("data/eurostat/estat_demo_frate.tsv"))
    table = table[table["population"].str.len() == 2]
    scores = fj.backtest(
        table, kind="period", years=[2005, 2008, 2011, 2014], methods=["pooled", "freeze_rates"]
    )
    pooled, frozen = scores.headline().to_dict("records")
    assert pooled["mae"] <= 0.95 * frozen["mae"]
    assert pooled["rate_rmse"] <= 0.75 * frozen["rate_rmse"]
