import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import fertjax as fj
from benchmarks.reading import monotone_spline, regroup
from fertjax.data.read import as_table


def table_of(ages, widths, rates, **more):
    columns = {"population": "A", "lexis": "RR", "year": 2000, "age": ages, "width": widths}
    return pd.DataFrame(columns | {"rate": np.asarray(rates, dtype=float)} | more)


@pytest.mark.parametrize("seed", range(20))
def test_any_groups_keep_their_means_and_stay_positive(seed):
    random = np.random.default_rng(seed)
    widths = random.choice([1, 2, 3, 5, 5, 10], random.integers(1, 10))
    ages = 10 + np.cumsum(widths + (random.random(len(widths)) < 0.1)) - widths
    rates = random.choice([0, 1e-9, 1e-3, 0.1, 0.4, np.nan], len(widths)) * random.random()
    single = fj.graduate(table_of(ages, widths, rates))
    assert set(single["width"]) == {1}
    assert not (single["rate"] < 0).any()
    sums = np.add.reduceat(single["rate"].to_numpy(), np.cumsum(widths) - widths)
    assert_allclose(sums / widths, rates, rtol=1e-13)


def test_a_smooth_curve_is_recovered():
    curve = 2 * stats.gamma.pdf(np.arange(15, 50) + 0.5, 8, loc=12, scale=2)
    single = fj.graduate(table_of(range(15, 50, 5), 5, curve.reshape(7, 5).mean(axis=1)))
    assert_allclose(single["rate"], curve, atol=0.04 * curve.max())


@pytest.mark.parametrize("source", ["example", "data/hfd-2018/asfrRR.txt"])
def test_the_error_is_below_a_monotone_splines(source, shared):
    truth, groups = regroup(fj.example() if source == "example" else fj.read(shared(source)))
    ours = fj.graduate(groups)["rate"].to_numpy() - truth
    assert np.std(ours) < 0.8 * np.std(monotone_spline(groups) - truth)


def test_births_and_exposure_keep_their_sums(clean):
    counts = clean.assign(births=clean["rate"] * 5000, exposure=5000.0, lexis="VV")
    single = fj.graduate(counts)
    assert_frame_equal(single, as_table(single))
    assert set(single["exposure"]) == {1000}
    assert_allclose(single["births"], single["rate"] * 1000)
    assert (single["cohort"] == single["year"] - single["age"]).all()
    alone = fj.graduate(counts.assign(rate=np.nan).drop(columns="exposure"))
    assert_allclose(alone["births"], single["births"])


def test_a_bad_series_stays_bad_and_harms_no_other(clean):
    bad = clean.assign(population="bad")
    bad.loc[[2, 9], "rate"] = -0.1, np.inf
    single = fj.graduate(pd.concat([bad, clean]))
    assert_frame_equal(single[70:].reset_index(drop=True), fj.graduate(clean), rtol=1e-9)
    assert single["rate"][[12, 47]].tolist() == [-0.1, np.inf]


def test_single_ages_are_left_alone():
    assert_frame_equal(fj.graduate(fj.example()), fj.example(), check_exact=True)


def test_command(cli, tmp_path, clean):
    clean.to_csv(tmp_path / "groups.csv")
    assert cli("graduate", tmp_path / "groups.csv", "--out", tmp_path / "ages.csv").exit_code == 0
    assert (tmp_path / "ages.csv").read_text() == cli("graduate", tmp_path / "groups.csv").stdout
    assert_frame_equal(fj.read(tmp_path / "ages.csv"), fj.graduate(clean), check_exact=True)
