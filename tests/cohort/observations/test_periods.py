"""Periods of five years, against the single years that they were made from."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from fertjax.cohort.arrays import to_grid
from fertjax.cohort.methods import METHODS
from tests.cohort import damage

AGES, YEARS = range(15, 45), range(1960, 2010)


def test_single_years_keep_each_mean_and_share_the_exposure(north):
    annual, split = (
        to_grid(fj.read(t), AGES, YEARS) for t in (north, damage.grouped(north, "year"))
    )
    for name in ("rates", "women"):
        assert_allclose(
            *(getattr(g, name).reshape(10, 5, 30).mean(axis=1) for g in (split, annual))
        )


@pytest.mark.parametrize("step", [5, 2])
def test_a_steady_trend_comes_back_even_where_periods_overlap(step):
    table = pd.MultiIndex.from_product([range(1965, 2006, step), AGES], names=["year", "age"])
    table = table.to_frame(False).assign(period_length=5)
    table["rate"] = 0.1 - 0.001 * (table["year"] + 2 - 1965)
    found = to_grid(fj.read(table), AGES, range(1965, 2010)).rates[0, :, 0]
    assert_allclose(found, 0.1 - 0.001 * np.arange(45), atol=3e-4)


@pytest.mark.parametrize("method", METHODS)
def test_labelled_periods_forecast_like_their_years(north, method):
    table = damage.grouped(north.query("year < 2010"), "year")
    labels = table["year"].map(lambda year: f"{year}-{year + 5}")
    found = fj.forecast(table[["age", "rate"]].assign(year=labels), method=method)
    assert found.settings["year"] == 2009 and set(found.cohorts["status"]) == {"ok"}
    assert found.periods["observed"].all()
    assert any("Periods of several years" in each for each in found.notices)
    expected = fj.forecast(north, year=2009, method=method).cohorts
    assert_allclose(found.cohorts["cfr"][:20], expected["cfr"][:20], atol=0.02)
    assert ((found.cohorts["cfr"] - expected["cfr"]).abs() < 2 * found.cohorts["sd"]).all()


def test_a_period_that_has_not_ended_is_hidden(north):
    table = damage.grouped(north, "year")
    found, expected = (fj.forecast(t, year=2007) for t in (table, table.query("year <= 2000")))
    pd.testing.assert_frame_equal(found.rates, expected.rates)
