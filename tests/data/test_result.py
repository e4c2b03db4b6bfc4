import dataclasses

import pytest

import fertjax as fj


@pytest.mark.parametrize("name", ["fits", "posterior", "forecast", "backtest", "prior.json"])
def test_a_notebook_shows_a_result_as_a_table(request, name):
    result = fj.load(request.config.rootpath / "tests/saved/v1" / name)
    html = result._repr_html_()
    assert "<table" in html and all(f"<th>{each}</th>" in html for each in result._main_table())


def test_labels_stay_text_in_a_notebook(request):
    ahead = fj.load(request.config.rootpath / "tests/saved/v1/forecast")
    renamed = dataclasses.replace(ahead, cohorts=ahead.cohorts.assign(population="<b>A&B</b>"))
    assert "<td>&lt;b&gt;A&amp;B&lt;/b&gt;</td>" in renamed._repr_html_()
