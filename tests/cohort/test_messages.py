"""What a forecast says of itself."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.cohort import messages
from fertjax.cohort.advice import COVERAGE, PREFERRED
from tests.cohort import damage

OUTSIDE = "outside what the prior has seen"


@pytest.fixture(scope="module")
def coarse_prior(simulated):
    periods = damage.grouped(simulated, "year")
    copies = [periods.assign(population=periods["population"] + each) for each in "abc"]
    return fj.calibrate(pd.concat(copies))


@pytest.mark.parametrize("change", ["rate * 3", "rate * 0.3", "rate * (1 + (age > 36) * 4)"])
def test_a_population_outside_the_prior_is_named_in_its_rows(north, change, tmp_path):
    odd = north.assign(population="Odd", rate=north.eval(change))
    with pytest.warns(fj.FertjaxWarning, match=f"{OUTSIDE}.*{PREFERRED}.*: Odd\\.$"):
        result = fj.forecast(pd.concat([north, odd]), year=2010)
    rows = result.cohorts.query("status == 'ok'")
    forecast = (rows["population"] == "Odd") & (rows["observed_ages"] < 30)
    assert forecast.any() and (rows["caution"] == "outside_prior").equals(forecast)
    result.save(tmp_path)
    pd.testing.assert_frame_equal(fj.load(tmp_path).compare(), result.differences)


def test_a_prior_has_seen_its_own_populations(simulated):
    high = simulated.assign(rate=3 * simulated["rate"]).drop(columns="births")
    assert set(fj.forecast(high, prior=fj.calibrate(high)).cohorts["caution"]) == {""}


def test_a_prior_from_few_schedules_is_a_caution(north):
    prior = fj.calibrate(north, history=(1925, 1974))
    assert any("Only 50 historical cohorts" in each for each in prior.notices)
    for method, caution in (("schmertmann", "scant_prior"), ("blend", "")):
        assert fj.forecast(north, prior=prior, method=method).cohorts["caution"][39] == caution


@pytest.mark.parametrize("method", ["schmertmann", "extrapolate", "pooled"])
def test_a_prior_from_five_year_periods_is_a_caution(north, coarse_prior, method):
    with pytest.warns(fj.FertjaxWarning, match="periods of several years"):
        rows = fj.forecast(north, prior=coarse_prior, method=method).cohorts
    assert (rows["caution"] == "coarse_prior").equals(rows["observed_ages"] < 30)


def test_so_is_it_in_a_projection(north, coarse_prior, own_prior, tmp_path):
    coarse_prior.save(tmp_path / "prior.json")
    with pytest.warns(fj.FertjaxWarning, match="periods of several years"):
        found = fj.project(north, prior=tmp_path / "prior.json")
    assert set(found.rates["caution"]) == {"coarse_prior"}
    assert set(fj.project(north, prior=own_prior).rates["caution"]) == {""}


@pytest.mark.parametrize("method", ["schmertmann", "blend", "pooled"])
def test_a_last_year_that_lacks_births_is_a_caution(north, method):
    from fertjax.report.chapters.forecast import describe

    part = north.assign(population="Part", rate=north["rate"] * (1 - 0.3 * (north["year"] == 2020)))
    with pytest.warns(fj.FertjaxWarning, match="incomplete.*: Part$"):
        result = fj.forecast(pd.concat([part, north]), method=method)
    assert result.cohorts.groupby("population")["caution"].last().tolist() == ["sudden_change", ""]
    assert any(each.endswith("incomplete: Part.") for each in describe(result, []).findings)


def test_a_deep_trough_is_told_from_a_bulge_at_young_ages():
    age = np.arange(15, 45)
    early, late = (np.exp(-0.5 * ((age - peak) / sd) ** 2) for peak, sd in ((20, 2), (32, 4)))
    surfaces = np.array([[late + share * early] * 40 for share in (0, 0.4, 0.9)])
    assert messages._deep_trough(surfaces).tolist() == [False, False, True]


def test_a_birth_order_is_a_caution(north):
    table = pd.concat(
        [north.assign(order="total"), north.assign(order="1", rate=north["rate"] / 3)]
    )
    youngest = fj.forecast(table).cohorts.groupby("order")["caution"].last()
    assert youngest.to_dict() == {"1": "birth_order", "total": ""}


def test_a_rate_far_below_zero_is_withheld_or_cautioned(north):
    north["rate"] *= ((2011 - north["year"]) / 4).clip(0, 1)
    table = pd.concat([north, north.query("year > 1990").assign(population="Short")])
    with pytest.warns(fj.FertjaxWarning, match="incomplete"):
        rates = fj.forecast(table, year=2010).rates
    assert set(rates.query("status == 'far_below_zero'")["population"]) == {"Short"}
    kept = rates.query("rate < -0.02")
    assert set(kept["population"] + " " + kept["caution"]) == {"Simulated North far_below_zero"}


@pytest.mark.parametrize(("method", "told"), [("schmertmann", True), ("blend", False)])
def test_the_default_gives_its_coverage_and_a_better_method(cli, north, tmp_path, method, told):
    from fertjax.report.chapters.forecast import describe

    north.to_csv(tmp_path / "rates.csv", index=False)
    run = cli("forecast", tmp_path / "rates.csv", "--method", method, "--out", tmp_path / "out")
    result = fj.load(tmp_path / "out")
    for text in (run.output, repr(result), " ".join(describe(result, []).findings)):
        words = " ".join(text.split())
        assert (f"held {COVERAGE:.0%}" in words, f"method {PREFERRED}." in words) == (told, told)


def test_high_fertility_in_the_world_is_outside_and_europe_is_not(shared):
    files = (shared(f"data/wpp-2024/{name}.txt") for name in ("percentASFR5", "tfr"))
    table = fj.read(next(files), tfr=next(files), population=["Niger", "Yemen", "France", "Japan"])
    with pytest.warns(fj.FertjaxWarning, match=f"{OUTSIDE}.*: Niger, Yemen\\.$"):
        fj.forecast(table)
