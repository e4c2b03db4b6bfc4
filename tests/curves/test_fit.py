"""All 13 models, through the verb. One file, so that each is compiled once."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import least_squares, minimize_scalar

import fertjax as fj
from benchmarks.peers.scipy_curves import CURVES
from fertjax.curves import MODELS
from fertjax.curves.measures.demographic import SMOOTH
from fertjax.runtime.kernels import Kernel
from tests.curves.literal import LITERAL

pytestmark = pytest.mark.filterwarnings("ignore:.*have a caution:fertjax.FertjaxWarning")

X = np.arange(12.5, 56)


@pytest.fixture(scope="module")
def fits(small):
    return fj.fit(small)


@pytest.fixture(scope="module")
def hfd(shared):
    return fj.fit(fj.read(shared("data/hfd-2018/asfrRR.txt")), list(CURVES))


def one(fits, model, population="Simulated West", year=2015):
    """A fit's summary row, parameter rows, measures, ages and rates."""
    which = f"population == {population!r} and year == {year}"
    summary, parameters, measures = (
        table.query(f"{which} and model == {model!r}")
        for table in (fits.summary, fits.parameters, fits.measures)
    )
    data = fits.data.query(which)
    return summary.iloc[0], parameters, measures.iloc[0], data["age"].to_numpy() + 0.5, data["rate"]


def jacobian(function, at):
    steps = np.diag(1e-6 * np.maximum(np.abs(at), 0.1))
    return np.transpose([(function(at + h) - function(at - h)) / (2 * h.sum()) for h in steps])


def ssr_by_model(fits):
    return fits.summary.pivot(index=["population", "year"], columns="model", values="ssr")


@pytest.mark.parametrize("name", MODELS)
def test_exact_curves_are_recovered(name, typical, schedule):
    found = fj.fit(schedule(np.maximum(LITERAL[name](X, *typical[name]), 0)), name)
    assert found.summary["status"].item() == "ok"
    np.testing.assert_allclose(found.parameters["estimate"], typical[name], rtol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_scores_and_standard_errors_follow_from_the_parameters(name, fits):
    summary, parameters, _, x, rates = one(fits, name)
    at = parameters["estimate"].to_numpy()
    n, k = len(x), len(at) + 1
    ssr = ((LITERAL[name](x, *at) - rates) ** 2).sum()
    assert summary["ssr"] == pytest.approx(ssr, rel=1e-9)
    assert summary["rmse"] == pytest.approx(np.sqrt(ssr / n))
    assert summary["aicc"] == pytest.approx(
        n * np.log(ssr / n) + 2 * k + 2 * k * (k + 1) / (n - k - 1)
    )

    lower, upper = MODELS[name].box
    free = (at > lower + 1e-9) & (at < upper - 1e-9)
    assert list(parameters["reason"]) == list(np.where(free, "", "on_bound"))
    slopes = jacobian(lambda p: LITERAL[name](x, *p), at)[:, free]
    expected = np.full(len(at), np.nan)
    expected[free] = np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)) * ssr / (n - len(at)))
    np.testing.assert_allclose(parameters["std_error"], expected, rtol=1e-3)
    for side, end in zip(("lower", "upper"), stats.norm.interval(0.9, at, expected), strict=True):
        np.testing.assert_allclose(parameters[side], np.clip(end, lower, upper), 1e-3, 1e-3)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "coale_trussell"])
def test_measures_match_a_dense_grid(name, fits):
    summary, parameters, measures, x, _ = one(fits, name)
    at, free = parameters["estimate"].to_numpy(), (parameters["reason"] == "").to_numpy()
    ages = np.arange(12.001, 56, 0.002)

    def dense(params):
        rates = LITERAL[name](ages, *params)
        share = rates / rates.sum()
        mean = ages @ share
        sd = np.sqrt((ages - mean) ** 2 @ share)
        quartiles = np.interp([0.25, 0.5, 0.75], np.cumsum(share), ages + 0.001)
        shares = share[ages < 20].sum(), share[ages > 35].sum()
        skewness = ((ages - mean) / sd) ** 3 @ share
        return np.array([rates.sum() * 0.002, mean, sd, skewness, *quartiles, *shares])

    np.testing.assert_allclose(measures[list(SMOOTH)].astype(float), dense(at), 3e-4, 3e-4)
    slopes = jacobian(lambda p: LITERAL[name](x, *p), at)[:, free]
    covariance = np.linalg.inv(slopes.T @ slopes) * summary["ssr"] / (len(x) - len(at))
    gradients = jacobian(dense, at)[:, free]
    errors = measures[[f"{each}_se" for each in SMOOTH]].astype(float)
    expected = np.sqrt(np.diag(gradients @ covariance @ gradients.T))
    # Brass's skewness is a constant, so its error is that of the grid at the curve's kink.
    np.testing.assert_allclose(errors, expected, 0.05, 2e-3 * (name == "brass"))


def test_stepped_curve_has_one_mode_and_sums_to_its_tfr(fits):
    _, parameters, measures, *_ = one(fits, "coale_trussell")
    ages = np.arange(12.05, 50, 0.1)
    rates = LITERAL["coale_trussell"](ages, *parameters["estimate"])
    assert measures["tfr"] == pytest.approx(rates.sum() / 10, rel=1e-3)
    assert measures["modes"] == 1 and abs(measures["mode_1_age"] - ages[rates.argmax()]) < 1.5


def test_modes_are_counted_on_the_curve(schedule):
    # Opposite signs of alpha and beta give the first curve a second mode, and not the second.
    shapes = {2000: [2, 27, 7, -1.8, 1.6], 2001: [2, 27, 6, 1, -0.02]}
    table = pd.concat(schedule(LITERAL["fgsn"](X, *p), year=year) for year, p in shapes.items())
    two, single = fj.fit(table, "fgsn").measures.itertuples()
    assert (two.modes, single.modes) == (2, 1) and np.isnan(single.mode_2_age)
    for age, height, bounds in [
        (two.mode_1_age, two.mode_1_height, (18, 28)),
        (two.mode_2_age, two.mode_2_height, (31, 42)),
    ]:
        top = minimize_scalar(lambda x: -LITERAL["fgsn"](x, *shapes[2000]), bounds=bounds)
        assert age == pytest.approx(top.x, abs=1e-3) and height == pytest.approx(-top.fun)


def test_indices_of_single_models(typical, schedule):
    expected = {
        "gamma": {"hoem_mode": 26, "hoem_mean": 28, "hoem_variance": 36},
        "beta": {"hoem_mean": 14.2 + 38 * 3.5 / 9, "hoem_variance": 38**2 * 3.5 * 5.5 / 810},
        "quadratic_spline": {"delay_index": 8, "stopping_index": 5},
    }
    for name, indices in expected.items():
        rates = np.maximum(LITERAL[name](X, *typical[name]), 0)
        measures = fj.fit(schedule(rates), name).measures.iloc[0]
        assert measures[list(indices)].to_dict() == pytest.approx(indices, rel=1e-5)


def test_delay_index_has_the_standard_error_of_the_peak_age(fits):
    _, parameters, measures, *_ = one(fits, "quadratic_spline")
    assert measures["delay_index_se"] == pytest.approx(parameters["std_error"].iloc[2])


@pytest.mark.parametrize("name", ["hadwiger_mixture", "beta", "pk3", "fgsn"])
def test_no_restart_of_scipy_does_better(name, fits):
    summary, _, _, x, rates = one(fits, name, "Simulated Island", 1990)
    model, random = MODELS[name], np.random.default_rng(5)
    others = fits.parameters.query("model == @name")["estimate"].to_numpy()
    starts = others.reshape(12, -1) * random.lognormal(0, 0.15, (12, len(model.names)))
    for start in np.clip(starts, *model.box):
        found = least_squares(lambda p: CURVES[name](x, *p) - rates, start, bounds=model.box)
        assert summary["ssr"] <= 2 * found.cost * 1.001


def test_random_schedules_keep_the_nesting_the_order_of_humps_and_the_box(schedule):
    random, pieces = np.random.default_rng(11), []
    for year in range(60):
        heights, modes = random.uniform(0.01, 0.15, 2), random.uniform(19, 36, 2)
        curve = LITERAL["pk2"](X, *heights, *modes, *random.uniform(3, 8, 2))
        women = 10 ** random.uniform(2.7, 6)
        pieces.append(schedule(random.poisson(curve * women) / women, year=year))
    found = fj.fit(pd.concat(pieces))
    ssr = ssr_by_model(found)
    for richer, simpler in [("fgsn", "skew_normal"), ("pk3", "pk1"), ("pk3", "pk2")]:
        assert (ssr[richer] <= ssr[simpler] * (1 + 1e-12)).all()
    wide = found.parameters.pivot(index="year", columns=["model", "parameter"], values="estimate")
    assert (wide["pk2", "mu1"] <= wide["pk2", "mu2"]).all()
    assert (wide["hadwiger_mixture", "c1"] <= wide["hadwiger_mixture", "c2"]).all()
    spline = wide["quadratic_spline"]
    assert ((spline["alpha"] < spline["P"]) & (spline["P"] < spline["H"])).all()
    for name, model in MODELS.items():
        assert ((wide[name] >= model.box[0]) & (wide[name] <= model.box[1])).all(axis=None)


def test_a_result_ignores_other_series_other_models_and_row_order(small, fits, monkeypatch):
    monkeypatch.setattr(Kernel, "_compile", lambda *_: pytest.fail("compiled something new"))
    part = small.query("population == 'Simulated South'").sample(frac=1, random_state=0)
    expected = fits.parameters.query("population == 'Simulated South' and model == 'pk3'")
    found = fj.fit(part, "pk3").parameters
    pd.testing.assert_frame_equal(found, expected.reset_index(drop=True), check_exact=True)
    assert fj.fit(part[part["age"] != 30], "pk3").summary["n_ages"].nunique() == 1


@pytest.mark.filterwarnings("ignore:.*negative value:fertjax.FertjaxWarning")
def test_bad_schedules_get_a_status_and_leave_the_others_alone(schedule):
    good = LITERAL["gompertz"](X, 2, 25, 5)
    cases = {
        "ok": good,
        "all_zero": 0 * good,
        "negative_rate": np.where(X == 30.5, -0.1, good),
        "not_finite": np.where(X == 30.5, np.inf, good),
        "too_short": np.where((X > 25) & (X < 28), good, np.nan),
    }
    table = pd.concat(schedule(rates, population=name) for name, rates in cases.items())
    with pytest.warns(fj.FertjaxWarning, match="have the status"):
        found = fj.fit(table, ["hadwiger", "fgsn"])
    assert (found.summary["status"] == found.summary["population"]).all()
    bad = found.parameters.query("population != 'ok'")
    assert bad["estimate"].isna().all() and (bad["reason"] == bad["population"]).all()
    assert found.summary.query("status != 'ok'")[["ssr", "tfr"]].isna().all(axis=None)
    assert found.predict([30]).set_index("population")["rate"].isna().sum() == 8
    alone = fj.fit(schedule(good), ["hadwiger", "fgsn"])
    assert list(found.summary.query("status == 'ok'")["ssr"]) == list(alone.summary["ssr"])
    with pytest.warns(fj.FertjaxWarning, match="all_zero"):
        assert "0 of 1 ok" in repr(fj.fit(schedule(0 * good), "hadwiger"))


def test_a_cut_off_cohort_is_fitted_and_flagged(schedule):
    rates = np.where(X < 29, LITERAL["hadwiger"](X, 1.1, 3.4, 28.5), np.nan)
    with pytest.warns(fj.FertjaxWarning, match="extrapolations: A 2000"):
        found = fj.fit(schedule(rates).rename(columns={"year": "cohort"}), "hadwiger")
    assert found.summary["cohort"].item() == 2000
    np.testing.assert_allclose(found.parameters["estimate"], [1.1, 3.4, 28.5], rtol=1e-6)


def test_age_offset_and_age_reached_shift_the_curve(schedule):
    table = schedule(LITERAL["gompertz"](X, 2, 25, 5))
    for found in (
        fj.fit(table, "gompertz", age_offset=0),
        fj.fit(table.assign(lexis="VV"), "gompertz"),
    ):
        np.testing.assert_allclose(found.parameters["estimate"], [2, 24.5, 5])
        np.testing.assert_allclose(found.predict()["residual"], 0, atol=1e-9)


def test_predict(fits):
    _, parameters, *_ = one(fits, "fgsn")
    ages = [17.25, 30, 80]
    found = fits.predict(ages, models="fgsn", population="Simulated West", years=(2015, 2015))
    np.testing.assert_allclose(
        found["rate"], LITERAL["fgsn"](np.array(ages), *parameters["estimate"])
    )
    rows = fits.predict(models=["beta", "pk1"])
    squares = (rows["residual"] ** 2).groupby([rows["population"], rows["year"], rows["model"]])
    np.testing.assert_allclose(squares.sum().unstack(), ssr_by_model(fits)[["beta", "pk1"]])


def test_ranking(fits):
    aicc = fits.summary.pivot(index=["population", "year"], columns="model", values="aicc")
    ranking = fits.ranking.set_index("model")
    assert ranking["delta_aicc"].is_monotonic_increasing and (ranking["fits"] == 12).all()
    for name, share in aicc.idxmin(axis=1).value_counts(normalize=True).items():
        assert ranking.loc[name, "share_best"] == pytest.approx(share)


def test_stable_paths_remove_a_jump_within_the_tolerance(schedule):
    # A bell with a spike on each side has two optima under pk2; the taller spike alternates.
    def rates(year):
        tilt = 0.0002 * (-1) ** year
        spikes = LITERAL["pk2"](X, 0.02 + tilt, 0.02 - tilt, 22, 46, 1.5, 1.5)
        return LITERAL["pk1"](X, 0.12, 34, 6, 6) + spikes

    table = pd.concat(schedule(rates(year), year=year) for year in range(2000, 2008))
    best = fj.fit(table, "pk2")
    stable = fj.fit(table, "pk2", stable_paths=True, path_tolerance=0.1)
    strict = fj.fit(table, "pk2", stable_paths=True, path_tolerance=0.001)
    assert np.ptp(best.parameters.query("parameter == 'mu1'")["estimate"]) > 10
    assert np.ptp(stable.parameters.query("parameter == 'mu1'")["estimate"]) < 0.1
    costs, report = stable.summary["ssr"] / best.summary["ssr"] - 1, stable.paths.iloc[0]
    assert (report["jumps_before"], report["jumps_after"], report["years_changed"]) == (7, 0, 4)
    assert report["max_cost"] == pytest.approx(costs.max()) and 0.001 < costs.max() < 0.1
    assert strict.paths["jumps_after"].item() == 7 and best.paths is None


def test_the_global_optimum_on_the_human_fertility_database(hfd, shared):
    best = pd.read_csv(shared("expected/best-known-ssr.csv"), index_col=["population", "year"])
    ssr = ssr_by_model(hfd).loc[best.index, best.columns]
    assert ssr.shape == (2255, 10) and (hfd.summary["status"] == "ok").all()
    assert (ssr <= 1.01 * best).mean().min() >= 0.99
    assert (ssr["fgsn"] <= ssr["skew_normal"]).all()
    assert (ssr["pk3"] <= ssr[["pk1", "pk2"]].min(axis=1)).all()


def test_schmertmanns_own_spline_fits(hfd, shared):
    published = pd.read_csv(shared("expected/quadratic-spline-fits.csv"), index_col="sched")
    ours = hfd.parameters.query("model == 'quadratic_spline'")
    ours = ours.assign(sched=ours["population"] + ours["year"].astype(str))
    ours = ours.pivot(index="sched", columns="parameter", values="estimate")
    errors = (ours.loc[published.index] - published).abs()
    assert len(errors) == 50 and errors[["alpha", "P", "H"]].max(axis=None) <= 0.1
    assert errors["R"].max() <= 0.006


def test_findings_of_mazzuco_and_scarpa(hfd):
    ssr, classical = ssr_by_model(hfd), ["gamma", "hadwiger", "pk1"]
    assert ssr.loc[("USA", 1963), "skew_normal"] < ssr.loc[("USA", 1963), classical].min()
    recent = ssr.loc[("USA", 2000)]
    flexible = recent[["fgsn", "hadwiger_mixture", "pk2", "pk3"]]
    assert flexible.max() < recent[[*classical, "skew_normal"]].min() / 5


def test_stable_paths_for_italy_and_the_usa(shared):
    rates = fj.read(shared("data/hfd-2018/asfrRR.txt"), population=["ITA", "USA"])
    paths = fj.fit(rates, "pk3", stable_paths=True).paths
    assert (paths["jumps_after"] < paths["jumps_before"]).all()
    assert (paths["roughness_after"] < paths["roughness_before"] / 2).all()
    assert (paths["max_cost"] <= 0.25).all()
