"""Posteriors that are far from normal given α, for which the proposal needs quadrature."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.bayes.quadrature import posterior_moments, weights_on_a_grid
from tests.bayes.schedules import schedule

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")

GROUPS = {"width": 5, "ages": (15, 50)}


def assert_near_quadrature(table, model, prior, side):
    summary = fj.sample(table, model=model, prior=prior, draws=10_000).summary
    summary, expected = summary.set_index("parameter"), posterior_moments(table, model, prior, side)
    assert set(summary["status"]) == {"ok"}
    for name in ("xi", "omega", "alpha"):
        (mean, sd), row = expected[name], summary.loc[name]
        assert row["mean"] == pytest.approx(mean, abs=0.05 * sd)
        assert row["sd"] == pytest.approx(sd, rel=0.05)
    return summary


@pytest.mark.parametrize(
    ("model", "prior", "shape", "births"),
    [
        ("poisson", "weak", "skewed", 14),
        ("grouped", "weak", "negative", 8),
        ("continuous", "griggio", "cliff", 25),
    ],
)
def test_a_handful_of_births(model, prior, shape, births):
    summary = assert_near_quadrature(schedule(shape, births, **GROUPS), model, prior, side=31)
    assert summary["ess"].min() > 10_000


def test_a_second_mode_given_the_shape_is_found():
    # The curve either rises just before the second group, or is the far tail of a much wider one.
    columns = {"age": np.arange(10, 50, 5), "width": 5, "births": [1, 15, 17, 10, 5, 3, 1, 0]}
    women = np.linspace(300, 150, 8)
    table = pd.DataFrame({"population": "A", "year": 2000, "exposure": women} | columns)
    xi = np.append(10 - np.geomspace(600, 0.5, 40), np.linspace(10, 20, 61))
    grid = (xi, np.geomspace(15, 300, 20), np.arange(3.15, 7.2, 0.3))
    weight = weights_on_a_grid(*grid, table, "poisson", "griggio").sum((1, 2))
    draws = fj.sample(table, prior="griggio", draws=25_000).draws
    found, mean = draws["xi"][np.arcsinh(draws["alpha"]) > 3], weight @ xi
    assert (found < 9.75).mean() == pytest.approx(weight[:40].sum(), rel=0.15)
    assert found.std() == pytest.approx(np.sqrt(weight @ (xi - mean) ** 2), rel=0.1)


@pytest.mark.parametrize("model", ["continuous", "grouped"])
def test_three_million_births_in_one_age_group(model):
    table = schedule("spike", 3_000_000, **GROUPS)
    assert table["births"].max() == 3_000_000
    omega = assert_near_quadrature(table, model, "weak", side=25).loc["omega"]
    if model == "continuous":
        # The births have no spread, so ω² is inverse gamma with a shape of about n/2.
        assert omega["sd"] / omega["mean"] == pytest.approx(6e6**-0.5, rel=0.03)
