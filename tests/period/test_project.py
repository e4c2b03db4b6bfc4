import dataclasses
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brute

import fertjax as fj
from fertjax.period.methods import METHODS
from tests.period.damage import in_groups, sweep

NORTH = "Simulated North"


@pytest.fixture(scope="module")
def future(simulated):
    return fj.project(simulated, horizon=20)


def by_year(table, column="rate"):
    return table.pivot(index="year", columns="age", values=column)


@pytest.mark.parametrize("method", METHODS)
def test_rates_are_never_negative_and_sum_to_the_tfr(simulated, method):
    found = fj.project(simulated, method=method, horizon=30)
    rates, summary = found.rates, found.summary
    assert (summary["status"] == "ok").all() and (rates["lower"] >= 0).all()
    assert (rates["lower"] <= rates["rate"]).all() and (rates["rate"] <= rates["upper"]).all()
    sums = rates.assign(moment=rates["rate"] * (rates["age"] + 0.5)).groupby(["population", "year"])
    assert_allclose(sums["rate"].sum(), summary["tfr"])
    assert_allclose(sums["moment"].sum() / sums["rate"].sum(), summary["mean_age"])
    assert list(summary["year"].unique()) == list(range(2021, 2051))
    assert ((summary["caution"] == "beyond_tested_horizon") == (summary["year"] > 2035)).all()


def test_the_published_rules_follow_their_formulas(north):
    past = by_year(north)
    frozen, sloped = (by_year(fj.project(north, method=m).rates) for m in METHODS[1:3])
    assert_allclose(frozen, np.tile(past.loc[2020], (15, 1)), atol=1e-12)
    slope = (past.loc[2020] - past.loc[2016]).to_numpy() / 4
    steps = np.minimum(np.arange(1, 16), 5)[:, None]
    assert_allclose(sloped, np.maximum(frozen + steps * slope, 0), atol=1e-12)


def test_lee_matches_conditional_least_squares(north):
    tfr = by_year(north).sum(axis=1).loc[1981:].to_numpy() - 1.85

    def shocks(phi, theta):
        found = [0.0]
        for before, now in pairwise(tfr):
            found.append(now - phi * before - theta * found[-1])
        return np.array(found)

    box = (slice(0.9, 0.9951, 0.005), slice(-0.6, 0.81, 0.1))
    phi, theta = brute(lambda p: shocks(*p) @ shocks(*p), box, finish=None)
    expected = 1.85 + (phi * tfr[-1] + theta * shocks(phi, theta)[-1]) * phi ** np.arange(15)
    assert_allclose(fj.project(north, method="lee").summary["tfr"], expected, rtol=1e-9)


@pytest.mark.parametrize("name", [NORTH, "Simulated Island"])
def test_the_intervals_are_those_of_the_draws(simulated, name):
    found = fj.project(simulated, population=name, level=0.8)
    (draws,) = found.sample(3000, seed=1)
    assert draws.shape == (3000, 15, 35) and draws.min() >= 0
    tfr, summary = draws.sum(axis=2), found.summary
    ends = np.quantile(tfr, [0.1, 0.5, 0.9], axis=0).T
    assert_allclose(ends, summary[["lower", "tfr", "upper"]], rtol=0.025)
    ages = np.quantile(draws @ np.arange(15.5, 50) / tfr, [0.1, 0.9], axis=0).T
    assert_allclose(ages, summary[["mean_age_lower", "mean_age_upper"]], atol=0.25)
    lower, upper = (by_year(found.rates, end).to_numpy() for end in ("lower", "upper"))
    inside = ((lower <= draws) & (draws <= upper)).mean(axis=0)[:, 5:25]
    assert inside.min() > 0.73 and inside.max() < 0.87
    assert np.corrcoef(tfr[:, 9], tfr[:, 10])[0, 1] > 0.9


def test_a_population_ignores_the_others_and_starts_from_its_own_last_year(simulated, future):
    shorter = simulated.query("population != 'Simulated West' or year <= 2011")
    found = fj.project(shorter.sample(frac=1, random_state=0), horizon=20, draws=3)
    assert found.summary.groupby("population")["year"].min().tolist() == [2021] * 3 + [2012]
    alone = fj.project(simulated, population=NORTH, horizon=20, draws=3)
    for other in (found, future):
        assert_allclose(other.rates.query("population == @NORTH")["upper"], alone.rates["upper"])
    assert_allclose(found.draws[1], alone.draws[0])
    same_years = fj.project(shorter, year=2020, horizon=11).summary.tail(11)
    assert_allclose(same_years["upper"], found.summary["upper"].tail(11))


def test_groups_come_back_as_groups_or_as_single_ages(simulated, future):
    groups = in_groups(simulated)
    found, single = (fj.project(groups, horizon=20, single_ages=each) for each in (False, True))
    assert set(found.rates["width"]) == {5} and set(single.rates["width"]) == {1}
    assert_allclose(found.rates["rate"], single.rates["rate"].to_numpy().reshape(-1, 5).mean(1))
    assert_allclose(found.summary["tfr"], future.summary["tfr"], atol=0.07)


def test_ages_beyond_15_to_49_follow_their_neighbours(north):
    young = north.query("age == 15").assign(age=10, width=5, rate=lambda rows: rows["rate"] / 10)
    rates = by_year(fj.project(pd.concat([young, north]).drop(columns="exposure")).rates)
    near, last = np.exp(-np.arange(35) / 2), by_year(north).loc[2020]
    assert_allclose(rates[10], last[15] / 10 * (rates.loc[:, 15:] @ near) / (last @ near))


def test_targets_are_met_and_keep_the_spread(simulated, future):
    found = fj.project(simulated, horizon=20, target=["2030=1.4", "2035=1.9"]).summary
    assert_allclose(found.query("year in (2030, 2035)")["tfr"], [1.4, 1.9] * 4)
    ratios = (each["upper"] / each["tfr"] for each in (found, future.summary))
    assert_allclose(*ratios, rtol=0.02)
    assert (found["tfr"] / future.summary["tfr"] - 1)[found["year"] == 2021].abs().max() < 0.03
    beyond = fj.project(simulated, horizon=5, target={2030: 1.4}).summary
    assert_allclose(beyond["tfr"], found.query("year <= 2025")["tfr"])


def test_birth_orders_follow_the_target_of_their_total(north):
    shares = {"total": 1, "1": 0.6, "2": 0.4}
    table = pd.concat([north.assign(order=k, rate=north["rate"] * v) for k, v in shares.items()])
    table = table.drop(columns="exposure")

    def reached(rows, **target):
        return fj.project(rows, **target).summary.query("year == 2030").set_index("order")["tfr"]

    free, bent = reached(table), reached(table, target={2030: 2})
    assert_allclose(bent / free, 2 / free["total"])
    assert reached(table.query("order != 'total'"), target={2030: 2}).sum() == pytest.approx(2)


def test_an_outer_age_without_births_in_one_year_is_not_ruled_out(north):
    young = north.query("age == 15").assign(age=14, rate=lambda t: 1e-4 * (t["year"] < 2020))
    table = pd.concat([young, north]).drop(columns="exposure")
    assert by_year(fj.project(table).rates)[14].between(1e-5, 1e-4).all()
    assert not by_year(fj.project(table, method="freeze_rates").rates)[14].any()


@pytest.mark.parametrize("method", ["pooled", "extrapolate", "blend"])
@pytest.mark.parametrize("known", [["births", "exposure"], []])
def test_chance_is_not_carried_on_as_a_trend(north, method, known):
    cells = pd.MultiIndex.from_product([range(60), range(2011, 2021), range(15, 50)])
    table = cells.to_frame(index=False, name=["population", "year", "age"]).astype(
        {"population": str}
    )
    rates = np.resize(north.query("year == 2020")["rate"], len(table))
    births = np.random.default_rng(0).poisson(50 * rates)
    table = table.assign(rate=births / 50, births=births, exposure=50.0)
    found = fj.project(table[["population", "year", "age", "rate", *known]], method=method).summary
    raw = table.query("year == 2020").groupby("population")["rate"].sum()
    assert found.query("year == 2030")["tfr"].std() < 0.8 * raw.std()


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize("method", ["pooled", "blend"])
def test_ok_rows_of_damaged_tables_hold_the_truth(simulated, method):
    table, truths = sweep(simulated.query("exposure > 10000"), 60, seed=0, cuts=(1985, 2012))
    found = fj.project(table, method=method, horizon=8).summary.merge(truths)
    ok = found[found["status"] == "ok"]
    assert len(ok) > 0.8 * len(found) and found.drop(ok.index)["tfr"].isna().all()
    assert ok["truth"].between(ok["lower"], ok["upper"]).mean() > 0.8
    assert ((ok["tfr"] - ok["truth"]).abs() < 5 * ok["sd"]).all()


@pytest.mark.parametrize(
    ("status", "damage"),
    [
        ("too_few_years", lambda t: t.query("year > 2016")),
        ("too_few_ages", lambda t: t.query("age <= 33")),
        ("no_births", lambda t: t.assign(rate=0.0)),
        ("no_data", lambda t: t.assign(rate=np.nan)),
        ("rate_out_of_range", lambda t: t.assign(rate=t["rate"].mask(t["year"] == 2019, -1))),
        ("ends_too_early", lambda t: t.query("year < 2000")),
    ],
)
def test_a_bad_population_gets_a_status_and_stops_no_other(north, status, damage):
    north = north.drop(columns="exposure")
    with pytest.warns(fj.FertjaxWarning, match=f"{status}: Bad"):
        found = fj.project(
            pd.concat([damage(north).assign(population="Bad"), north]), year=2020, draws=2
        )
    assert list(found.summary["status"].unique()) == [status, "ok"]
    assert np.isnan(found.draws[0]).all() and np.isfinite(found.draws[1]).all()


def test_a_table_with_nothing_to_project_still_gives_its_statuses(north, tmp_path):
    with pytest.warns(fj.FertjaxWarning, match="too_few_years"):
        found = fj.project(north.query("year == 2020"), target={2030: 2})
    assert found.summary["tfr"].isna().all() and np.isnan(found.sample(2)).all()
    assert "no projection" in fj.report.write_report(found, tmp_path / "r.html").read_text("utf-8")


def test_one_long_period_is_too_few_years(north):
    table = north.query("year == 2010")[["age", "rate"]].assign(year="2001-2010")
    with pytest.warns(fj.FertjaxWarning, match="too_few_years"):
        assert fj.project(table, method="extrapolate").summary["tfr"].isna().all()


def test_five_years_are_enough(north):
    assert (fj.project(north.query("year > 2015")).summary["status"] == "ok").all()


def test_a_last_year_of_zeros_or_half_its_births_is_named(north):
    north, last = north.drop(columns="exposure"), north["year"] == 2020
    with pytest.warns(fj.FertjaxWarning, match="taken for missing"):
        assert fj.project(north.assign(rate=north["rate"] * ~last)).summary["year"].min() == 2020
    with pytest.warns(fj.FertjaxWarning, match="incomplete"):
        found = fj.project(north.assign(rate=north["rate"] / (1 + last)))
    assert set(found.summary["caution"]) == {"sudden_change"}


def test_a_last_year_that_lacks_ages_is_named(north):
    north, last = north.drop(columns="exposure"), north["year"] == 2020
    zeros = north.assign(rate=north["rate"].mask(last & (north["age"] >= 36), 0))
    for verb, name in ((fj.project, "summary"), (partial(fj.forecast, method="pooled"), "cohorts")):
        with pytest.warns(fj.FertjaxWarning, match="have none"):
            assert getattr(verb(zeros), name)["caution"].iloc[-1] == "sudden_change"
    with pytest.warns(fj.FertjaxWarning, match="taken from the years before"):
        assert fj.project(north[~last | (north["age"] < 31) | (north["age"] > 35)]).warnings
    found = fj.project(north[~last | (north["age"] < 30)])
    assert "lacks too many ages" in found.notices[0] and found.summary["year"].min() == 2020


def test_fertility_below_all_that_a_prior_has_seen_is_outside_it(north, request):
    low = north.drop(columns="exposure").assign(rate=north["rate"] / 2)
    assert set(fj.project(low).summary["caution"]) == {""}
    with pytest.warns(fj.FertjaxWarning, match="outside_prior"):
        found = fj.project(low, prior=request.config.rootpath / "tests/saved/v2/prior.json")
    assert set(found.summary["caution"]) == {"outside_prior"}


def test_a_tiny_area_without_births_is_not_frozen_at_zero(north):
    births = np.random.default_rng(0).poisson(2 * north["rate"]) * (north["year"] < 2020)
    tiny = north.assign(rate=births / 2, births=births, exposure=2.0).query("year > 2005")
    found = fj.project(tiny, method="freeze_rates").summary
    assert (found["tfr"] > 0.5).all() and found["upper"].between(found["tfr"] + 1, 12).all()
    assert found["mean_age_lower"].min() >= 15 and found["mean_age_upper"].max() <= 50


def test_lee_keeps_its_mean_age_where_the_shape_has_moved_far_more_than_the_tfr(north):
    past = by_year(north)
    level = 1.85 - 0.001 * (past.index - 2020)
    table = past.mul(level / past.sum(axis=1), axis=0).stack().rename("rate").reset_index()
    found = fj.project(table, method="lee").summary
    assert (found["mean_age_upper"] - found["mean_age_lower"]).max() < 6


def test_draws_are_possible_and_do_not_depend_on_the_horizon(north):
    high = north.drop(columns="exposure").assign(rate=north["rate"] * 4)
    with pytest.warns(fj.FertjaxWarning, match="outside_prior"):
        long, short = (fj.project(high, horizon=years, draws=500).draws[0] for years in (50, 10))
    assert long.max() <= 1 and long.sum(axis=2).max() == pytest.approx(12)
    assert_allclose(long[:, :10], short, atol=1e-9)


def test_unusual_high_fertility_is_outside_the_prior(simulated, north):
    north = north.drop(columns="exposure")
    steady = north.assign(population="Steady")
    narrow = steady.assign(population="Narrow")
    steady["rate"] = 5 * np.exp(-0.5 * ((north["age"] - 28) / 7.5) ** 2) / 18
    narrow["rate"] = 5 * np.exp(-0.5 * ((north["age"] - 28) / 4.5) ** 2) / 11
    restless = steady.assign(population="Restless")
    restless["rate"] *= 1.03 ** (north["year"] % 2)
    table = pd.concat([narrow, restless, north, steady])
    for verb, name in ((fj.project, "summary"), (partial(fj.forecast, method="pooled"), "cohorts")):
        with pytest.warns(fj.FertjaxWarning, match="outside_prior.*: Narrow, Restless"):
            last = getattr(verb(table), name).groupby("population")["caution"].last()
        assert last.tolist() == ["outside_prior", "outside_prior", "", ""]
    with pytest.warns(fj.FertjaxWarning, match="outside_prior.*: Steady"):
        fj.project(steady, prior=fj.calibrate(simulated, methods="pooled"))


def test_a_birth_order_is_a_caution(north):
    table = pd.concat(
        [north.assign(order="total"), north.assign(order="1", rate=north["rate"] / 3)]
    )
    found = fj.project(table).summary.groupby("order")["caution"].last()
    assert found.to_dict() == {"1": "birth_order", "total": ""}


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"horizon": 51}, "at most 50"),
        ({"horizon": 0}, "1 or more"),
        ({"draws": 10**7}, "at most"),
        ({"method": "schmertmann"}, "pooled"),
        ({"year": 1900}, "no rates up to 1900"),
        ({"target": "2050"}, "YEAR=TFR"),
        ({"target": {2010: 1.5}}, "2010 must be one of the 50 years"),
        ({"target": {2030: 160}}, "a TFR must lie"),
        ({"prior": 3}, "must come from `calibrate`"),
    ],
)
def test_bad_options_are_named(north, option, message):
    with pytest.raises(fj.InputError, match=message):
        fj.project(north, **option)


def test_cohort_tables_are_refused(north):
    cohorts = north.assign(lexis="VH", year=north["year"] - north["age"]).drop(columns="exposure")
    with pytest.raises(fj.InputError, match="use `forecast`"):
        fj.project(cohorts.rename(columns={"year": "cohort"}))


def test_a_saved_projection_draws_the_same_paths(future, tmp_path, request):
    future.save(tmp_path)
    loaded = fj.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.rates, future.rates)
    assert_allclose(loaded.sample(5), future.sample(5))
    saved = fj.load(request.config.rootpath / "tests/saved/v2/projection")
    assert_allclose(
        np.median(saved.sample(500)[0].sum(axis=2), axis=0) * 5, saved.summary["tfr"], rtol=0.02
    )


def test_the_figures_show_the_result_and_the_report_keeps_labels_as_text(future, north, tmp_path):
    own = future.summary.query("population == @NORTH")
    seen, line, *_ = fj.report.plot_projection(future, population=NORTH).lines
    assert_allclose(seen.get_ydata(), by_year(north).sum(axis=1).loc[1981:])
    assert_allclose(line.get_ydata(), own["tfr"])
    line = fj.report.plot_projected_schedules(future, 2030, population=NORTH).lines[1]
    assert_allclose(
        line.get_ydata(), future.rates.query("population == @NORTH and year == 2030")["rate"]
    )
    assert fj.report.plot_projected_surface(future).images[0].get_array().shape == (35, 60)
    tables = {n: getattr(future, n).replace(NORTH, "<b>") for n in ("summary", "rates", "past")}
    page = fj.report.write_report(dataclasses.replace(future, **tables), tmp_path / "r.html")
    assert "<b>&lt;b&gt;</b>" in page.read_text("utf-8")


def test_the_command_writes_both_tables(cli, north, tmp_path):
    north.to_csv(tmp_path / "rates.csv", index=False)
    run = cli("project", tmp_path / "rates.csv", "--target", "2035=1.6", "--out", tmp_path / "out")
    assert run.exit_code == 0 and "1.60 (" in run.stdout
    summary, rates = (
        pd.read_csv(tmp_path / f"out/{n}.csv") for n in ("projection", "projected-rates")
    )
    assert set(summary) >= {
        "population",
        "year",
        "status",
        "tfr",
        "sd",
        "lower",
        "upper",
        "mean_age",
    }
    assert set(rates) >= {"population", "year", "age", "width", "status", "rate", "lower", "upper"}
