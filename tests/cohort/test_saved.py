"""Saving, loading and the command line."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fertjax as fj
from fertjax.cohort.models import kernels

SAVED = Path(__file__).parent.parent / "saved" / "v1"


@pytest.fixture
def file(simulated, tmp_path):
    simulated.to_csv(tmp_path / "input.csv", index=False)
    return tmp_path / "input.csv"


@pytest.mark.parametrize("method", ["schmertmann", "blend"])
def test_a_loaded_forecast_compares_and_draws_like_the_first(north, tmp_path, method):
    result = fj.forecast(north.assign(population="=1+1").query("year > 1982"), method=method)
    result.save(tmp_path)
    loaded = fj.load(tmp_path)
    for name in ("cohorts", "rates", "periods", "differences"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name))
    pd.testing.assert_frame_equal(loaded.compare(), result.differences)
    assert_array_equal(loaded.sample(5, seed=3), result.sample(5, seed=3))
    assert repr(loaded) == repr(result) and "=1+1" in repr(loaded)


def test_calibrate_then_forecast(cli, file, tmp_path, simulated, own_prior):
    prior, out = tmp_path / "prior.json", tmp_path / "out"
    assert cli("calibrate", file, "--out", prior).exit_code == 0
    options = [
        "--year",
        2010,
        "--prior",
        prior,
        "--compare",
        "1960:1990",
        "--draws",
        4,
        "--seed",
        2,
    ]
    run = cli("forecast", file, *options, "--out", out)
    assert run.exit_code == 0 and "Simulated North" in run.stdout
    expected = fj.forecast(simulated, year=2010, prior=own_prior)
    assert_allclose(pd.read_csv(out / "cohorts.csv")["cfr"], expected.cohorts["cfr"])
    assert {"population", "cohort", "age", "rate", "sd", "observed"} <= set(
        pd.read_csv(out / "rates.csv")
    )
    assert_allclose(
        pd.read_csv(out / "differences.csv")["sd"], expected.compare((1960, 1990))["sd"]
    )
    assert_allclose(np.load(out / "draws.npy"), expected.sample(4, seed=2), atol=1e-8)


@pytest.mark.skipif("JAX_COMPILATION_CACHE_DIR" in os.environ, reason="JAX's own cache is in use")
def test_a_second_process_forecasts_from_the_compilation_cache(cli, file, tmp_path, monkeypatch):
    monkeypatch.setattr(kernels._posterior_moments, "_compiled", {})
    assert cli("forecast", file, "--out", tmp_path / "first").exit_code == 0
    without_compiling = (
        "import runpy; from fertjax.runtime.kernels import Kernel; del Kernel._compile; "
        "runpy.run_module('fertjax', run_name='__main__')"
    )
    words = ["-c", without_compiling, "forecast", file, "--out", tmp_path / "second"]
    subprocess.run([sys.executable, *words], check=True, capture_output=True)
    first, second = (fj.load(tmp_path / out).rates for out in ("first", "second"))
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_backtest_command(cli, file, tmp_path):
    options = ["--year", 1985, "--year", 1990, "--method", "blend", "--quiet"]
    run = cli("backtest", file, *options, "--out", tmp_path / "out")
    assert (run.exit_code, run.stdout, run.stderr) == (0, "", "")
    assert set(pd.read_csv(tmp_path / "out/errors.csv")["year"]) == {1985, 1990}
    assert pd.read_csv(tmp_path / "out/scores.csv")["forecasts"].tolist() == [40] * 4 + [160]


@pytest.mark.parametrize(
    "words",
    [["calibrate", "--year", 1960], ["forecast", "--method", "x"], ["backtest", "--year", 2030]],
)
def test_unusable_options_exit_2_and_write_nothing(cli, file, tmp_path, words):
    run = cli(words[0], file, *words[1:], "--out", tmp_path / "out")
    assert run.exit_code == 2 and "Error:" in run.stderr and not (tmp_path / "out").exists()


def test_a_prior_never_replaces_its_data(cli, file):
    before = file.read_bytes()
    assert cli("calibrate", file, "--out", file).exit_code == 2
    assert file.read_bytes() == before


def test_a_prior_of_format_1_still_forecasts(north):
    prior = fj.load(SAVED / "prior.json")
    assert_allclose(prior.weights["weight"].iloc[[0, -1]], [0.8474608774, 0.6102810268])
    assert prior.error_scales["blend"] == pytest.approx(0.3313672601)
    assert "24 cohorts at ages 20 to 31" in repr(prior)
    assert set(fj.forecast(north, prior=SAVED / "prior.json").cohorts["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("folder", "last"),
    [("forecast", [0.7922705576, 0.0805326821]), ("forecast-blend", [0.9333863495, 0.0846906890])],
)
def test_a_forecast_of_format_1_still_compares(folder, last):
    saved = fj.load(SAVED / folder)
    assert_allclose(saved.cohorts[["cfr", "sd"]].iloc[-1], last)
    assert saved.draws.shape == (1, 2, 24, 12)
    pd.testing.assert_frame_equal(saved.compare(), saved.differences)


@pytest.mark.parametrize(
    ("folder", "last"),
    [
        ("forecast-small", [1.0751743923, 0.1854265871]),
        ("forecast-small-blend", [1.1365646562, 0.1634625111]),
    ],
)
def test_a_saved_forecast_keeps_its_older_cohorts_drift_and_noise(folder, last):
    saved = fj.load(SAVED.with_name("v2") / folder)
    assert_allclose(saved.cohorts[["cfr", "sd"]].iloc[-1], last)
    pd.testing.assert_frame_equal(saved.compare(), saved.differences)


def test_a_backtest_of_format_1_still_opens():
    saved = fj.load(SAVED / "backtest")
    assert_allclose(saved.headline()["mape"], [4.708, 1.882])
    assert len(saved.errors) == 32 and "as of 2000" in repr(saved)
