from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import fertjax as fj
from fertjax.cohort.methods import METHODS
from tests.cohort import dense

BORN = range(1956, 1996)


def cells(result, column="rate"):
    return result.rates[column].to_numpy().reshape(-1, 30)


def as_lexis(table, lexis):
    table = table.assign(lexis=lexis)
    if lexis != "RR":
        table["cohort"] = table["year"] - table["age"]
    return table.drop(columns="year") if lexis == "VH" else table


@pytest.mark.parametrize("lexis", ["RR", "VV", "VH"])
def test_every_table_matches_the_dense_posterior(north, dense_prior, lexis):
    # With a prior for the table's own kind of age, nothing is converted.
    table, prior = as_lexis(north, lexis), fj.Prior.shipped()
    prior = replace(prior, settings={**prior.settings, "lexis": [lexis]})
    pairs = [(1960, 1990), "1985:1980"]
    result = fj.forecast(table, year=2010, prior=prior, level=0.8, compare=pairs)
    rates, women = (dense.surface(table, BORN, column=c, until=2010) for c in ("rate", "exposure"))
    mean, covariance = dense.posterior(dense_prior, rates, women)
    sums = covariance.sum(axis=(1, 3))

    assert_allclose(cells(result), mean, atol=1e-9)
    assert_allclose(cells(result, "sd") ** 2, np.einsum("caca->ca", covariance), rtol=1e-7)
    assert_array_equal(cells(result, "observed_rate"), rates)
    assert cells(result, "observed").sum() == (735 if lexis == "VH" else 765)
    assert result.cohorts["cohort"].tolist() == list(BORN)
    bounds = norm.interval(0.8, mean.sum(axis=1), np.sqrt(np.diag(sums)))
    assert_allclose(result.cohorts[["lower", "upper"]].T, bounds, atol=1e-8)

    contrast = np.eye(40)[[34, 24]] - np.eye(40)[[4, 29]]
    assert_allclose(result.differences["difference"], contrast @ mean.sum(axis=1), atol=1e-8)
    assert_allclose(result.differences["sd"] ** 2, np.diag(contrast @ sums @ contrast.T), 1e-7)

    years = np.add.outer(BORN, range(15, 45)) + (lexis == "VH")
    assert len(result.periods) == 11
    for row in result.periods.itertuples():
        inside = years == row.year
        assert inside.sum() == 30
        assert row.observed == (row.year <= 2010)
        assert row.tfr == pytest.approx(mean[inside].sum())
        assert row.sd**2 == pytest.approx(covariance[inside][:, inside].sum())


def test_year_defaults_to_the_last_with_a_rate(north):
    north.loc[north["year"] > 2015, "rate"] = np.nan
    assert fj.forecast(north).settings["year"] == 2015


def test_more_cohorts_than_the_prior_has_are_weighted_afresh(north, simulated, own_prior):
    # An extended surface has 60 cohorts too, so the two share a kernel.
    wide = fj.calibrate(simulated, cohorts=60, methods="schmertmann")
    expected = fj.forecast(north, prior=wide).cohorts
    assert len(expected) == 60
    pd.testing.assert_frame_equal(fj.forecast(north, prior=own_prior, cohorts=60).cohorts, expected)


@pytest.mark.parametrize("method", METHODS)
def test_a_population_ignores_other_rows_and_later_years(simulated, north, method):
    options = {"year": 2005, "method": method, "draws": 3, "seed": 4}
    alone = fj.forecast(north.query("year <= 2005"), **options)
    among = fj.forecast(simulated.sample(frac=1, random_state=0), **options)
    mine = among.rates.query("population == 'Simulated North'").reset_index(drop=True)
    pd.testing.assert_frame_equal(mine, alone.rates, check_exact=True)
    assert_array_equal(among.draws[1], alone.draws[0])


@pytest.mark.parametrize("method", ["schmertmann", "blend", "extrapolate"])
def test_draws_agree_with_every_table(north, method):
    gappy = north.query("year <= 2007 and not 1990 <= year <= 1993 or year < 1976")
    gappy = pd.concat([gappy, north.query("1990 <= year <= 1993 and year - age <= 1960")])
    result = fj.forecast(gappy, year=2010, method=method)
    draws = result.sample(4000, seed=1)[0]
    cfr, age = draws.sum(axis=2), np.arange(30)
    tfr = draws[:, np.arange(11)[:, None] + age[::-1], age].sum(axis=2)
    for table, column, values in (
        (result.cohorts, "cfr", cfr),
        (result.periods, "tfr", tfr),
        (result.differences, "difference", cfr[:, 10:] - cfr[:, :-10]),
        (result.compare((1958, 1995)), "difference", cfr[:, [39]] - cfr[:, [2]]),
        (result.rates.query("age == 30"), "rate", draws[:, :, 15]),
    ):
        assert (np.abs(values.mean(axis=0) - table[column]) <= 0.08 * table["sd"] + 1e-12).all()
        assert_allclose(values.std(axis=0), table["sd"], rtol=0.05, atol=1e-12)
    assert not np.array_equal(result.sample(2, seed=2), result.sample(2, seed=1))


@pytest.mark.filterwarnings("ignore:The last year")
def test_negative_rates_and_bounds_are_kept_and_flagged(north):
    north["rate"] *= np.clip((2011 - north["year"]) / 8, 0, 1)
    with pytest.warns(fj.FertjaxWarning, match="outside what the prior has seen"):
        result = fj.forecast(north, year=2010)
    rates, cohorts = result.rates, result.cohorts
    assert rates["negative_rate"].any() and cohorts["negative_bound"].any()
    assert rates["negative_rate"].equals(rates["rate"] < 0)
    assert rates["negative_bound"].equals(rates["lower"] < 0)
    assert cohorts["negative_bound"].equals(cohorts["lower"] < 0)
    assert cohorts["negative_rates"].sum() == rates["negative_rate"].sum()
    assert_allclose(cells(result).sum(axis=1), cohorts["cfr"])
    assert any("negative" in each for each in result.notices)


def test_age_groups_are_graduated_and_said_to_be(north):
    fives = north.assign(age=north["age"] // 5 * 5, width=5).drop(columns="exposure")
    grouped = fives.groupby(["population", "lexis", "year", "age", "width"], as_index=False).mean()
    result = fj.forecast(grouped, year=2010)
    assert any("split into single ages" in each for each in result.notices)
    single = fj.forecast(north, year=2010)
    assert_allclose(result.cohorts["cfr"][:20], single.cohorts["cfr"][:20], atol=0.02)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ({"method": "magic"}, "choose from schmertmann"),
        ({"level": 90}, "level"),
        ({"year": 1800}, "no rates up to 1800"),
        ({"year": 2200}, "the data end in 2020"),
        ({"compare": [(1900, 1990)]}, "cohort 1900 is not among"),
        ({"compare": "1990"}, "two whole numbers"),
        ({"draws": -1}, "draws"),
        ({"ages": (15, 49)}, "the prior is for ages 15 to 44"),
        ({"prior": "absent.json"}, "absent.json"),
        ({"prior": 3}, "prior must come from"),
    ],
)
def test_bad_options_are_named(north, option, message):
    with pytest.raises(fj.InputError, match=message):
        fj.forecast(north, **option)
