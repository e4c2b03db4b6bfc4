import numpy as np
import pytest
from scipy.signal import lfilter

from fertjax.bayes.diagnostics import describe
from fertjax.bayes.summary import lack_of_fit


@pytest.mark.parametrize(("chains", "length"), [(4, 1000), (2, 301), (3, 12)])
def test_diagnostics_are_those_of_arviz(arviz, chains, length):
    random = np.random.default_rng(length)
    noise = random.standard_normal((8, chains, length))
    draws = np.array(
        [
            lfilter([1], [1, -r], each)
            for r, each in zip([0, 0.5, 0.98, -0.6, 0, 0, 0, 0], noise, strict=True)
        ]
    )
    draws[4] = draws[4].round(1)  # ties
    draws[5, 0] *= 4  # one chain wider
    draws[6, 0] += 2  # one chain astray
    draws[7, 0, 0] = -1e13  # so that the rest differ in their last bits only
    found = describe(draws, 0.8, np.arcsinh(draws))
    for row, each in zip(found.reshape(16, 6), [*draws, *np.arcsinh(draws)], strict=True):
        expected = [each.mean(), each.std(ddof=1), *np.quantile(each, [0.1, 0.9])]
        expected += [arviz.ess(each, method="bulk"), arviz.rhat(each, method="rank")]
        np.testing.assert_allclose(row, expected, rtol=1e-9)


def test_chains_that_never_move_or_hold_nan_have_no_diagnostics():
    draws = np.random.default_rng(0).standard_normal((4, 2, 50))
    draws[0], draws[1], draws[2, 0, 3] = 1, [[1], [2]], np.nan
    found = describe(draws, 0.9)[0]
    assert np.isnan(found[:3, 4:]).all()
    assert np.isfinite(found[3]).all()


def test_misfit_is_the_share_of_births_at_the_wrong_age():
    figures = lack_of_fit(np.array([10.0, 30, 20, 20, 20]), np.array([20.0, 15, 20, 20, 20]), 5.0)
    assert figures["misfit"] == pytest.approx(0.15)
    assert figures["dispersion"] == pytest.approx(10 * np.log(0.5) + 30 * np.log(2))
