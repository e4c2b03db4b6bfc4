"""Rates by completed age, against the same births counted by age reached."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fertjax as fj


def counted(lexis):
    """One smooth surface over exact age and time, averaged over the cells of a Lexis shape."""
    time, age = np.meshgrid(np.arange(1900, 2011), np.arange(12, 50), indexing="ij")
    u = (np.arange(8) + 0.5) / 8
    t, x = time[..., None, None], age[..., None, None]
    when, exact = {
        "RR": (t + u[:, None], x + u),
        "VV": (t + u[:, None], x + u[:, None] - u),
        "VH": (t + x + u[:, None] + u, x + u),
    }[lexis]
    peak = 27 + 0.04 * (when - 1980)
    rate = 0.14 * np.exp(-0.004 * (when - 1980) - 0.5 * (np.log(exact / peak) / 0.19) ** 2)
    columns = {"cohort" if lexis == "VH" else "year": time, "age": age, "rate": rate.mean((2, 3))}
    return pd.DataFrame({name: each.ravel() for name, each in columns.items()}).assign(lexis=lexis)


@pytest.mark.parametrize("lexis", ["RR", "VH"])
def test_every_shape_gives_the_forecast_of_age_reached(lexis):
    expected, found = (fj.forecast(counted(each), year=2010) for each in ("VV", lexis))
    assert_allclose(found.rates["observed_rate"], expected.rates["observed_rate"], atol=1.5e-4)
    assert_allclose(found.cohorts["cfr"], expected.cohorts["cfr"], atol=0.008)
    assert found.periods["year"].equals(expected.periods["year"])
    assert (found.settings["converted_to"], expected.settings["converted_to"]) == ("VV", None)
    assert any("converted" in each for each in found.notices)
    assert "reached" in fj.report.plot_cohort(found).get_xlabel()


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
def test_a_prior_for_completed_age_gets_completed_ages(own_prior):
    expected, found = (fj.forecast(counted(each), prior=own_prior) for each in ("RR", "VV"))
    assert_allclose(found.rates["observed_rate"], expected.rates["observed_rate"], atol=1.5e-3)
    assert (found.settings["converted_to"], expected.settings["converted_to"]) == ("RR", None)


def test_a_mixed_history_is_pooled_by_age_reached(simulated):
    north = simulated["population"] == "Simulated North"
    mixed = simulated.assign(lexis=simulated["lexis"].mask(north, "VV"))
    priors = [fj.calibrate(table) for table in (mixed, simulated)]
    ages = [
        p.components["age"] @ p.components["component_1"] / p.components["component_1"].sum()
        for p in priors
    ]
    # Three populations in four move up by half a year.
    assert ages[0] - ages[1] == pytest.approx(0.375, abs=0.06)


@pytest.mark.parametrize(("lexis", "most"), [("RR", 0.008), ("VH", 0.01)])
def test_the_database_has_no_bias_in_any_band_of_cohorts(hfd, shared, lexis, most):
    expected = fj.forecast(hfd, year=2010).cohorts
    found = fj.forecast(shared(f"data/hfd-2014/asfr{lexis}.txt"), year=2010).cohorts
    bias = (found["cfr"] - expected["cfr"]).groupby((found["cohort"] - 1956) // 5).mean()
    assert bias.abs().max() < most
