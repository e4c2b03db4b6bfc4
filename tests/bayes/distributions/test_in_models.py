"""The five distributions under `jit` and `grad`, and as sites of NumPyro's models."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro import handlers, sample
from numpyro.contrib.control_flow import scan
from numpyro.distributions import biject_to
from numpyro.infer import MCMC, NUTS
from numpyro.infer.util import log_density, potential_energy
from scipy import integrate, special, stats

from fertjax.bayes import FGSN, SkewNormal, TruncatedNormal, TruncatedSkewNormal, UnifiedSkewNormal
from tests.compiling import jit

pytestmark = pytest.mark.usefixtures("x64")

INF = np.inf
LOW, HIGH = np.array([-INF, 0, -INF, -1]), np.array([INF, INF, 2, 3])


def cut(law, low, high):
    return lambda x: law.logpdf(x) - np.log(law.cdf(high) - law.cdf(low))


def fgsn(x, xi):
    z = (x - xi) / 2
    return stats.norm.logpdf(z) + stats.norm.logcdf(z - 0.3 * z**3)


# Each family as a function of its location: ours, and the log density from SciPy.
FAMILIES = {
    "skew": (lambda a: SkewNormal(a, 2.0, 3), lambda a: stats.skewnorm(3, a, 2).logpdf),
    "fgsn": (lambda a: FGSN(a, 2.0, 1, -0.3), lambda a: lambda x: fgsn(x, a)),
    "cut normal": (
        lambda a: TruncatedNormal(a, 2.0, low=0.0),
        lambda a: cut(stats.norm(a, 2), 0, INF),
    ),
    "cut skew": (
        lambda a: TruncatedSkewNormal(a, 2.0, 3, low=0, high=9.0),
        lambda a: cut(stats.skewnorm(3, a, 2), 0, 9),
    ),
    "sun": (
        lambda a: UnifiedSkewNormal(a, 2.0, [0.6], [0]),
        lambda a: stats.skewnorm(0.75, a, 2).logpdf,
    ),
}


def differences(function, point, step=1e-5):
    """Central differences in each coordinate, along the last axis."""
    moves = step * np.eye(len(point))
    return np.stack([function(point + h) - function(point - h) for h in moves], -1) / (2 * step)


@pytest.mark.parametrize("family", FAMILIES)
def test_plain_observations_meet_traced_parameters(family):
    ours, theirs = FAMILIES[family]
    ages = [1.5, 2.0, 4.0]
    forms = [1.5, 2, ages, np.array(ages), np.array([2, 4]), np.float32(ages), pd.Series(ages)]

    def densities(a):
        law = ours(a)
        hidden = law.mask(np.array([True, False])).log_prob(np.array([1.5, np.nan]))
        return jnp.hstack([*(law.log_prob(each) for each in forms), hidden.sum()])

    def expected(a):
        return theirs(a[0])(np.hstack([*forms, 1.5]))

    value, slope = jit(lambda a: jax.jvp(densities, (a,), (1.0,)))(1.0)
    np.testing.assert_allclose(value, expected([1.0]), rtol=1e-8)
    np.testing.assert_allclose(slope, differences(expected, np.ones(1))[:, 0], atol=1e-6)


def test_nuts_with_a_truncated_skew_normal_and_numpy_observations():
    ages = np.array([17.0, 19.5, 22, 23, 26, 27.5, 31, 38])

    def model():
        xi = sample("xi", TruncatedNormal(18, 4, low=np.float64(0), high=np.float64(INF)))
        sample("ages", TruncatedSkewNormal(xi, 9, 3, low=15, high=45), obs=ages)

    @jit
    def run(key):
        chain = MCMC(NUTS(model), num_warmup=200, num_samples=2000, progress_bar=False)
        chain.run(key)
        return chain.get_samples()["xi"]

    xi = np.linspace(0, 35, 701)
    likelihood = cut(stats.skewnorm(3, xi, 9), 15, 45)(ages[:, None]).sum(0)
    weight = special.softmax(likelihood + stats.norm.logpdf(xi, 18, 4))
    found, mean = np.asarray(run(jax.random.key(0))), weight @ xi
    assert found.mean() == pytest.approx(mean, abs=0.25)
    assert found.std() == pytest.approx(np.sqrt(weight @ (xi - mean) ** 2), rel=0.1)


@pytest.mark.parametrize(
    "law",
    [
        lambda low, high: TruncatedNormal(1, 2, low=low, high=high),
        lambda low, high: TruncatedSkewNormal(1, 2, -2, low=low, high=high),
    ],
)
def test_a_latent_site_may_have_any_mix_of_infinite_bounds(law):
    def energy(x, low, high):
        return potential_energy(lambda: sample("x", law(low, high)), (), {}, {"x": x})

    @jit  # The bounds are traced, so nothing can branch on them.
    def along(x, low, high):
        values, slopes = jax.vmap(
            jax.vmap(jax.value_and_grad(energy, (0, 1, 2)), (0, None, None)), (None, 0, 0)
        )(x, low, high)
        forward = biject_to(law(low, high).support)
        return values, slopes, forward.inv(forward(x[:, None]))

    x = np.linspace(-20, 20, 4001)
    values, slopes, back = along(x, LOW, HIGH)
    np.testing.assert_allclose(integrate.simpson(np.exp(-values), x=x), 1, atol=1e-7)
    np.testing.assert_allclose(back, np.tile(x[:, None], 4), atol=1e-5)
    assert np.isfinite(slopes).all()
    near = np.abs(x) < 2
    expected = np.gradient(values, x, axis=1)[:, near]
    np.testing.assert_allclose(slopes[0][:, near], expected, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("law", "point"),
    [
        (lambda p: SkewNormal(p[0], p[1], p[2]), [1, 2, 4.0]),
        (lambda p: TruncatedNormal(p[0], p[1], low=LOW + p[2], high=HIGH + p[3]), [90, 2, 0, 0.0]),
        (
            lambda p: TruncatedSkewNormal(*p[:3], low=LOW + p[3], high=HIGH + p[4]),
            [6, 2, 3, 0, 0.0],
        ),
    ],
)
def test_reverse_gradients_pass_through_quantiles_and_probabilities(law, point):
    q, x = np.array([0, 1e-4, 0.3, 0.99, 1]), np.array([-INF, -5, 1.9, 2.95, 89, INF])

    def everything(p):
        inner = np.array([0, 1e-3, 1, 1, 0]) * p[-1]
        quantiles = law(p).icdf((q + inner)[:, None])
        # The user's own mask must be enough to keep an infinite end out of the gradient.
        quantiles = jnp.where(jnp.isinf(quantiles), 0, quantiles)
        return jnp.vstack([quantiles, law(p).cdf(x[:, None])])

    both = jit(lambda p: (everything(p), jax.jacrev(everything)(p)))
    point = np.array([*point, 0])
    expected = differences(lambda p: both(p)[0], point)
    np.testing.assert_allclose(both(point)[1], expected, rtol=1e-4, atol=1e-5)


def test_draws_of_the_unified_skew_normal_have_gradients():
    # With one factor, the mean is Δ φ(γ)/Φ(γ).
    def mean(p):
        return UnifiedSkewNormal(0, 1, p[:1], p[1:]).sample(jax.random.key(0), (2000,)).mean()

    point = np.array([0.7, -0.4])
    expected = differences(lambda p: p[0] * stats.norm.pdf(p[1]) / stats.norm.cdf(p[1]), point)
    np.testing.assert_allclose(jit(jax.grad(mean))(point), expected, atol=0.06)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_batch_of_sites_inside_scan(family):
    ours, theirs = FAMILIES[family]
    ages, start = np.array([[1.0, 2], [3, 4], [2, 5]]), np.array([0.5, 1])

    def model():
        scan(lambda last, now: (sample("x", ours(last), obs=now), None), start, ages)

    found = jit(lambda: log_density(handlers.seed(model, 0), (), {}, {})[0])()
    assert found == pytest.approx(theirs(np.vstack([start, ages[:-1]]))(ages).sum())
