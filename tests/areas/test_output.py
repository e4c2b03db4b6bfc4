"""The command, the saved form, the figures and the report."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fertjax as fj
from fertjax import report

SAVED = Path(__file__).parent.parent / "saved/v2/smoothed"


def new():
    return Figure().add_subplot()


def test_the_command_writes_what_the_function_gives(cli, table, smoothed, tmp_path):
    table.drop(columns=["rate", "lexis"]).to_csv(tmp_path / "births.csv", index=False)
    options = ["--aggregate", "region", "--draws", 3, "--out", tmp_path / "out"]
    run = cli("smooth", tmp_path / "births.csv", *options)
    assert run.exit_code == 0 and "180 of 180 schedules ok" in run.stderr
    assert smoothed.headline()["population"][0] in run.stdout
    assert {"smoothed.csv", "smoothed-rates.csv"} < {
        file.name for file in (tmp_path / "out").iterdir()
    }
    loaded = fj.load(tmp_path / "out")
    assert list(loaded.rates["upper"]) == pytest.approx(list(smoothed.rates["upper"]))
    assert np.array_equal(loaded.sample(3), loaded.draws)
    assert fj.load(tmp_path / "out/region").summary.equals(loaded.aggregate().summary)


def test_the_command_refuses_rates_alone(cli, table, tmp_path):
    table[["population", "year", "age", "width", "rate"]].to_csv(tmp_path / "a.csv", index=False)
    run = cli("smooth", tmp_path / "a.csv", "--out", tmp_path)
    assert run.exit_code == 2 and "needs births and exposure" in run.stderr


def test_a_result_saved_earlier_still_works():
    saved = fj.load(SAVED)
    tfr = 5 * saved.sample(160).sum(axis=3)
    assert tfr.mean(axis=1).ravel() == pytest.approx(saved.summary["tfr"], rel=0.05)
    assert len(saved.aggregate(draws=20).summary) == 10


def test_figures_show_the_tables(smoothed):
    rates = smoothed.rates.query("population == 'Area 002' and year == 2003")
    raw, line = report.plot_area(smoothed, population="Area 002", year=2003, ax=new()).lines
    assert list(raw.get_ydata()) == list(rates["observed_rate"])
    assert line.get_xydata().tolist() == np.c_[rates["age"] + 2.5, rates["rate"]].tolist()
    own, last = (smoothed.summary.query(q) for q in ("population == 'Area 002'", "year == 2005"))
    for measure in ("tfr", "mean_age"):
        ax = report.plot_area_trend(smoothed, measure, population="Area 002", ax=new())
        assert list(ax.lines[0].get_ydata()) == list(own[measure])
    assert list(report.plot_ranking(smoothed, ax=new()).lines[0].get_ydata()) == sorted(last["tfr"])
    points = report.plot_shrinkage(smoothed, ax=new()).lines[0].get_xydata()
    assert points.tolist() == last[["births", "shrinkage"]].to_numpy().tolist()
    with pytest.raises(fj.InputError, match="no year 1999; it has 2000 to 2005"):
        report.plot_ranking(smoothed, year=1999)


def test_the_report_keeps_names_as_text(smoothed, tmp_path):
    groups = smoothed.aggregate(lambda name: "<b>$a_$" if name < "Area 015" else None, draws=20)
    page = report.write_report([smoothed, groups], tmp_path / "report.html").read_text("utf-8")
    assert "&lt;b&gt;$a_$" in page and "<b>$a_$" not in page
    assert page.count('class="sketch"') == 30 and "Standard deviations learnt" in page
    top = smoothed.headline().iloc[0]
    assert f"to {top['tfr']:.2f} ({top['population']})" in page
