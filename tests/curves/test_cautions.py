"""The column `caution`: each reason, what heeds it, and damaged tables with a known truth."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from benchmarks.cautions import AGES, DAMAGE, damaged_table, graduation_errors, judged
from fertjax.curves import MODELS
from fertjax.curves.evaluate import two_humped_rates
from fertjax.report.chapters.fits import describe
from fertjax.report.choosing import named
from fertjax.report.plots.models import best_first, winners
from fertjax.runtime import devices
from tests.curves.literal import LITERAL

CASES, SAVED = Path(__file__).parent / "cases", Path(__file__).parent.parent / "saved"
X = AGES + 0.5
SMOOTH = LITERAL["hadwiger"](X, 1.1, 3.4, 28.5)


def fit(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=fj.FertjaxWarning):
        return fj.fit(*arguments, **options)


@pytest.mark.parametrize(
    ("file", "model", "caution", "warning"),
    [
        ("unfinished-cohort", "fgsn", "data stop", "still high.*Invented 1995"),
        ("fgsn-late-rise", "fgsn", "curve rises again", "rises again.*Invented 2000"),
        ("tiny-area-fit", "hadwiger", "total is far.*--loss poisson", "--loss poisson: a17 2020"),
    ],
)
def test_a_fit_that_looks_sound_and_is_not(file, model, caution, warning):
    with pytest.warns(fj.FertjaxWarning) as caught:
        fits = fj.fit(CASES / f"{file}.csv", model)
    assert fits.summary["status"].item() == "ok"
    assert fits.summary["caution"].str.contains(caution).item()
    assert fits.measures["caution"].equals(fits.summary["caution"])
    assert fits.warnings == tuple(str(each.message) for each in caught)
    assert pd.Series(fits.warnings).str.contains(warning).any()
    assert "1 with a caution" in repr(fits)


def test_the_poisson_loss_mends_few_births_but_not_their_chance():
    fits = fj.fit(CASES / "tiny-area-fit.csv", "hadwiger", loss="poisson")
    assert fits.summary["tfr"].item() == pytest.approx(1.03, abs=0.01)
    assert fits.summary["caution"].item() == "few births: mind the standard errors"
    assert "standard error" in fits.notices[-1]


def test_each_fault_of_the_data_is_named_and_sound_data_have_none(schedule):
    noisy = np.random.default_rng(0).poisson(100 * SMOOTH) / 100
    typo = np.where(X == 30.5, 3 * SMOOTH, SMOOTH)
    stops, unknown = "data stop while rates are high", np.nan
    cases = {
        "whole": (SMOOTH, 1e5, ""),
        "15 to 44": (np.where((X > 15) & (X < 45), SMOOTH, np.nan), 1e5, ""),
        "every other age": (np.where(AGES % 2, SMOOTH, np.nan), unknown, ""),
        "very low": (SMOOTH / 1e4, unknown, ""),
        "all zero": (0 * SMOOTH, 1e5, ""),
        "early end": (np.where(X < 37, SMOOTH, np.nan), 1e5, stops),
        "high at 49": (np.where(X < 50, LITERAL["hadwiger"](X, 1.1, 3, 47), np.nan), 1e5, stops),
        "late start": (np.where(X > 21, SMOOTH, np.nan), 1e5, stops),
        "zeros to come": (np.where(X < 37, SMOOTH, 0), unknown, stops),
        "no peak": (np.where(abs(X - 28) > 6, SMOOTH, np.nan), 1e5, stops),
        "above the box": (SMOOTH * 20, unknown, "curve's total is far from the data's"),
        "few births": (noisy, 100, "few births: use --loss poisson"),
        "rates alone": (noisy, unknown, "rates are erratic: if births are few use --loss poisson"),
        "enough births": (np.random.default_rng(0).poisson(400 * SMOOTH) / 400, 400, ""),
        "typo": (typo, 1e5, "rates are erratic"),
    }
    table = pd.concat(
        schedule(rates, name, births=rates * women, exposure=women, width=1, lexis="RR")
        for name, (rates, women, _) in cases.items()
    )
    found = fit(table, "hadwiger").summary.set_index("population")["caution"]
    for name, (*_, expected) in cases.items():
        assert expected in found[name].split("; "), name
    alone = fit(table[table["population"] == "typo"], ["fgsn", "hadwiger"])
    assert alone.summary["caution"][1] == found["typo"]


def test_a_stiff_curve_that_misses_the_mean_age_says_so(schedule):
    rates = LITERAL["pk2"](X, 0.025, 0.1, 22, 32, 3.5, 6)
    row = fit(schedule(rates), "gompertz").summary.iloc[0]
    assert row["mean_age"] - X @ rates / rates.sum() > 1.5 and "mean age" in row["caution"]


def test_a_curve_with_much_of_its_total_at_unseen_ages_says_so(schedule):
    rates = np.where(X > 15, LITERAL["pk2"](X, 0.1, 0, 17, 40, 6, 1), np.nan)
    row = fit(schedule(rates), "pk2").measures.iloc[0]
    assert row["share_outside"] > 0.1 and row["caution"].startswith("curve is extrapolated")


def test_a_second_peak_has_a_caution_only_if_the_data_lack_it(schedule):
    truth = LITERAL["pk2"](X, 0.1, 0.02, 25, 42, 5, 3)
    seen = {"all": X > 0, "gap": abs(X - 42) > 2, "hidden": X < 39}
    table = pd.concat(schedule(np.where(ages, truth, np.nan), name) for name, ages in seen.items())
    found = fit(table, "pk2").measures
    assert list(found["modes"]) == [2, 2, 2]
    assert list(found["caution"].str.contains("rises")) == [False, False, True]


@pytest.mark.parametrize("name", MODELS)
def test_the_curves_that_can_rise_again_follow_their_formulas(name, typical):
    params = np.array(typical[name]) * np.random.default_rng(0).uniform(0.9, 1.1, (3, 1))
    found = two_humped_rates(MODELS[name], params, np.tile(X, (3, 1)))
    assert (found is not None) == (name in ("hadwiger_mixture", "pk2", "pk3", "fgsn"))
    if found is not None:
        np.testing.assert_allclose(found, [LITERAL[name](X, *each) for each in params], atol=1e-14)


def test_a_curve_of_ones_own_is_checked_at_its_ends():
    own = fj.Curve("own", MODELS["fgsn"].function, MODELS["fgsn"].parameters)
    params = fit(CASES / "fgsn-late-rise.csv", "fgsn").parameters["estimate"].to_numpy()[None]
    with devices.computing():
        found = two_humped_rates(own, params, X[None])
    np.testing.assert_allclose(found[0], LITERAL["fgsn"](X, *params[0]), atol=1e-12)


@pytest.fixture(scope="module")
def late_rise():
    return fit(CASES / "fgsn-late-rise.csv", ["fgsn", "hadwiger"])


def test_a_fit_with_a_caution_loses_to_one_without(late_rise):
    fgsn, hadwiger = late_rise.summary.itertuples()
    assert fgsn.aicc < hadwiger.aicc and fgsn.caution and not hadwiger.caution
    for cautions, order in [(["a", ""], -1), (["a", "b"], 1), (["a; b", "a"], -1), (["", ""], 1)]:
        fits = replace(late_rise, summary=late_rise.summary.assign(caution=cautions))
        ranking, rows, expected = fits.ranking, named(fits.summary), ["fgsn", "hadwiger"][::order]
        assert list(ranking["model"]) == best_first(rows) == expected
        assert (
            list(ranking["share_best"]) == [1, 0] and winners(rows)["model"].item() == expected[0]
        )
        assert ranking["cautions"].sum() == sum(map(bool, cautions))


def test_the_command_and_the_report_show_cautions(cli, tmp_path):
    models = ["--model", "fgsn", "--model", "hadwiger"]
    run = cli("fit", CASES / "fgsn-late-rise.csv", *models, "--report", "--out", tmp_path)
    assert "1 of 2 fits (fgsn) have a caution" in run.stderr and "cautions: fgsn" in run.stderr
    assert "curve rises again" in (tmp_path / "fits.csv").read_text()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "caution on 1 usable fit: curve rises again" in page and "fgsn (caution)" in page
    assert "Overall hadwiger fits best" in page


def test_findings_quote_fits_with_a_caution_only_if_there_are_no_others(schedule):
    cut = schedule(np.where(X < 27, SMOOTH, np.nan), year=2001)
    mixed, alone = (
        " ".join(describe(fit(table, "hadwiger"), []).findings)
        for table in (pd.concat([schedule(SMOOTH), cut]), cut)
    )
    assert "A, 2000: the fitted TFR is 1.95" in mixed and "leave out 1 schedule" in mixed
    assert "A, 2001: the fitted TFR" in alone and "Take care" in alone


def test_a_path_marks_the_fits_that_have_a_caution(schedule):
    table = pd.concat(
        schedule(np.where(end > X, SMOOTH, np.nan), year=1900 + end) for end in (35, 54, 55)
    )
    ax = fj.report.plot_parameter(fit(table, "hadwiger"), "tfr")
    assert list(ax.lines[-1].get_xdata()) == [1935]
    assert ax.get_legend().get_texts()[-1].get_text() == "caution"


def test_fits_of_format_1_gain_their_cautions(late_rise, tmp_path):
    older = {
        name: getattr(late_rise, name).drop(columns="caution") for name in ("summary", "measures")
    }
    assert replace(late_rise, **older).measures.equals(late_rise.measures)
    folder = shutil.copytree(SAVED / "v1/fits", tmp_path / "fits")
    fits = fj.load(folder)
    assert list(fits.summary["caution"]) == ["", ""] and fits.ranking["cautions"].item() == 0
    fits.save(folder)
    assert fj.load(folder).measures.equals(fits.measures)


def test_fits_of_format_2_open_whole():
    fits = fj.load(SAVED / "v2/fits")
    assert list(fits.summary["caution"].str.contains("rises")) == [True, False]
    assert list(fits.ranking["model"]) == ["hadwiger", "fgsn"] and len(fits.warnings) == 1


def test_predict_runs_where_it_is_told_or_where_the_fit_ran(schedule, monkeypatch):
    fits, asked, find = fj.fit(schedule(SMOOTH), "hadwiger", device="cpu"), [], devices._find
    monkeypatch.setattr(devices, "_find", lambda device: asked.append(device) or find("cpu"))
    fits.predict([30]), fits.predict([30], device="gpu")
    assert asked == ["cpu", "gpu"]


@pytest.mark.parametrize(
    "option",
    [{"age_offset": 1e9}, {"age_offset": -5.5}, {"age_offset": "1"}, {"path_tolerance": 1e9}],
)
def test_a_size_beyond_its_limit_is_refused_before_reading(option):
    with pytest.raises(fj.InputError, match=f"{next(iter(option))} must be a number from"):
        fj.fit("absent.csv", **option)


@pytest.fixture(scope="module")
def damaged():
    """Schedules of one or two humps with a TFR from 0.05 to 9, and none of a fitted form."""
    random, curves = np.random.default_rng(3), []
    for _ in range(200):
        early = LITERAL["gamma"](X, random.uniform(0, 0.25), 8, 1, 13)
        main = LITERAL["beta"](X, 1, random.uniform(2.5, 5), random.uniform(4, 6), 14, 50)
        curves.append((early + main) * np.exp(random.uniform(np.log(0.05), np.log(7))))
    return damaged_table([np.array(curves)], list(DAMAGE), each=40, seed=3)


def test_a_fit_without_a_caution_is_near_the_truth(damaged):
    table, truth = damaged
    # Other widths would only compile more.
    widest = table.groupby(["population", "year"])["width"].transform("max")
    rows = judged(table[widest.isin([1, 5])], truth, models=["hadwiger", "fgsn"])
    assert rows["wrong"].sum() > 150 and rows["cautioned"][rows["wrong"]].mean() > 0.97
    assert rows.query("population in ['whole', 'grouped']")["cautioned"].mean() < 0.1

    # Seven noisy rates with no births can pass for a sound schedule.
    trusted = rows[~rows["cautioned"] & (rows["population"] != "few births, grouped, rates alone")]
    assert len(trusted) > 250
    for name, slack in (("tfr", 0.08 * trusted["true_tfr"]), ("mean_age", 1.0)):
        error = (trusted[name] - trusted[f"true_{name}"]).abs()
        assert (error < slack + 3 * trusted[f"{name}_se"]).all(), name


def test_graduation_keeps_every_group_and_stays_near_the_truth(damaged):
    table, truth = damaged
    assert graduation_errors(table).max() < 1e-12
    single = fj.graduate(table[table["population"] == "grouped"])
    sums = single.assign(moment=(single["age"] + 0.5) * single["rate"])
    sums = sums.groupby(["population", "year"], as_index=False)[["rate", "moment"]].sum()
    sums = sums.merge(truth)
    assert (sums["moment"] / sums["rate"] - sums["true_mean_age"]).abs().max() < 0.3


def test_cautions_on_the_human_fertility_database(shared):
    rates = fj.read(shared("data/hfd-2018/asfrRR.txt"), years=(1990, 2016))
    fits = fit(rates, ["hadwiger_mixture", "pk3", "fgsn"])
    cautioned = (fits.summary["caution"] != "").to_numpy().reshape(-1, 3)
    assert cautioned[:, :2].mean(0).max() < 0.03
    late = fits.predict([50, 55], models="fgsn")["rate"].to_numpy().reshape(-1, 2)
    rises = (late[:, 1] > late[:, 0]) & (late[:, 1] > 0.001)
    assert rises.sum() > 30 and cautioned[rises, 2].all() and cautioned[~rises, 2].mean() < 0.01
