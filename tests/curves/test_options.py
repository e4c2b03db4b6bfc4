"""Age groups, the Poisson loss, curves and optimisers of the user's own, and bad options."""

import copy
import pickle

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from scipy import optimize, stats

import fertjax as fj
from benchmarks.small_areas import simulate
from fertjax.curves import MODELS, levenberg_marquardt
from tests.curves.literal import LITERAL

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*have a caution:fertjax.FertjaxWarning"),
    pytest.mark.usefixtures("own_code_unoptimised"),
]

X = np.arange(12.5, 56)
LOGISTIC = fj.Curve(
    "logistic",
    lambda x, R, mu, s: R / (4 * s) / jnp.cosh((x - mu) / (2 * s)) ** 2,
    [fj.Parameter("R", 0, 15), fj.Parameter("mu", 0, 80), fj.Parameter("s", 0.5, 30)],
)


@pytest.mark.parametrize(
    "edges", [np.arange(15, 51, 5), np.r_[10, 15:41, 50]], ids=["five-year", "mixed"]
)
def test_a_group_is_the_mean_of_its_single_years(edges, schedule):
    truth = [2.1, 25, 4.6]
    ages, widths = edges[:-1], np.diff(edges)
    rates = [
        LITERAL["gompertz"](np.arange(width) + age + 0.5, *truth).mean()
        for age, width in zip(ages, widths, strict=True)
    ]
    rates[3] = np.nan
    found = fj.fit(schedule(rates, ages=ages, width=widths), "gompertz")
    np.testing.assert_allclose(found.parameters["estimate"], truth, rtol=1e-7)
    assert found.summary["n_ages"].item() == len(ages) - 1
    fitted = found.predict()
    assert fitted["rate"].notna().all() and fitted["residual"].abs().max() < 1e-9


def test_poisson_loss_maximises_the_likelihood(schedule):
    women = np.linspace(300, 80, len(X))
    births = np.random.default_rng(2).poisson(women * LITERAL["skew_normal"](X, 2, 21, 9, 3))
    table = schedule(births / women, births=births, exposure=women)
    found = fj.fit(table, "skew_normal", loss="poisson")

    def deviance(params):
        expected = women * LITERAL["skew_normal"](X, *params)
        return (
            2
            * (stats.poisson.logpmf(births, births) - stats.poisson.logpmf(births, expected)).sum()
        )

    best = optimize.minimize(deviance, [2, 21, 9, 3], method="Nelder-Mead", tol=1e-10)
    np.testing.assert_allclose(found.parameters["estimate"], best.x, rtol=1e-4)
    assert found.summary["deviance"].item() == pytest.approx(best.fun, rel=1e-5)
    assert found.summary["ssr"].item() == pytest.approx((found.predict()["residual"] ** 2).sum())


def test_poisson_loss_does_better_in_small_areas_and_its_errors_cover():
    scores = simulate(areas=400, women=(150,)).set_index(["loss", "quantity"])
    poisson, squares = scores.loc["poisson"], scores.loc["ssr"]
    assert (poisson["rmse"] < squares["rmse"]).all()
    assert poisson["coverage"].between(0.91, 0.98).all()
    assert squares["coverage"].min() < 0.9


def test_a_curve_of_ones_own(schedule, tmp_path):
    found = fj.fit(schedule(2 * stats.logistic.pdf(X, 29, 3)), [LOGISTIC, "gompertz"])
    np.testing.assert_allclose(found.parameters["estimate"][:3], [2, 29, 3], rtol=1e-7)
    assert found.ranking["model"][0] == "logistic"
    assert found.measures["median_age"][0] == pytest.approx(29, abs=0.03)
    assert found.predict([29])["rate"][0] == pytest.approx(2 / 12)

    found.save(tmp_path)
    with pytest.raises(fj.InputError, match="pass it in `models`"):
        fj.load(tmp_path).predict([29])
    assert fj.load(tmp_path).predict([29], models=LOGISTIC)["rate"][0] == pytest.approx(2 / 12)


def test_an_own_curve_may_be_undefined_in_part_of_its_box_and_use_linear_algebra(schedule):
    def bell(x, height, mode, excess):
        powers = jnp.stack([jnp.ones_like(x), (x - mode) ** 2], axis=-1)
        return jnp.exp(powers @ jnp.stack([jnp.log(height), -1 / (jnp.sqrt(excess) + 1) ** 2]))

    boxes = [("height", -1, 1), ("mode", 10, 60), ("excess", -100, 100)]
    curve = fj.Curve("bell", bell, [fj.Parameter(*box) for box in boxes])
    found = fj.fit(schedule(LITERAL["pk1"](X, 0.1, 28, 7, 7)), curve)
    np.testing.assert_allclose(found.parameters["estimate"], [0.1, 28, 36], rtol=1e-6)


def test_parameters_that_the_data_cannot_tell_apart_have_no_standard_error(small):
    twice = fj.Curve(
        "twice",
        lambda x, R, mu, s, factor: MODELS["gompertz"].function(x, R * factor, mu, s),
        [*MODELS["gompertz"].parameters, fj.Parameter("factor", 0.01, 100)],
    )
    found = fj.fit(small, [twice, "gompertz"])
    product = found.parameters.query("model == 'twice' and parameter in ['R', 'factor']")
    assert (
        product["std_error"].isna().all() and (product["reason"] == "not_identified").mean() > 0.5
    )
    errors = found.measures["tfr_se"].to_numpy()
    np.testing.assert_allclose(errors[::2], errors[1::2], rtol=0.03)


def test_a_curve_may_ignore_age(schedule):
    curve = fj.Curve("flat", jnp.full_like, [fj.Parameter("rate", 0, 1)])
    rates = LITERAL["gompertz"](X, 2, 25, 5)
    found = fj.fit(schedule(rates), curve)
    assert found.parameters["estimate"].item() == pytest.approx(rates.mean())


def test_a_curve_that_is_never_finite_gets_a_status(small):
    curve = fj.Curve("void", lambda x, a: x * jnp.log(a), [fj.Parameter("a", -2, -1)])
    with pytest.warns(fj.FertjaxWarning, match="no_fit"):
        assert set(fj.fit(small, curve).summary["status"]) == {"no_fit"}


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.lbfgs(),
        optax.adam(3e-3),
        levenberg_marquardt(damping=1.0),
        optax.chain(optax.zero_nans(), levenberg_marquardt()),
    ],
    ids=["lbfgs", "adam", "marquardt", "chain"],
)
def test_other_optimisers_reach_the_same_optimum(optimizer, small):
    expected, found = fj.fit(small, "gompertz"), fj.fit(small, "gompertz", optimizer=optimizer)
    np.testing.assert_allclose(found.summary["ssr"], expected.summary["ssr"], rtol=1e-4)
    np.testing.assert_allclose(
        found.parameters["std_error"], expected.parameters["std_error"], 0.01
    )


def test_an_optimiser_that_does_not_move_is_not_called_converged(small):
    with pytest.warns(fj.FertjaxWarning, match="not_converged"):
        found = fj.fit(small, "gompertz", optimizer=optax.sgd(0.0))
    assert set(found.summary["status"]) == {"not_converged"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["hadwigger"]}, "unknown model 'hadwigger'; choose from hadwiger, "),
        ({"models": []}, "models is empty"),
        ({"models": np.exp}, "declare your own as fertjax.Curve"),
        ({"models": fj.Curve("gamma", jnp.multiply, LOGISTIC.parameters[:1])}, "already called"),
        ({"models": fj.Curve("a", lambda x, R: np.exp(x), LOGISTIC.parameters[:1])}, "jax.numpy"),
        ({"models": fj.Curve("a", lambda x, R: R, LOGISTIC.parameters[:1])}, "one rate for each"),
        ({"level": "0.9"}, "level must lie between"),
        ({"loss": "huber"}, "unknown loss"),
        ({"loss": "poisson"}, "needs the women at risk"),
        ({"optimizer": "adam"}, "must be an Optax optimiser"),
        ({"path_tolerance": -1}, "path_tolerance"),
        ({"age_offset": np.nan}, "age_offset"),
    ],
)
def test_bad_options_are_named(options, message, small):
    with pytest.raises(fj.InputError, match=message):
        fj.fit(small.drop(columns=["births", "exposure"]), **options)


def test_births_alone_and_bad_boxes_are_refused(small):
    with pytest.raises(fj.InputError, match="--exposure"):
        fj.fit(small.drop(columns=["rate", "exposure"]))
    with pytest.raises(fj.InputError, match="finite bounds"):
        fj.Parameter("a", 0, np.inf)


def test_saved_fits_come_back_whole(small, tmp_path):
    names = dict(zip(small["population"].unique(), ["=1+1", "NA", "007", "'@é,\""], strict=True))
    table = small.assign(population=small["population"].map(names))
    found = fj.fit(table, "gompertz", stable_paths=True)
    found.save(tmp_path)
    loaded = fj.load(tmp_path)
    for name in ("summary", "parameters", "measures", "data", "paths"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(found, name), check_exact=True)
    assert set(loaded.summary["population"]) == set(names.values())
    assert (loaded.settings, loaded.versions) == (found.settings, found.versions)
    assert "\n=1+1" not in (tmp_path / "fits.csv").read_text(encoding="utf-8")
    for twin in (copy.deepcopy(found), pickle.loads(pickle.dumps(found))):
        assert twin.settings == found.settings and twin.predict().equals(found.predict())
    with pytest.raises(AttributeError):
        loaded.summary = None


def test_fits_of_format_1_open(request):
    saved = fj.load(request.config.rootpath / "tests/saved/v1/fits")
    assert list(saved.summary["model"]) == ["gompertz"] * 2 and len(saved.paths) == 1
    residuals = saved.predict().groupby("year")["residual"]
    np.testing.assert_allclose(residuals.apply(lambda r: r @ r), saved.summary["ssr"])
