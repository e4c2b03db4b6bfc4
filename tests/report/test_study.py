"""The script of the 2010 forecast."""

import runpy
from pathlib import Path

from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fertjax as fj

SCRIPT = Path(__file__).parents[2] / "scripts" / "forecast_2010.py"


def test_singapore_joins_the_database_and_matches_the_paper(shared, tmp_path, monkeypatch):
    # The page draws the same figures as the files.
    monkeypatch.setattr("fertjax.report.drawing.draw_sheet", lambda sheet: Figure())
    study = runpy.run_path(str(SCRIPT))["study"]
    study(shared("data/hfd-2014"), shared("data/national/singapore.csv"), tmp_path, "svg")
    cohorts = fj.load(tmp_path / "forecast.json").cohorts
    singapore = cohorts.query("population == 'Singapore' and cohort % 10 == 0")
    assert_allclose(singapore["cfr"], [1.88, 1.59, 1.44, 1.27], atol=0.03)
    assert cohorts["population"].nunique() == 32
    assert "In full: Singapore" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "figures" / "forecast-Singapore-lexis.svg").exists()
