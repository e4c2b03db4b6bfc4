"""The array layer against the dense oracle."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from fertjax.cohort import penalties, posterior
from fertjax.cohort.models import kernels
from fertjax.cohort.schmertmann.banded import CPU_OPTIONS
from fertjax.runtime import devices
from fertjax.runtime.kernels import kernel
from tests.cohort import dense

pytestmark = pytest.mark.usefixtures("x64")

BORN = range(1956, 1996)
# Each function here runs once or twice, so optimising it would take far longer than it saves.
quickly = kernel(**CPU_OPTIONS, xla_backend_optimization_level=0)


def small_case(seed, ages=6, cohorts=21):
    """Random penalties, weights, rates and gaps."""
    random = np.random.default_rng(seed)
    learnt = penalties.Penalties(*dense.learn(random.uniform(0, 0.2, (3, 20, ages)), 2))
    weights = random.uniform(0.05, 2, cohorts - 10 + 2 * ages)
    rates = random.uniform(0, 0.2, (cohorts, ages))
    rates[5:][random.random((cohorts - 5, ages)) < 0.4] = np.nan
    rates[0, 0] = 0
    prior = dense.precision(dense.penalties(*learnt[1:], cohorts), weights)
    return learnt, weights, prior, rates, random.uniform(10, 1e5, rates.shape)


@quickly
def all_moments(learnt, weights, rates, women):
    return posterior.moments(penalties.precision(learnt, weights), rates, women, len(rates) - 1)


def check_moments(found, mean, covariance):
    cohorts, ages = mean.shape
    assert_allclose(found.mean, mean, rtol=0, atol=1e-8)
    assert_allclose(found.variance, np.einsum("caca->ca", covariance), rtol=1e-8)
    sums = covariance.sum(axis=(1, 3))
    for lag in range(cohorts):
        expected = np.diagonal(sums, lag)
        assert_allclose(found.cfr_covariance[: cohorts - lag, lag], expected, 1e-8, 1e-13)
    age = np.arange(ages)
    for first in range(cohorts - ages + 1):
        cohort = first + age[::-1]
        expected = covariance[cohort, age][:, cohort, age].sum()
        assert_allclose(found.tfr_variance[first], expected, rtol=1e-8)


def test_traces_match_the_pseudo_inverse_at_equal_weights(dense_parts):
    found, _ = quickly(penalties.traces)(fj.Prior.shipped().penalties(), np.ones(90))
    assert_allclose(found, dense.traces(dense_parts, np.ones(90), 153), rtol=1e-8)
    assert found.sum() == pytest.approx(1047, abs=1e-6)


def test_posterior_matches_the_dense_inverse_at_equal_weights(north, dense_parts):
    rates, women = (dense.surface(north, BORN, column=c, until=1997) for c in ("rate", "exposure"))
    rates[:5], women[:5] = rates[0, 10], 1000
    rates[7, 3:9] = rates[20] = np.nan
    found = all_moments(fj.Prior.shipped().penalties(), np.ones(90), rates, women)
    check_moments(found, *dense.posterior(dense.precision(dense_parts, np.ones(90)), rates, women))


@pytest.mark.parametrize("seed", range(5))
def test_any_weights_and_gaps_match_the_dense_inverse(seed):
    learnt, weights, prior, rates, women = small_case(seed)
    check_moments(all_moments(learnt, weights, rates, women), *dense.posterior(prior, rates, women))


def test_the_wide_path_of_a_gpu_matches_the_dense_inverse(monkeypatch):
    monkeypatch.setattr(devices, "platform", lambda: "gpu")
    learnt, weights, prior, rates, women = small_case(3)
    cells = (np.stack([rates / 2, rates]), np.stack([women, women]))
    wide = quickly(partial(kernels._posterior_moments.function, reach=len(rates) - 1))
    # A CPU would skip these rows as padding.
    found = wide((np.zeros(2, bool), cells), learnt, weights)
    check_moments(jax.tree.map(lambda x: x[1], found), *dense.posterior(prior, rates, women))


def test_draws_have_exactly_the_posterior_covariance():
    learnt, weights, prior, rates, women = small_case(0)
    mean, covariance = dense.posterior(prior, rates, women)
    units = np.eye(rates.size).reshape(-1, *rates.shape)
    band = quickly(penalties.precision)(learnt, weights)
    root = np.asarray(quickly(posterior.draw)(band, rates, women, units)) - mean
    assert_allclose(np.einsum("nca,ndb->cadb", root, root), covariance, atol=1e-10)


def test_traces_are_the_gradient_of_the_log_determinant():
    learnt, weights, *_ = small_case(1)
    both = jax.grad(lambda w: penalties.traces(learnt, w)[::-1], has_aux=True)
    assert_allclose(*quickly(both)(weights), rtol=1e-8)


def test_the_posterior_can_be_differentiated_through_gaps():
    learnt, weights, _, rates, women = small_case(2)

    def last_cfr(scale):
        found = all_moments(learnt, weights * scale, rates, women)
        return found.mean[-1].sum() + found.cfr_covariance[-1, 0]

    slope = float(last_cfr(1 + 1e-5) - last_cfr(1 - 1e-5)) / 2e-5
    assert_allclose(quickly(jax.grad(last_cfr))(np.float64(1)), slope, rtol=1e-5)
