import os
import subprocess
import sys

import pandas as pd
import pytest

import fertjax as fj
from fertjax.curves import MODELS


@pytest.fixture
def file(tmp_path):
    fj.example().query("year >= 2018").to_csv(tmp_path / "rates.csv", index=False)
    return tmp_path / "rates.csv"


def test_fit_writes_its_tables_and_ranks_the_models(cli, file, tmp_path):
    options = ["--population", "Simulated North", "--years", "2019:2020", "--out", tmp_path / "out"]
    run = cli("fit", file, "--model", "gompertz", "--model", "hadwiger", "--stable-paths", *options)
    assert run.exit_code == 0 and "jumps before" in run.stdout
    ranking = run.stdout.split("the best first")[1]
    assert ranking.index("hadwiger") < ranking.index("gompertz")
    fits, parameters = (
        pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("fits", "parameters")
    )
    keys = {"population", "year", "model"}
    assert keys | {"status", "ssr", "tfr", "mean_age", "sd_age", "skewness"} <= set(fits)
    assert keys | {"parameter", "estimate", "std_error"} <= set(parameters)
    assert (len(fits), len(parameters)) == (4, 12)

    again = cli(
        "fit", file, "--model", "gompertz", "--quiet", "--seed", 1, "--level", 0.5, *options
    )
    assert (again.exit_code, again.stdout, again.stderr) == (0, "", "")
    assert not (tmp_path / "out/paths.csv").exists() and len(fj.load(tmp_path / "out").summary) == 2


def test_a_saved_result_keeps_the_notices_from_reading_its_file(cli, tmp_path):
    rates = fj.example().query("year == 2018")[["population", "year", "age", "rate"]]
    rates.assign(rate=1000 * rates["rate"]).to_csv(tmp_path / "in.csv", index=False)
    run = cli("fit", tmp_path / "in.csv", "--model", "gompertz", "--out", tmp_path)
    notices = fj.load(tmp_path).notices
    assert any("1,000" in text for text in notices) and all(text in run.stderr for text in notices)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "absent.csv"], "absent.csv"),
        (["fit", "rates.csv", "--model", "spline"], "unknown model 'spline'"),
        (["fit", "rates.csv", "--population", "Atlantis"], "Simulated North"),
        (["fit", "rates.csv", "--out", "rates.csv/results"], "is a file, not a folder"),
        (["forecast", "rates.csv", "--out", "."], "would replace this input"),
    ],
)
def test_unusable_input_exits_with_2_and_loses_nothing(cli, file, monkeypatch, words, message):
    monkeypatch.chdir(file.parent)
    before = file.read_bytes()
    run = cli(*words)
    assert run.exit_code == 2 and message in run.stderr
    assert list(file.parent.iterdir()) == [file] and file.read_bytes() == before


def test_models_lists_formula_parameters_and_source(cli):
    text = cli("models").stdout
    for model in MODELS.values():
        assert all(part in text for part in (model.name, model.formula, model.source))
    assert "R 0 to 15, xi 0 to 70, omega 1 to 60, alpha -30 to 30, beta -30 to 30" in text


def test_import_help_models_and_read_start_no_backend_and_change_no_setting(file):
    code = f"""
import sys
from fertjax.cli.app import app
for words in (["--help"], ["fit", "--help"], ["read", {str(file)!r}]):
    app(words, standalone_mode=False)
assert "jax" not in sys.modules
import jax, fertjax
settings = dict(jax.config.values)
app(["models"], standalone_mode=False)
fertjax.fit, fertjax.sample, fertjax.forecast, fertjax.backtest
assert not jax._src.xla_bridge.backends_are_initialized()
assert not {{"numpyro", "optax", "matplotlib"}} & set(sys.modules)
assert all(jax.config.values[name] == value for name, value in settings.items())
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize(
    ("encoding", "words", "shown"),
    [
        ("cp1252", ["models"], "phi(z) Phi(alpha z)"),
        ("ascii", ["forecast", "łódź.csv"], "+/-"),
        ("ascii", ["fit", "--help"], "--stable-paths"),
    ],
)
def test_no_command_fails_on_a_narrow_encoding(tmp_path, encoding, words, shown):
    north = fj.example().query("population == 'Simulated North'")
    north.assign(population="Łódź").to_csv(tmp_path / "łódź.csv", index=False)
    run = subprocess.run(
        [sys.executable, "-m", "fertjax", *words],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": encoding},
        capture_output=True,
    )
    assert run.returncode == 0 and shown in run.stdout.decode(encoding), run.stderr
