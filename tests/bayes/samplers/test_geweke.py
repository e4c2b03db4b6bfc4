"""Geweke's (2004) joint-distribution test: if data drawn from the parameters alternate with a
correct sweep, the parameters keep their prior law. Chains are independent, so the tests are exact.
"""

import jax
import numpy as np
import pytest
from scipy import special, stats

from fertjax.bayes.density import Target
from fertjax.bayes.priors import Hyperparameters
from fertjax.bayes.samplers import gibbs
from fertjax.bayes.samplers.blocks import QUICK_TO_COMPILE
from fertjax.runtime.kernels import kernel

PRIOR = Hyperparameters(xi0=25, kappa=0.5, a=5, b=100, alpha0=0.5, psi0=2.5, lambda0=1.5)
CHAINS, SWEEPS, BIRTHS = 2000, 10, 6
EDGES = np.array([-200.0, 15, 20, 24, 25, 30, 38, 250])


def observe(ages, model):
    """The edges and counts that stand for these ages."""
    if model == "grouped":
        counts = np.diff((ages[..., None] < EDGES).sum(1), axis=1)
        return np.tile(EDGES, (CHAINS, 1)), counts.astype(float)
    edges = np.zeros((CHAINS, BIRTHS + 1))
    for index in range(BIRTHS):  # One class to a birth, with its age as the midpoint.
        edges[:, index + 1] = 2 * ages[:, index] - edges[:, index]
    return edges, np.ones((CHAINS, BIRTHS))


def skew_cdf(z, alpha):
    return special.ndtr(z) - 2 * special.owens_t(z, alpha)


def lowest_p_value(model):
    @kernel(**QUICK_TO_COMPILE)
    @jax.vmap
    def sweep(parameters, stream, gamma, edges, births):
        target = Target(edges, births, None, None, None, None, PRIOR)
        return gibbs.sweep(parameters, stream, gamma, target, gibbs.list_births(target, 8), model)

    random = np.random.default_rng(1)
    omega = np.sqrt(PRIOR.b / random.gamma(PRIOR.a, size=CHAINS))
    xi = random.normal(PRIOR.xi0, np.sqrt(PRIOR.kappa) * omega)
    alpha = stats.skewnorm.rvs(PRIOR.lambda0, PRIOR.alpha0, PRIOR.psi0, CHAINS, random_state=random)
    shape = gibbs.scale_shape(Target(None, np.ones(BIRTHS), None, None, None, None, PRIOR))
    for _ in range(SWEEPS):
        ages = stats.skewnorm.rvs(alpha, xi, omega, (BIRTHS, CHAINS), random_state=random).T
        noise = random.integers(2**64, size=CHAINS, dtype=np.uint64), random.gamma(shape, 1, CHAINS)
        was = np.transpose([xi, omega, alpha])
        xi, omega, alpha = np.transpose(sweep(was, *noise, *observe(ages, model)))

    # The last is about the joint law: the data must be plausible under the new parameters.
    low = high = ages[:, 0]
    if model == "grouped":
        low, high = (EDGES[np.searchsorted(EDGES, ages[:, 0]) - side] for side in (1, 0))
    low, high = (skew_cdf((end - xi) / omega, alpha) for end in (low, high))
    uniforms = [
        stats.invgamma.cdf(omega**2, PRIOR.a, scale=PRIOR.b),
        stats.norm.cdf(xi, PRIOR.xi0, np.sqrt(PRIOR.kappa) * omega),
        skew_cdf((alpha - PRIOR.alpha0) / PRIOR.psi0, PRIOR.lambda0),
        low + random.random(CHAINS) * (high - low),
    ]
    assert (np.transpose([xi, omega, alpha]) != was).all()
    return min(stats.kstest(each, "uniform").pvalue for each in uniforms)


def test_ages_within_a_class_follow_the_cut_skew_normal(x64):
    # Beside so steep a rise, rejection gives up on some classes and inversion takes over.
    edges, parameters = np.array([17.0, 18.3, 19, 30, 31]), np.array([18.0, 10, 80])
    target = Target(edges, np.full(4, 4000.0), None, None, None, None, PRIOR)
    draw = kernel(**QUICK_TO_COMPILE)(
        lambda stream, now, one: gibbs.draw_ages(stream, now, one, gibbs.list_births(one, 4000))
    )
    ages = np.asarray(draw(np.uint64(1), parameters, target)).reshape(4, 4, -1)
    ends = skew_cdf((edges - 18) / 10, 80)
    for index in range(4):
        u = (skew_cdf((ages[:, index] - 18) / 10, 80) - ends[index]) / np.diff(ends)[index]
        assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001


@pytest.mark.parametrize("model", ["continuous", "grouped"])
def test_the_sweep_keeps_the_joint_distribution(x64, model):
    assert lowest_p_value(model) > 0.001


@pytest.mark.parametrize("model", ["continuous", "grouped"])
def test_the_sweep_as_the_thesis_prints_it_does_not(x64, monkeypatch, model):
    right = gibbs.location_and_scale
    monkeypatch.setattr(gibbs, "location_and_scale", lambda r, eta, *rest: right(r, 0 * eta, *rest))
    monkeypatch.setattr(gibbs, "scale_shape", lambda t: t.prior.a + (t.births.sum() + 1) / 2)
    assert lowest_p_value(model) < 1e-9
