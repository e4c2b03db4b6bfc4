"""`freeze_rates`, `extrapolate` and `blend`, against their formulas written out with pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from fertjax.period.rules import METHODS

AGES = np.arange(15, 45)


def periods(table, year):
    return table.pivot(index="year", columns="age", values="rate").loc[year - 15 : year, AGES]


def lately(values):
    return values.dropna().ewm(alpha=0.2).mean().iloc[-1]


def by_formula(method, past, age, h):
    now = past.iloc[-1]
    if method == "freeze_rates":
        return now[age]
    if method == "extrapolate":
        return max(0, now[age] + min(h, 5) * (now[age] - past.iloc[-5][age]) / 4)
    slow, fast = (sum(share**k for k in range(1, h + 1)) for share in (0.9, 0.6))
    pace = lately((past @ AGES / past.sum(axis=1)).diff())
    change, level = lately(past.diff()), lately(past.rolling(2).mean())
    near = np.exp(-((AGES - age) ** 2) / 2)
    growth = np.average(change, weights=near) / (np.average(level, weights=near) + 0.001)
    shortfall = -change.loc[:age].sum() / (level.sum() + 0.001)
    shortfall *= np.interp(now.sum(), [2, 3], [1, -1])
    slid = np.interp(age - pace * slow, [10, *AGES, 49], [0, *now, 0])
    return slid * np.exp(growth * fast + shortfall * slow)


def unit_sd(past, rates, ages, horizons):
    tfr = past.sum(axis=1)
    volatility = (
        np.clip(tfr.iloc[-1], 1, 3) * lately(tfr.diff().abs() / tfr.rolling(2).mean()) ** 0.5
    )
    size = volatility * (np.array(rates) + 0.002)
    shared = np.exp(-np.abs(np.subtract.outer(ages, ages)) / 3) * np.minimum.outer(
        horizons, horizons
    )
    return np.sqrt(size @ shared @ size)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("year", [1969, 2010])
def test_rates_and_sd_follow_the_formulas(north, method, year):
    result, past = fj.forecast(north, year=year, method=method), periods(north, year)
    for age_now in (15, 28, 43):
        cohort, ages = year - age_now, np.arange(age_now + 1, 45)
        rows = result.rates[result.rates["cohort"] == cohort]
        expected = [by_formula(method, past, age, age - age_now) for age in ages]
        assert_allclose(rows["rate"][~rows["observed"]], expected, atol=1e-12)
        sd = fj.Prior.shipped().error_scales[method] * unit_sd(past, expected, ages, ages - age_now)
        if method == "extrapolate":
            sd = np.hypot(sd, (sum(expected) - past.iloc[-1][ages].sum()) / 2)
        found = result.cohorts.set_index("cohort").loc[cohort]
        assert (found["cfr"], found["sd"]) == pytest.approx((rows["rate"].sum(), sd))
    seen = result.rates[result.rates["observed"]]
    assert seen["rate"].equals(seen["observed_rate"]) and (seen["sd"] == 0).all()


def test_a_projection_by_extrapolate_doubts_half_of_its_trend(north):
    frozen, sloped = (fj.project(north, method=m) for m in ("freeze_rates", "extrapolate"))
    past = north.pivot(index="year", columns="age", values="rate").loc[2005:]
    rates = sloped.rates.query("year == 2030")
    walk = unit_sd(past, rates["rate"], rates["age"].to_numpy(), np.full(35, 10))
    trend = (sloped.summary["tfr"] - frozen.summary["tfr"])[9]
    expected = np.hypot(fj.Prior.shipped().error_scales["extrapolate"] * walk, trend / 2)
    assert sloped.summary["sd"][9] == pytest.approx(expected)


def test_the_error_scale_is_the_weighted_mean_of_past_errors(north):
    truth, errors, weights = north.set_index(["year", "age"])["rate"], [], []
    for origin in range(1995, 2015):
        past = periods(north, origin)
        for age_now in range(15, 44):
            h = np.arange(1, min(44 - age_now, 2015 - origin) + 1)
            rates = past.iloc[-1][age_now + h].to_numpy()
            miss = rates.sum() - truth[list(zip(origin + h, age_now + h, strict=True))].sum()
            errors.append(abs(miss) / unit_sd(past, rates, age_now + h, h))
            weights.append(0.8 ** (2015 - origin))
    prior = fj.calibrate(north, year=2015, methods="freeze_rates")
    expected = np.sqrt(np.pi / 2) * np.average(errors, weights=weights)
    assert prior.error_scales["freeze_rates"] == pytest.approx(expected)


def test_blend_follows_a_schedule_that_slides_to_later_ages():
    table = pd.MultiIndex.from_product([range(1960, 2040), AGES], names=["year", "age"]).to_frame(
        False
    )
    table["rate"] = 0.13 * np.exp(
        -0.5 * ((table["age"] - 28 - 0.1 * (table["year"] - 2000)) / 4) ** 2
    )
    truth = table.query("year - age == 1975")["rate"].sum()
    miss = {
        method: abs(fj.forecast(table, year=2000, method=method).cohorts["cfr"][29] - truth)
        for method in ("freeze_rates", "blend")
    }
    assert miss["blend"] < miss["freeze_rates"] / 3


@pytest.mark.parametrize("method", METHODS)
def test_a_collapse_leaves_nothing_negative(north, method):
    north["rate"] *= np.clip((2011 - north["year"]) / 8, 0, 1)
    with pytest.warns(fj.FertjaxWarning, match="incomplete"):
        result = fj.forecast(north, year=2010, method=method, draws=50)
    assert result.rates[["rate", "lower"]].min().min() >= 0 and result.draws.min() >= 0
    assert result.rates["negative_bound"].any() and not result.rates["negative_rate"].any()
    assert (result.rates["lower"][result.rates["negative_bound"]] == 0).all()
