"""Joint draws, and the groups of areas that come from them."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj


@pytest.fixture(scope="module")
def draws(smoothed):
    return smoothed.sample(400)


def test_draws_have_the_moments_of_the_tables(smoothed, draws):
    assert draws.shape == (len(smoothed.populations), 400, len(smoothed.years), len(smoothed.ages))
    rates, summary, tfr = smoothed.rates, smoothed.summary, 5 * draws.sum(axis=3)
    mean_age = 5 * draws @ np.arange(17.5, 50, 5) / tfr
    for drawn, mean, sd in [
        (draws, rates["rate"], rates["sd"]),
        (tfr, summary["tfr"], summary["sd"]),
        (mean_age, summary["mean_age"], summary["mean_age_sd"]),
    ]:
        assert ((drawn.mean(axis=1).ravel() - mean).abs() < 0.25 * sd).all()
        ratio = drawn.std(axis=1).ravel() / sd
        assert ratio.between(0.7, 1.4).all() and ratio.median() == pytest.approx(1, abs=0.03)


def test_the_seed_decides_the_draws(smoothed, draws):
    assert np.array_equal(smoothed.sample(20), draws[:, :20])
    assert not np.isin(smoothed.sample(20, seed=1), draws).any()


def test_regions_are_their_areas_weighted_by_women(smoothed, draws):
    regions = smoothed.aggregate()
    sums = smoothed.table.groupby(["region", "year", "age"])[["births", "exposure"]].sum()
    assert list(regions.rates["rate"]) == pytest.approx(list(sums["births"] / sums["exposure"]))
    women = smoothed.rates["exposure"].to_numpy().reshape(30, 1, 6, 7)[::3]
    first = (draws[::3] * women).sum(axis=0) / women.sum(axis=0)
    assert regions.sample(16)[0] == pytest.approx(first[:16])
    assert list(regions.summary["sd"][:6]) == pytest.approx(
        5 * first.sum(axis=2).std(axis=0), rel=0.02
    )


def test_the_total_is_as_sure_as_its_births_make_it(smoothed):
    total = smoothed.aggregate(None, draws=160).summary
    assert list(total["population"].unique()) == ["Total"]
    assert (total["sd"] / total["tfr"] * np.sqrt(total["births"])).between(0.7, 1.25).all()
    assert total["observed_tfr"].between(total["lower"], total["upper"]).all()


def test_groups_of_groups_are_groups_of_areas(smoothed):
    by_area = smoothed.populations.set_index("population")["region"].map(
        {"Region 0": 1, "Region 2": 1}
    )
    direct = smoothed.aggregate(by_area.dropna().astype(int), draws=20)
    assert "without a group are left out: Area 001, Area 004" in direct.notices[0]
    nested = smoothed.aggregate(draws=20).aggregate(
        lambda name: None if "1" in name else 1, draws=20
    )
    pd.testing.assert_frame_equal(nested.rates, direct.rates)


def test_a_group_takes_on_the_doubts_of_its_large_areas(table):
    largest = table.groupby("population")["births"].sum().idxmax()
    births = table["births"].mask(table["population"] == largest, 0)
    with pytest.warns(fj.FertjaxWarning, match="implausible"):
        areas = fj.smooth(table.assign(births=births, rate=births / table["exposure"]))
    with pytest.warns(fj.FertjaxWarning, match="implausible.*: with"):
        groups = areas.aggregate({largest: "with", "Area 000": "with", "Area 001": "x"}, draws=20)
    assert list(groups.summary["status"]) == ["implausible_tfr"] * 6 + ["ok"] * 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.aggregate("county"), "by must be 'region', None"),
        (lambda s: s.aggregate({"nowhere": "A"}), "gives no area a group; the areas are Area 000"),
        (lambda s: s.aggregate({"North": ["Area 000"]}), "'North' has several"),
        (lambda s: s.aggregate(None, draws=20).aggregate(), "has no column region"),
        (lambda s: s.aggregate(draws=10**6), "at most 100,000"),
        (lambda s: s.sample(0), "1 or more"),
    ],
)
def test_what_cannot_be_used_is_refused(smoothed, call, message):
    with pytest.raises(fj.InputError, match=message):
        call(smoothed)
