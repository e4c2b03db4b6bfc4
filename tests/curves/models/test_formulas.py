import doctest
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import fertjax as fj
from benchmarks.peers.scipy_curves import BOXES
from fertjax.curves import MODELS, algebra, curve, from_moments
from fertjax.curves.choice import Choice
from fertjax.curves.search import levenberg_marquardt
from fertjax.runtime import special as ours
from fertjax.runtime.special import log
from tests.compiling import UNOPTIMISED
from tests.curves.literal import LITERAL

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("name", MODELS)
def test_formula_and_gradients_throughout_the_box(name, typical):
    model = MODELS[name]
    lower, upper = model.box
    inside = np.random.default_rng(1).uniform(lower, upper, (60, len(lower)))
    corners = list(itertools.product(*zip(lower, upper, strict=True)))
    points = np.vstack([typical[name], inside, corners])
    ages = np.r_[np.arange(10.5, 58), 0.0, 12.0, 25.0, 35.0, 100.0]

    def rates(params):
        return model.function(ages, *params)

    def everything(params):
        searched = Choice.of(model).with_partials(jnp.asarray(ages), params)
        reverse = jax.grad(lambda p: rates(p).sum())(params)
        return rates(params), jax.jacfwd(rates)(params), reverse, searched

    quickly = jax.jit(jax.vmap(everything), compiler_options=UNOPTIMISED)
    values, forward, reverse, (sum_of_levels, partials) = jax.tree.map(np.asarray, quickly(points))
    np.testing.assert_allclose(sum_of_levels, values, rtol=1e-11, atol=1e-200)
    # On a kink, such as an age at which the curve begins, either side's slope will do.
    allowed = [row for row in range(61) if not model.allows or model.allows(*points[row])]
    smooth = np.s_[allowed, :48]
    np.testing.assert_allclose(np.stack(partials, -1)[smooth], forward[smooth], 1e-8, 1e-12)
    assert np.isfinite(partials).all()
    assert np.isfinite(values).all() and np.isfinite(forward).all() and np.isfinite(reverse).all()
    for params, found in zip(points[:12], values, strict=False):
        if model.allows is None or model.allows(*params):
            expected = LITERAL[name](ages[:48], *params)
            np.testing.assert_allclose(found[:48], expected, rtol=1e-9, atol=1e-11)

    at = np.array(typical[name], dtype=float)
    for index, step in enumerate(1e-5 * np.eye(len(at))):
        slope = (
            LITERAL[name](ages[:48], *(at + step)) - LITERAL[name](ages[:48], *(at - step))
        ) / 2e-5
        np.testing.assert_allclose(forward[0, :48, index], slope, atol=1e-7)


def test_boxes_are_the_published_ones():
    assert len(MODELS) == 13
    for name, box in BOXES.items():
        np.testing.assert_array_equal(np.transpose(MODELS[name].box), box)


def test_spline_check_values():
    spline = jax.jit(lambda x: MODELS["quadratic_spline"](x, R=0.2, alpha=15, P=28, H=34))
    np.testing.assert_allclose(spline(np.array([25.0, 28, 34])), [0.17493909, 0.2, 0.1], atol=1e-8)
    assert integrate.quad(spline, 15, 50, limit=200)[0] == pytest.approx(2.597037, abs=1e-6)


def test_special_functions():
    z, x = np.linspace(-30, 30, 2001), np.geomspace(1e-3, 300, 2001)
    np.testing.assert_allclose(jax.jit(ours.normal_cdf)(z), special.ndtr(z), rtol=1e-12)
    np.testing.assert_allclose(jax.jit(ours.log_gamma)(x), special.gammaln(x), 1e-14, 1e-13)
    np.testing.assert_allclose(jax.jit(ours.digamma)(x), special.digamma(x), 1e-13, 1e-13)
    wide = np.geomspace(1e-300, 1e300, 2001)
    np.testing.assert_allclose(jax.jit(log)(wide), np.log(wide), 1e-15, 1e-15)


def test_small_algebra():
    root = np.random.default_rng(0).normal(size=(9, 6))
    matrix = root.T @ root
    np.testing.assert_allclose(jax.jit(algebra.invert)(matrix), np.linalg.inv(matrix))
    np.testing.assert_allclose(
        jax.jit(algebra.solve)(matrix, root[0]), np.linalg.solve(matrix, root[0])
    )


@pytest.mark.parametrize(
    "shape", [{"skewness": -0.6}, {"alpha": 4}, {"alpha": -1, "beta": 1.5}, {"beta": -0.4}, {}]
)
def test_a_curve_built_from_moments_has_them(shape):
    built = from_moments(tfr=1.7, mean=29, sd=5.5, **shape)
    ages = np.arange(-30, 90, 0.01)
    age = stats.rv_discrete(values=(ages, built(ages) / built(ages).sum()), a=-np.inf)
    assert built.model == ("fgsn" if "beta" in shape else "skew_normal")
    assert (built(ages).sum() / 100, age.mean(), age.std()) == pytest.approx((1.7, 29, 5.5))
    if "skewness" in shape:
        assert age.stats(moments="s") == pytest.approx(-0.6)


@pytest.mark.parametrize(
    "wrong", [{"skewness": 1.2}, {"skewness": 0.1, "alpha": 1}, {"sd": 0}, {"mean": np.nan}]
)
def test_impossible_moments_are_refused(wrong):
    with pytest.raises(fj.InputError):
        from_moments(**{"tfr": 2, "mean": 28, "sd": 6} | wrong)


@pytest.mark.parametrize(
    "item", [curve.Curve, levenberg_marquardt.levenberg_marquardt, from_moments]
)
def test_docstring_examples(item):
    (example,) = [each for each in doctest.DocTestFinder().find(item) if each.examples]
    assert doctest.DocTestRunner().run(example).failed == 0
