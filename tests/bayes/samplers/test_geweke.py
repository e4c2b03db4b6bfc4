"""Geweke's (2004) joint-distribution test: if data drawn from the parameters alternate with a
correct sweep, the parameters keep their prior law. Chains are independent, so the tests are exact.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

from fertjax.bayes.density import Target
from fertjax.bayes.distributions import sun
from fertjax.bayes.priors import Hyperparameters
from fertjax.bayes.samplers import gibbs
from fertjax.bayes.samplers.splitmix import fork, uniforms
from fertjax.runtime.special import log_ndtr
from tests.compiling import jit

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


def in_columns(ages, counts):
    """The ages where `list_births` puts them: each class fills its columns from the last."""
    ordered, counts = np.sort(ages), counts.astype(int)
    own = np.repeat(np.indices(counts.shape)[1].ravel(), counts.ravel()).reshape(ages.shape)
    rank = np.arange(BIRTHS) - np.take_along_axis(counts.cumsum(1) - counts, own, 1)
    last = np.take_along_axis((-(-counts // gibbs.DEPTH)).cumsum(1) - 1, own, 1)
    placed = np.tile(ordered[:, -1, None, None], (1, gibbs.DEPTH, 8))
    placed[np.arange(CHAINS)[:, None], rank % gibbs.DEPTH, last - rank // gibbs.DEPTH] = ordered
    return placed


def skew_cdf(z, alpha):
    return special.ndtr(z) - 2 * special.owens_t(z, alpha)


def lowest_p_value(model):
    @jit
    @jax.vmap
    def sweep(parameters, stream, gamma, edges, counts, z):
        target = Target(edges, counts, None, None, None, None, PRIOR)
        births = gibbs.list_births(target, 8)
        ages = gibbs.Ages(z, log_ndtr(parameters[2] * z)) if model == "grouped" else None
        return gibbs.sweep((parameters, ages), stream, gamma, target, births)[0]

    random = np.random.default_rng(1)
    omega = np.sqrt(PRIOR.b / random.gamma(PRIOR.a, size=CHAINS))
    xi = random.normal(PRIOR.xi0, np.sqrt(PRIOR.kappa) * omega)
    alpha = stats.skewnorm.rvs(PRIOR.lambda0, PRIOR.alpha0, PRIOR.psi0, CHAINS, random_state=random)
    shape = gibbs.scale_shape(Target(None, np.ones(BIRTHS), None, None, None, None, PRIOR))
    for _ in range(SWEEPS):
        ages = stats.skewnorm.rvs(alpha, xi, omega, (BIRTHS, CHAINS), random_state=random).T
        noise = random.integers(2**64, size=CHAINS, dtype=np.uint64), random.gamma(shape, 1, CHAINS)
        was = np.transpose([xi, omega, alpha])
        edges, counts = observe(ages, model)
        z = (in_columns(ages, counts) - xi[:, None, None]) / omega[:, None, None]
        xi, omega, alpha = np.transpose(sweep(was, *noise, edges, counts, z))

    # The last is about the joint law: the data must be plausible under the new parameters.
    low = high = ages[:, 0]
    if model == "grouped":
        low, high = (EDGES[np.searchsorted(EDGES, ages[:, 0]) - side] for side in (1, 0))
    low, high = (skew_cdf((end - xi) / omega, alpha) for end in (low, high))
    ranks = [
        stats.invgamma.cdf(omega**2, PRIOR.a, scale=PRIOR.b),
        stats.norm.cdf(xi, PRIOR.xi0, np.sqrt(PRIOR.kappa) * omega),
        skew_cdf((alpha - PRIOR.alpha0) / PRIOR.psi0, PRIOR.lambda0),
        low + random.random(CHAINS) * (high - low),
    ]
    assert (np.transpose([xi, omega, alpha]) != was).all()
    return min(stats.kstest(each, "uniform").pvalue for each in ranks)


def test_ages_are_drawn_from_the_cut_skew_normal_and_their_moves_keep_it(x64):
    edges = np.array([17.0, 18.3, 19, 30, 31])
    target = Target(edges, np.full(4, 4000.0), None, None, None, None, PRIOR)

    @jit
    def draw(target, alpha):
        births, ends = gibbs.list_births(target, 4000), (target.edges - 18) / 10
        first = gibbs.draw_ages(np.uint64(1), jnp.array([18, 10, alpha]), target, births).z
        low, high = ends[births.age_class], ends[births.age_class + 1]

        def move(step, z):
            w = gibbs.draw_eta(fork(np.uint64(2), step), log_ndtr(alpha * z))
            return gibbs.move_ages(fork(np.uint64(3), step), z, w, low, high, alpha)

        return first, jax.lax.fori_loop(0, 12, move, first)

    for alpha in (80.0, 0.0, -2.0):
        first, moved = z = np.reshape(draw(target, alpha), (2, 4, 4, -1))
        ends = skew_cdf((edges[:, None] - 18) / 10, alpha)
        u = (skew_cdf(z, alpha) - ends[:-1]) / np.diff(ends, axis=0)
        for each in u.swapaxes(1, 2).reshape(8, -1):
            assert stats.kstest(each, "uniform").pvalue > 0.001
        assert abs(np.corrcoef(*u.reshape(2, -1))[0, 1]) < 0.05
        assert (first != moved).mean() > 0.99


def test_the_shape_from_bins_is_exact_whether_or_not_its_offer_is_refused(x64):
    z = stats.skewnorm.rvs(4, size=(4, 50), random_state=0)

    @jit
    def draw(was):
        def one(stream):
            return gibbs.draw_shape_from_bins(stream, z, np.ones_like(z), was, PRIOR)

        return jax.lax.map(one, fork(np.uint64(1), jnp.arange(3000)))

    grid = np.linspace(0, 12, 2401)
    log_density = special.log_ndtr(grid[:, None] * z.ravel()).sum(1)
    log_density += stats.skewnorm.logpdf(grid, PRIOR.lambda0, PRIOR.alpha0, PRIOR.psi0)
    cdf = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    # The last α sets the bins. One far too large lumps the births, and most offers fail.
    for was in (4.0, 0.0, 300.0):
        alpha, ages = draw(was)
        assert stats.kstest(np.interp(alpha, grid, cdf / cdf[-1]), "uniform").pvalue > 0.001
        expected = special.log_ndtr(np.asarray(alpha)[:, None, None] * z)
        np.testing.assert_allclose(ages.log_tilt, expected, atol=1e-12)


@pytest.mark.parametrize("model", ["continuous", "grouped"])
def test_the_sweep_keeps_the_joint_distribution(x64, model):
    assert lowest_p_value(model) > 0.001


@pytest.mark.parametrize("model", ["continuous", "grouped"])
def test_the_sweep_as_the_thesis_prints_it_does_not(x64, monkeypatch, model):
    right = gibbs.location_and_scale
    monkeypatch.setattr(gibbs, "location_and_scale", lambda r, eta, *rest: right(r, 0 * eta, *rest))
    monkeypatch.setattr(gibbs, "scale_shape", lambda t: t.prior.a + (t.births.sum() + 1) / 2)
    assert lowest_p_value(model) < 1e-9


def test_a_unified_skew_normal_is_drawn_exactly_even_if_a_first_tangent_is_flat(x64):
    none = sun.Factors(*np.zeros((3, 1)))
    # The law is the standard normal, and the rough mode lies one sd off.
    rough = sun.Factors(np.array([-3.0]), np.array([1e-4]), np.array([3045.0]))

    @jit
    def draw(streams):
        return jax.lax.map(
            lambda stream: sun.draw(
                lambda turn: uniforms(fork(stream, turn), 3), none, np.float64(0), rough
            ),
            streams,
        )

    mode, sd = jit(sun.find_mode)(rough, np.float64(0))
    assert abs(mode - sd) < 1e-3
    assert stats.kstest(draw(fork(np.uint64(1), jnp.arange(3000))), "norm").pvalue > 0.001
