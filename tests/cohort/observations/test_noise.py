"""Small populations, against the rates from which their births were drawn."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from fertjax.cohort.arrays import to_grid
from fertjax.cohort.observations import noise
from tests.cohort import damage


def copies(series, women, count, seed=0):
    """So many small populations with the rates of `series`, and their true CFR."""
    random = np.random.default_rng(seed)
    truth = pd.concat([series.assign(population=f"P{k:02}") for k in range(count)])
    return damage.sampled(truth, women, random), damage.completed(truth)


def test_a_town_of_fifty_births_a_year_does_not_collapse():
    result = fj.forecast(Path(__file__).with_name("small-area-forecast.csv"))
    cohorts = result.cohorts.set_index("cohort")
    assert set(cohorts["status"]) == {"ok"}
    assert cohorts["lower"][1985] < 1.64 < cohorts["upper"][1985] < 2
    assert any("Small populations" in each for each in result.notices)


@pytest.mark.parametrize("method", ["schmertmann", "blend"])
@pytest.mark.parametrize("women", [10, 100, 1000])
def test_intervals_hold_and_means_are_unbiased(north, women, method):
    table, truth = copies(north.assign(lexis="VV"), women, 16)
    rows = damage.judged(fj.forecast(table, year=1998, method=method).cohorts, truth)
    assert len(rows) == 16 * 33 and 0.8 <= rows["holds"].mean() <= 0.99
    assert rows["cfr"].mean() == pytest.approx(rows["truth"].mean(), rel=0.05)


@pytest.mark.parametrize("form", ["single", "age", "year"])
@pytest.mark.parametrize("women", [40, 1000])
def test_roughness_tells_the_number_of_women(north, women, form):
    table = copies(north, women, 5)[0].drop(columns=["births", "exposure"])
    table = fj.read(table if form == "single" else damage.grouped(table, form))
    found = noise.sizes(to_grid(table, range(15, 45), range(1950, 2020)))
    assert found.small.all() and found.estimated.all()
    assert 0.5 < np.median(found.women) / women < 2


def test_a_large_population_without_exposure_is_not_taken_for_a_small_one(north):
    bare = fj.forecast(north.drop(columns="exposure"))
    assert bare.cohorts.equals(fj.forecast(north.assign(exposure=500_000.0)).cohorts)


def test_chance_is_no_fault_in_a_village(north):
    table = copies(north, 0.5, 4)[0]
    assert (
        table["rate"].max() > 1 and table.groupby(["population", "year"])["rate"].max().min() == 0
    )
    result = fj.forecast(table, method="blend")
    assert set(result.cohorts["status"]) == {"ok"} and not result.warnings


@pytest.mark.parametrize("method", ["schmertmann", "blend"])
def test_draws_carry_the_noise_and_the_drift(north, method):
    table = copies(north.query("1980 <= year <= 2007 and not 1990 <= year <= 1994"), 1000, 1)[0]
    result = fj.forecast(table, year=2010, method=method)
    draws, age = result.sample(2000)[0], np.arange(30)
    cfr, tfr = draws.sum(axis=2), draws[:, np.arange(11)[:, None] + age[::-1], age].sum(axis=2)
    for rows, values in (
        (result.cohorts, cfr),
        (result.periods, tfr),
        (result.differences, cfr[:, 10:] - cfr[:, :-10]),
        (result.rates.query("age == 28"), draws[:, :, 13]),
    ):
        assert_allclose(values.std(axis=0), rows["sd"], rtol=0.07)


def test_liechtenstein_has_no_negative_rate(shared):
    result = fj.forecast(shared("data/eurostat/estat_demo_frate.tsv"), population="LI")
    assert result.rates["rate"].min() > -0.002
    assert result.cohorts["cfr"].dropna().between(1.3, 2).all()
    assert any("estimated" in each for each in result.notices)
