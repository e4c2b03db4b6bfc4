import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from fertjax.cohort.schmertmann import weights
from tests.cohort import dense


def history(table, born=range(1900, 1950), **options):
    return np.array([dense.surface(g, born, **options) for _, g in table.groupby("population")])


def test_penalties_and_weights_match_the_oracle(simulated, own_prior):
    basis, shape, variances = dense.learn(history(simulated))
    found = own_prior.penalties()
    assert_allclose(np.abs(found.basis.T @ basis), np.eye(3), atol=1e-9)
    assert_allclose(found.shape, shape, atol=1e-7 * shape.max())
    assert_allclose(found.variances, variances, rtol=1e-10)
    traces = dense.traces(dense.penalties(shape, variances, 40), own_prior.weights["weight"], 153)
    assert_allclose(traces, np.repeat([27, 30], [30, 60]), rtol=0, atol=1e-6)


def test_iterations_run_from_one_to_the_weights(own_prior):
    steps = own_prior.iterations.pivot(index="iteration", columns=["penalty", "position"])["weight"]
    assert (steps.iloc[0] == 1).all()
    assert_allclose(steps.iloc[-1], own_prior.weights["weight"])
    assert len(steps) < 30


def test_ages_cohorts_components_and_history_are_options(simulated):
    ages, born = range(20, 32), range(1930, 1970)
    options = {"ages": "20:31", "cohorts": 24, "components": 2, "history": (1930, 1969)}
    prior = fj.calibrate(simulated, methods="schmertmann", **options)
    _, shape, variances = dense.learn(history(simulated, born, ages=ages), 2)
    parts = dense.penalties(shape, variances, 24)
    traces = dense.traces(parts, prior.weights["weight"], 5 * 12 + 2)
    assert_allclose(traces, np.repeat([10, 14], [14, 24]), rtol=0, atol=1e-6)
    ahead = fj.forecast(simulated, prior=prior, population="Simulated North")
    assert ahead.rates["age"].unique().tolist() == list(ages)
    assert ahead.cohorts["cohort"].tolist() == list(range(1977, 2001))


@pytest.mark.parametrize("seed", range(6))
def test_weights_converge_on_scant_or_odd_histories(simulated, seed):
    random = np.random.default_rng(seed)
    name = simulated["population"].unique()[seed % 4]
    table = simulated[simulated["population"] == name].drop(columns=["births", "exposure"])
    noise = random.lognormal(0, [0, 0.001, 0.3][seed % 3], len(table))
    prior = fj.calibrate(table.assign(rate=table["rate"] * noise), history=(1925, 1956 + seed))
    assert_allclose(prior.weights["trace"], prior.weights["target"], rtol=0, atol=1e-6)


def test_weights_that_stop_short_are_a_warning(simulated, monkeypatch):
    monkeypatch.setattr(weights, "MOST_STEPS", 3)
    with pytest.warns(fj.FertjaxWarning, match="did not converge"):
        assert fj.calibrate(simulated).warnings


def test_year_hides_later_data(simulated):
    cut, short = fj.calibrate(simulated, year=1985), fj.calibrate(simulated.query("year <= 1985"))
    pd.testing.assert_frame_equal(cut.weights, short.weights)
    assert cut.error_scales == short.error_scales


def test_only_totals_of_birth_orders_are_pooled(simulated, own_prior):
    rates = simulated.drop(columns="births")
    both = pd.concat([rates.assign(order="total"), rates.assign(order="1", rate=rates["rate"] / 2)])
    assert_allclose(fj.calibrate(both).weights["weight"], own_prior.weights["weight"])


def test_too_little_history_is_a_clear_error(north):
    with pytest.raises(fj.InputError, match=r"too little history.*30 cohorts.*have 25"):
        fj.calibrate(north)


def test_a_history_that_never_changes_is_a_clear_error(north):
    still = north.assign(rate=north.groupby("age")["rate"].transform("mean"))
    with pytest.raises(fj.InputError, match="too much alike"):
        fj.calibrate(still, history=(1925, 1975))


@pytest.mark.parametrize(
    "option",
    [{"ages": "44:15"}, {"ages": "young"}, {"cohorts": 12}, {"components": 0}, {"year": 1990.5}],
)
def test_bad_options_are_named(north, option):
    with pytest.raises(fj.InputError, match=next(iter(option))):
        fj.calibrate(north, **option)
