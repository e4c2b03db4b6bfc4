"""Whatever is wrong with a series, it gets a forecast or a cause, and the others go on."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from fertjax.cohort.methods import EVERY_METHOD, LOWEST_RATE, METHODS
from tests.cohort import damage


def forecast(table, method="schmertmann"):
    return fj.forecast(table, year=2010, method=method)


def check_explained(result):
    """Numbers are finite exactly where the status is ok."""
    for table, column in (
        (result.cohorts, "cfr"),
        (result.rates, "rate"),
        (result.periods, "tfr"),
        (result.differences, "difference"),
    ):
        for name in (column, "sd", "lower", "upper"):
            assert np.isfinite(table[name]).equals(table["status"] == "ok")


@pytest.mark.parametrize("method", METHODS)
def test_each_bad_series_names_its_cause(north, method):
    damaged = {
        "ok": north,
        "no_data": north.query("year < 1960"),
        "zero_exposure": north.assign(exposure=0.0, rate=np.nan),
        "no_births": north.assign(rate=0.0),
        "too_few_years": north.query("year >= 2007"),
        "too_few_ages": north.query("age < 25"),
        "ends_too_early": north.query("year < 1988"),
    }
    table = pd.concat([rows.assign(population=name) for name, rows in damaged.items()])
    with pytest.warns(fj.FertjaxWarning, match="No forecast for 40 cohorts") as heard:
        result = forecast(table, method)
    assert len(heard) == len(damaged) - 1
    assert result.cohorts["status"].equals(result.cohorts["population"])
    check_explained(result)
    assert_allclose(
        result.cohorts.query("status == 'ok'")["cfr"], forecast(north, method).cohorts["cfr"]
    )
    assert np.isnan(result.sample(2)).all(axis=(1, 2, 3)).sum() == len(damaged) - 1


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_an_impossible_rate_is_named(north):
    north.loc[(north["year"] == 2000) & (north["age"] == 30), "rate"] = 1.2
    assert set(forecast(north).cohorts["status"]) == {"rate_out_of_range"}


@pytest.mark.parametrize("method", METHODS)
def test_data_that_end_early_are_forecast_from_their_end(north, method):
    result = forecast(north.query("year <= 2004"), method)
    assert set(result.cohorts["status"]) == {"ok"}
    assert result.periods["observed"].tolist() == [True] * 5 + [False] * 6
    assert result.periods["sd"][5:].is_monotonic_increasing
    assert any("end before 2010" in each for each in result.notices)
    if method != "schmertmann":
        then = fj.forecast(north, year=2004, method=method).cohorts
        assert_allclose(result.cohorts[["cfr", "sd"]][:-6], then[["cfr", "sd"]][6:])


def test_zero_exposure_is_a_gap_and_unknown_exposure_is_assumed(north):
    year = north["year"] == 2005
    nobody = north.assign(
        exposure=north["exposure"].mask(year, 0), rate=north["rate"].mask(year, 0)
    )
    pd.testing.assert_frame_equal(forecast(nobody).rates, forecast(north[~year]).rates)
    unknown = forecast(north.assign(exposure=north["exposure"].mask(year)))
    assumed = forecast(north.assign(exposure=north["exposure"].mask(year, 500_000)))
    pd.testing.assert_frame_equal(unknown.rates, assumed.rates)
    assert [any("500,000" in each for each in r.notices) for r in (unknown, assumed)] == [
        True,
        False,
    ]


def test_projections_bridge_gaps_but_do_not_invent_a_past(north):
    result = forecast(north.query("year >= 1980 and year not in (1991, 1992)"), "blend")
    status = result.cohorts.set_index("cohort")["status"]
    assert set(status.loc[:1964]) == {"before_first_data"} and set(status.loc[1965:]) == {"ok"}
    before, after = (north.query(f"age == 25 and year == {y}")["rate"].item() for y in (1990, 1993))
    bridged = result.rates.query("age == 25 and cohort == 1966").iloc[0]
    assert bridged["rate"] == pytest.approx(before + (after - before) / 3)
    assert bridged["sd"] > 0 and not bridged["observed"]


def test_an_age_that_is_never_seen(north):
    table = north.query("age != 33")
    with pytest.warns(fj.FertjaxWarning, match="missing_age"):
        assert set(forecast(table, "blend").cohorts["status"]) == {"missing_age"}
    assert_allclose(
        forecast(table).cohorts["cfr"][10:20], forecast(north).cohorts["cfr"][10:20], 0.01
    )


@pytest.fixture(scope="module")
def damaged(simulated):
    large = simulated[simulated["population"] != "Simulated Island"]
    table, truth = damage.damaged_tables(large, 40, 1999, np.random.default_rng(7))
    return fj.read(table), damage.completed(truth)


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize("method", EVERY_METHOD)
def test_whatever_the_damage_an_ok_forecast_is_near_the_truth(damaged, method):
    table, truth = damaged
    result = fj.forecast(table, year=1999, method=method)
    check_explained(result)
    assert "not_identified" not in set(result.cohorts["status"])
    rows = damage.judged(result.cohorts.query("caution == ''"), truth)
    assert len(rows) > 600 and rows["far"].mean() < 0.01
    assert rows.query("sd > 0")["holds"].mean() > 0.75
    assert result.rates.query("caution == ''")["rate"].min() >= (
        LOWEST_RATE if method == "schmertmann" else 0
    )
    assert result.cohorts["cfr"].min() > 0


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize("faults", [damage.FAULTS[::2], damage.FAULTS[1::2]])
def test_whatever_the_damage_a_prior_and_a_backtest_are_sound(simulated, faults):
    table, truth = damage.damaged_tables(simulated, 20, 2019, np.random.default_rng(0), faults)
    table, truth = fj.read(table), damage.completed(truth)
    prior = fj.calibrate(table, year=1999, history=(1925, 1954))
    assert_allclose(prior.weights["trace"], prior.weights["target"], rtol=0, atol=1e-6)
    clean = damage.completed(simulated)
    for method in ("schmertmann", "blend"):
        cohorts = fj.forecast(simulated, year=1999, prior=prior, method=method).cohorts
        assert damage.judged(cohorts, clean)["far"].mean() < 0.02
    scores = fj.backtest(table, years=1994, history=(1925, 1954))
    assert np.isfinite(scores.summary.select_dtypes("number")).all(axis=None)
    rows = damage.judged(scores.errors, truth)
    assert rows["true_cfr"].mean() == pytest.approx(rows["truth"].mean(), rel=0.03)
    # The published model's misses are what a backtest is there to show.
    assert rows.query("method != 'schmertmann'")["far"].mean() < 0.01


@pytest.mark.parametrize("method", ["schmertmann", "blend"])
def test_a_year_of_zeros_is_a_missing_year(north, method):
    missing = forecast(north.query("year != 2008"), method)
    north.loc[north["year"] == 2008, "rate"] = 0.0
    with pytest.warns(fj.FertjaxWarning, match="every rate is zero .*: Simulated North"):
        pd.testing.assert_frame_equal(forecast(north, method).cohorts, missing.cohorts)


@pytest.mark.parametrize(
    ("part", "spoil"),
    [
        ("shape_precision", lambda rows: rows.pop()),
        ("weights", lambda columns: [each.pop() for each in columns.values()]),
        ("variances", lambda columns: columns.update(freeze_rate=[-1.0] * 30)),
        ("error_scales", lambda scales: scales.update(blend=None)),
        ("settings", lambda settings: settings.pop("ages")),
    ],
)
def test_a_prior_that_is_valid_json_but_damaged_is_refused(north, tmp_path, part, spoil):
    file = tmp_path / "prior.json"
    fj.Prior.shipped().save(file)
    saved = json.loads(file.read_text())
    spoil(saved["fields"][part]["value"])
    file.write_text(json.dumps(saved))
    with pytest.raises(fj.InputError, match=rf"prior.json: is (damaged: its {part}|not a whole)"):
        fj.forecast(north, prior=file, method="blend")


def test_a_level_next_to_one(north):
    check_explained(fj.forecast(north, level=np.nextafter(1, 0)))


def test_backtest_takes_none_for_all_methods(simulated):
    assert fj.backtest(simulated, years=1995, methods=None).settings["methods"] == list(METHODS)
