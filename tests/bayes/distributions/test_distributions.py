import itertools
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions, handlers, sample
from numpyro.infer.util import log_density
from scipy import integrate, special, stats

from fertjax.bayes import FGSN, SkewNormal, TruncatedNormal, TruncatedSkewNormal, UnifiedSkewNormal
from fertjax.bayes.samplers.splitmix import fork, uniforms
from fertjax.runtime import special as ours
from fertjax.runtime.devices import enable_x64
from tests.compiling import jit

pytestmark = pytest.mark.usefixtures("x64")

ALPHAS = np.array([-300, -4, -1, -0.2, 0, 0.7, 1, 5, 60.0])
COUNT = 20_000


def draws(distribution, seed=0):
    return np.asarray(
        jit(lambda d, key: d.sample(key, (COUNT,)))(distribution, jax.random.key(seed))
    )


def log_integral(low, high, alpha):
    def density(z):
        return np.log(2) + stats.norm.logpdf(z) + special.log_ndtr(alpha * z)

    z = np.linspace(low, high, 40_001)
    return density(z).max() + np.log(integrate.simpson(np.exp(density(z) - density(z).max()), x=z))


def test_special_functions_match_scipy():
    x = np.linspace(-60, 12, 4001)
    tiny = np.exp(10 * x)
    found = jit(
        lambda x, tiny, tail: (
            ours.log_ndtr(x), ours.log(tiny), ours.upper_quantile(tail), ours.on_circle(x % 1)
        )
    )(x, tiny, special.log_ndtr(-abs(x)))  # fmt: skip
    np.testing.assert_allclose(found[0], special.log_ndtr(x), rtol=1e-14, atol=1e-14)
    np.testing.assert_allclose(found[1], np.log(tiny), rtol=1e-15, atol=1e-15)
    np.testing.assert_allclose(found[2], abs(x), atol=1e-10)
    angle = 2 * np.pi * (x % 1 - 0.5)
    np.testing.assert_allclose(found[3], [np.cos(angle), np.sin(angle)], atol=1e-13)


def test_streams_are_splitmix64_and_forks_are_unrelated():
    # The reference implementation's first outputs for the seed 1234567.
    published = np.array([6457827717110365317, 3203168211198807973, 9817491932198370423])
    many = jit(
        lambda s: (uniforms(s, 3), jax.vmap(lambda f: uniforms(f, 2))(fork(s, jnp.arange(COUNT))))
    )
    first, u = map(np.asarray, many(np.uint64(1234567)))
    np.testing.assert_allclose(first, published / 2.0**64, rtol=1e-14)
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    assert abs(np.corrcoef([*u[1:].T, *u[:-1].T]) - np.eye(4)).max() < 4 / np.sqrt(COUNT)


def test_skew_normal_matches_scipy_under_jit_and_vmap():
    x, q = np.linspace(-5, 50, 56), np.array([0, 1e-6, 0.2, 0.5, 0.9, 1])

    def everything(alpha):
        law = SkewNormal(20, 7, alpha)
        moments = jnp.array([law.mean, law.variance, law.skewness, law.excess_kurtosis])
        back = SkewNormal.from_moments(law.mean, law.sd, law.skewness)
        return law.log_prob(x), law.cdf(x), law.icdf(q), moments, (back.xi, back.omega, back.alpha)

    log_prob, cdf, icdf, moments, (xi, omega, alpha) = jit(jax.vmap(everything))(ALPHAS)
    law = stats.skewnorm(ALPHAS[:, None], 20, 7)
    np.testing.assert_allclose(log_prob, law.logpdf(x), rtol=1e-12)
    owen = stats.norm.cdf(x, 20, 7) - 2 * special.owens_t((x - 20) / 7, ALPHAS[:, None])
    np.testing.assert_allclose(cdf, owen, atol=1e-11)
    z = (icdf - 20) / 7
    back = special.ndtr(z) - 2 * special.owens_t(z, ALPHAS[:, None])
    np.testing.assert_allclose(back, np.tile(q, (len(ALPHAS), 1)), rtol=1e-7)
    np.testing.assert_allclose(moments, np.hstack(law.stats("mvsk")), atol=1e-12)
    np.testing.assert_allclose([xi - 20, omega - 7, alpha - ALPHAS], 0, atol=1e-6)


def test_class_probabilities_and_their_slopes_hold_in_both_tails():
    from fertjax.bayes.distributions.skew_normal_cdf import log_probability

    cases = np.array(list(itertools.product([-9, -2.5, -0.6, -0.05, 0, 1, 8], ALPHAS[1:-1])))
    low, alpha = cases.T
    slopes = jit(jax.vmap(jax.value_and_grad(log_probability, (0, 1, 2))))
    value, gradient = slopes(low, low + 0.1, alpha)
    np.testing.assert_allclose(value, [log_integral(z, z + 0.1, a) for z, a in cases], atol=1e-8)
    for step, slope in zip(1e-5 * np.eye(3), gradient, strict=True):
        up, down = (slopes(*(np.array([low, low + 0.1, alpha]).T + s).T)[0] for s in (step, -step))
        np.testing.assert_allclose(slope, (up - down) / 2e-5, rtol=1e-4, atol=1e-4)


def test_skew_normal_draws():
    for alpha, column in zip(ALPHAS, draws(SkewNormal(20, 7, ALPHAS)).T, strict=True):
        z = (column - 20) / 7
        assert (
            stats.kstest(special.ndtr(z) - 2 * special.owens_t(z, alpha), "uniform").pvalue > 1e-3
        )


def test_truncated_skew_normal_in_the_bulk_and_deep_in_each_tail():
    cases = np.array([[-1, 2, 3], [-8, -7.9, 5], [12, 12.5, 5], [-0.1, 0.1, 100], [3, 4, -2.0]])
    low, high, alpha = cases.T
    law = TruncatedSkewNormal(1, 2, alpha, low=1 + 2 * low, high=1 + 2 * high)
    x = draws(law)
    cdf, log_prob = jit(lambda law, x: (law.cdf(x), law.log_prob(x)))(law, x)
    for index, (a, b, shape) in enumerate(cases):
        z, whole = (x[0, index] - 1) / 2, log_integral(a, b, shape)
        assert cdf[0, index] == pytest.approx(np.exp(log_integral(a, z, shape) - whole), abs=1e-7)
        expected = stats.skewnorm.logpdf(x[0, index], shape, 1, 2) - whole
        assert log_prob[0, index] == pytest.approx(expected, abs=1e-7)
        assert stats.kstest(cdf[:, index], "uniform").pvalue > 0.001


def test_truncated_normal_is_right_forty_deviations_out():
    low = np.array([-np.inf, -1, 8, 40, 40, -np.inf, -41, 300])
    high = np.array([np.inf, 2, np.inf, np.inf, 40.01, -40, -40, np.inf])
    law = TruncatedNormal(3, 2, low=3 + 2 * low, high=3 + 2 * high)
    x, theirs = draws(law), stats.truncnorm(low, high, 3, 2)
    log_prob, cdf = jit(lambda law, x: (law.log_prob(x), law.cdf(x)))(law, x[:50])
    np.testing.assert_allclose(log_prob, theirs.logpdf(x[:50]), atol=1e-8)
    np.testing.assert_allclose(cdf, theirs.cdf(x[:50]), atol=1e-8)
    for column, a, b in zip(x.T, low, high, strict=True):
        assert len(np.unique(column)) > 0.999 * COUNT
        assert stats.kstest(column[:4000], stats.truncnorm(a, b, 3, 2).cdf).pvalue > 0.001


def test_single_precision_works_too():
    with enable_x64(False):
        far, cut = draws(TruncatedNormal(low=40)), draws(TruncatedSkewNormal(0, 1, 4, high=-1))
    assert far.dtype == cut.dtype == np.float32
    assert far.mean(dtype=float) == pytest.approx(stats.truncnorm.mean(40, np.inf), abs=1e-3)
    assert np.mean(cut < -1.05) == pytest.approx(
        np.exp(log_integral(-3, -1.05, 4) - log_integral(-3, -1, 4)), abs=0.015
    )


def test_fgsn_draws_follow_its_density():
    law, x = FGSN(25, 6, 1.5, -1.2), np.linspace(-20, 70, 9001)
    z = (x - 25) / 6
    density = np.exp(jit(law.log_prob)(x))
    expected = stats.norm.pdf(z) * stats.norm.cdf(1.5 * z - 1.2 * z**3) / 3
    np.testing.assert_allclose(density, expected, atol=1e-14)
    cdf = integrate.cumulative_trapezoid(expected, x, initial=0)
    assert stats.kstest(np.interp(draws(law), x, cdf), "uniform").pvalue > 0.001


def test_unified_skew_normal_against_its_sum_representation():
    deltas = np.array([[0.8, -0.3, 0.5], [0.9999, 0.9, 0.2], [0.99, -0.99, 0], [0, 0, 0.0]])
    gammas = np.array([[0.2, 0.5, -0.4], [0, 0, 0], [0.3, 0.4, 0], [1, 0, -1.0]])
    law, x = UnifiedSkewNormal(2, 3, deltas, gammas), np.linspace(-20, 24, 44_001)
    densities = np.exp(jit(law.log_prob)(x[:, None]))
    np.testing.assert_allclose(integrate.simpson(densities, x=x, axis=0), 1, atol=1e-7)
    random = np.random.default_rng(0)
    for delta, gamma, found, density in zip(deltas, gammas, draws(law).T, densities.T, strict=True):
        big_gamma = np.eye(3) - np.diag(delta**2) + np.outer(delta, delta)
        v0 = random.multivariate_normal(np.zeros(3), big_gamma, 400_000)
        v0, weights = v0[(v0 > -gamma).all(1)], np.linalg.solve(big_gamma, delta)
        summed = v0 @ weights + np.sqrt(1 - delta @ weights) * random.standard_normal(len(v0))
        assert stats.ks_2samp(found, 2 + 3 * summed).pvalue > 0.001
        cdf = integrate.cumulative_trapezoid(density, x, initial=0)
        assert stats.kstest(np.interp(2 + 3 * summed, x, cdf), "uniform").pvalue > 0.001


def test_they_work_in_a_numpyro_model_with_gradients():
    ages = np.array([19.0, 23, 31])

    def model():
        xi = sample("xi", TruncatedNormal(20, 5, low=0))
        alpha = sample("alpha", SkewNormal(0, 5, 1))
        sample("first", SkewNormal(xi, 8, alpha), obs=ages)
        sample("second", FGSN(xi, 8, alpha, 0.1), obs=ages)

    def expected(xi, alpha):
        z = (ages - xi) / 8
        second = stats.norm.logpdf(z) + stats.norm.logcdf(alpha * z + 0.1 * z**3) - np.log(4)
        prior = stats.truncnorm.logpdf(xi, -4, np.inf, 20, 5) + stats.skewnorm.logpdf(
            alpha, 1, 0, 5
        )
        return prior + (stats.skewnorm.logpdf(ages, alpha, xi, 8) + second).sum()

    joint = jit(jax.value_and_grad(lambda values: log_density(model, (), {}, values)[0]))
    value, gradient = joint({"xi": 19.0, "alpha": 2.0})
    assert value == pytest.approx(expected(19, 2))
    assert gradient["xi"] == pytest.approx((expected(19.0001, 2) - expected(18.9999, 2)) / 2e-4)
    site = handlers.trace(handlers.substitute(model, {"xi": 19.0, "alpha": 2.0})).get_trace()["xi"]
    assert distributions.biject_to(site["fn"].support)(0.0) == 1


def test_sampling_does_not_import_numpyro_or_start_a_backend():
    code = (
        "import sys, fertjax.bayes.verb, jax._src.xla_bridge as bridge;"
        "sys.exit('numpyro' in sys.modules or bridge.backends_are_initialized())"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
