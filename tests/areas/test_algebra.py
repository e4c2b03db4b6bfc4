"""The smoother against dense algebra, and the approximate posterior against NUTS."""

import jax
import numpy as np
import pytest
from numpyro.infer.hmc import hmc

import fertjax as fj
from fertjax.areas import prior
from fertjax.areas.arrays import to_grid
from fertjax.areas.model import kalman, variances
from fertjax.areas.model.hierarchy import estimate
from fertjax.areas.model.levels import Level
from fertjax.runtime.devices import computing
from tests.areas import dense
from tests.areas.damaged import damaged

RHO = 0.8


@pytest.fixture(params=["groups", "single ages", "standard"])
def problem(request):
    """Two units with uneven years, a year without data and some empty cells."""
    random = np.random.default_rng(0)
    years, classes, size = (
        (8, 35, prior.COEFFICIENTS) if request.param == "single ages" else (6, 7, 7)
    )
    units = 1 if request.param == "standard" else 2
    basis = random.normal(size=(classes, size)) if size < classes else None
    roots = random.normal(0, 0.05, (3, units, size, size + 2))
    terms = kalman.Covariances(*(roots @ roots.mT), random.uniform(0.001, 0.02, (units, classes)))
    precision = random.gamma(0.7, 30, (units, years, classes))
    precision *= random.random(precision.shape) > 0.2
    precision[:, 2] = 0
    level = Level(precision, terms, basis, None if units == 1 else np.zeros(2, int))
    return level, np.cumsum([0.0, 9, 1, 1, 3, 1, 2, 1][:years]), random


def test_the_smoother_matches_dense_algebra(problem):
    level, times, random = problem
    information = level.precision * random.normal(0, 0.3, level.precision.shape)
    measures = random.random((*information.shape[:2], 2, information.shape[2]))
    units = kalman.Units(level.precision, information, level.covariances, measures)
    with computing():
        found = level.run(kalman.posterior, units, variances.clock(times, RHO))
    found, terms = jax.tree.map(lambda leaf: leaf[-1], (found, level.covariances))

    def exact(terms=terms, rho=RHO):
        covariance = dense.covariance(terms, level.basis, times, rho)
        return dense.posterior(covariance, level.precision[-1].ravel(), information[-1].ravel())

    # With a basis, the ridge that fills an empty year is felt in the fourth digit.
    near = {"rel": 1e-4, "abs": 1e-6} if level.basis is None else {"rel": 3e-3, "abs": 1e-4}
    (mean, spread, _), (years, classes) = exact(), found.mean.shape
    blocks = np.einsum("tatb->tab", spread.reshape(years, classes, years, classes))
    of_sums = np.einsum("tma,tab,tmb->tm", measures[-1], blocks, measures[-1])
    assert found.mean.ravel() == pytest.approx(mean, **near)
    assert found.variance[:, :classes].ravel() == pytest.approx(spread.diagonal(), **near)
    assert found.variance[:, classes:] == pytest.approx(of_sums, **near)

    score = jax.tree.map(lambda seen, due: (seen - due) / 2, found.observed, found.expected)
    for name, part in score.covariances._asdict().items():
        step = random.normal(0, 1e-7, part.shape)
        step += step.T
        up, down = (
            exact(terms._replace(**{name: getattr(terms, name) + s})) for s in (step, -step)
        )
        assert (part * step).sum() == pytest.approx((up[2] - down[2]) / 2, rel=near["rel"]), name
    up, down = (exact(rho=RHO ** np.exp(step))[2] for step in (1e-5, -1e-5))
    assert score.decay == pytest.approx((up - down) / 2e-5, rel=near["rel"])


def test_errors_have_the_posterior_covariance(problem):
    level, times, _ = problem
    (units, years, classes), size = level.precision.shape, level.covariances.lasting.shape[1]
    # Errors are linear in the normals, so unit vectors give a square root of their covariance.
    needed = kalman.normals_needed(years, classes, size)
    columns = []
    for first in range(0, needed, 16):
        normals = np.tile(np.eye(needed, 16, -first, dtype=np.float32), (units, 1, 1))
        batch = kalman.Chances(level.precision, level.covariances, normals)
        with computing():
            columns.append(level.run(kalman.errors, batch, variances.clock(times, RHO))[-1])
    root = np.concatenate(columns, axis=2).reshape(years * classes, -1)
    before = dense.covariance([each[-1] for each in level.covariances], level.basis, times, RHO)
    spread = dense.posterior(before, level.precision[-1].ravel(), np.zeros(len(before)))[1]
    assert np.abs(root @ root.T - spread).max() < 1e-4 * spread.max()


def test_the_posterior_agrees_with_nuts(surfaces, x64):
    """Six areas of 20 to 600 births in two regions, given the variances that were learnt."""
    random = np.random.default_rng(3)
    case = damaged("grouped", surfaces, random, areas=6, years=5)
    births = case.table.groupby("population")["births"].transform("sum") / 5
    women = case.table["exposure"] / births * np.repeat([20, 600, 60, 200, 40, 100], 35)
    table = case.table.assign(
        region=np.repeat(["North", "South"], 105),
        exposure=women,
        births=random.poisson(women * case.truth["true_rate"]).astype(float),
    )
    grid = to_grid(fj.read(table.assign(rate=table["births"] / women)))
    shapes = prior.by_class(grid.age, grid.width, reached=False)
    with computing():
        found = estimate(grid.pool(np.arange(6)), shapes, lambda done: None)
    covariance, centre = dense.joint_covariance(found), np.tile(shapes.mean, 30)
    births, women = grid.births.ravel(), grid.women.ravel()
    # A linear change of variables leaves the posterior as it is, and makes NUTS quick.
    start = np.log((births + 0.5) / women)
    shift, spread, _ = dense.posterior(covariance, births + 0.5, (births + 0.5) * (start - centre))
    root, precision = np.linalg.cholesky(spread), np.linalg.inv(covariance)

    def potential(z):
        deviation = shift + root @ z
        likelihood = births @ deviation - women @ jax.numpy.exp(centre + deviation)
        return deviation @ precision @ deviation / 2 - likelihood

    @jax.jit
    def chain(key):
        begin, step = hmc(potential, algo="NUTS")
        state = begin(
            np.zeros(len(births)),
            0,
            step_size=0.35,
            adapt_step_size=False,
            adapt_mass_matrix=False,
            max_tree_depth=5,
            rng_key=key,
        )
        return jax.lax.scan(lambda now, _: (step(now), now.z), state, length=2100)[1][100:]

    draws = (centre + shift + np.asarray(chain(jax.random.key(0))) @ root.T).reshape(-1, 6, 5, 7)

    tfr = np.exp(draws).sum(axis=3)
    mean_age = np.exp(draws) @ grid.midpoints()[0] / tfr
    sd = np.dstack([draws.std(axis=0), np.log(tfr).std(axis=0), mean_age.std(axis=0)])
    off, ratio = (found.mean - draws.mean(axis=0)) / sd[..., :7], np.sqrt(found.variance) / sd
    assert abs(off).max() < 0.15
    assert ratio.min() > 0.85 and ratio.max() < 1.15 and abs(np.median(ratio) - 1) < 0.04
