"""Any curve, and the overdispersed model. Two curves serve all tests, since each compiles."""

import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import fertjax as fj
from fertjax.bayes.arrays import Counts
from fertjax.bayes.parametric import priors, rates
from fertjax.bayes.parametric.density import Density
from fertjax.bayes.priors import PRESETS
from fertjax.curves import MODELS
from fertjax.runtime.devices import computing
from tests.bayes import reference
from tests.bayes.damage import damaged, judge
from tests.bayes.schedules import SHAPES, schedule

SAVED = Path(__file__).parent.parent / "saved" / "v2"
SCATTERED = {"curve": "fgsn", "model": "overdispersed"}
BELL = fj.Curve(
    "bell",
    lambda x, tfr, mode: tfr * jnp.exp(-(((x - mode) / 6) ** 2) / 2) / (6 * np.sqrt(2 * np.pi)),
    [fj.Parameter("tfr", 0, 10), fj.Parameter("mode", 15, 29.5)],
)


@pytest.fixture(scope="module")
def table():
    humps, skewed = (schedule(shape, 20_000) for shape in ("humps", "skewed"))
    return pd.concat([reference.two_modes().assign(width=1), humps, skewed], ignore_index=True)


@pytest.fixture(scope="module")
def posterior(table):
    return fj.sample(table, **SCATTERED)


def parameters_of(posterior, series):
    return np.stack([posterior.draws[name][..., series].ravel() for name in reference.NAMES], 1)


def bell_births(births, years=1):
    rate = 2 * stats.norm.pdf(reference.AGES + 0.5, 29, 6)
    counts = np.random.default_rng(0).poisson(rate * births / 2, (years, len(rate)))
    columns = {
        "year": np.repeat(2000 + np.arange(years), 44),
        "age": np.tile(reference.AGES, years),
    }
    return pd.DataFrame(columns).assign(population="A", births=counts.ravel(), exposure=births / 2)


def test_two_modes_get_the_shares_that_a_tempered_sampler_finds(posterior):
    ours, theirs = (
        parameters_of(posterior, 0),
        reference.tempered_draws(reference.two_modes(), 6, 1200, 8, 0),
    )
    share = (ours[:, 3] > 0).mean()
    assert 0.15 < share < 0.85
    assert share == pytest.approx((theirs[:, 3] > 0).mean(), abs=0.06)
    for side in (1, -1):
        one, other = (
            np.quantile(each[side * each[:, 3] > 0], [0.1, 0.5, 0.9], axis=0)
            for each in (ours, theirs)
        )
        assert (np.abs(one - other) < 0.25 * (one[2] - one[0])).all()
    modes = posterior.modes.query("population == 'flat top'")
    assert modes["share"].sum() == pytest.approx(1)
    assert modes.loc[modes["alpha"] > 0, "share"].sum() == pytest.approx(share, abs=0.01)


def test_true_rates_follow_their_gamma_law_and_hold_the_truth(posterior, table):
    own, curves = table.query("population == 'humps 20000'"), posterior.curves[34:78]
    shape, scale = reference.gamma_law(parameters_of(posterior, 1), reference.AGES + 0.5)
    births, women = own["births"].to_numpy(), own["exposure"].to_numpy()
    true = np.random.default_rng(0).gamma(shape + births, scale / (1 + women * scale))
    expected = np.vstack([true.mean(0), np.quantile(true, [0.05, 0.95], axis=0)])
    gaps = (curves[["fitted", "lower", "upper"]].to_numpy().T - expected) / true.std(0)
    assert np.abs(gaps[:, 3:33]).max() < 0.4
    for name, values in (("tfr", true.sum(1)), ("mean_age", true @ own["age"] / true.sum(1) + 0.5)):
        draws = posterior.draws[name][..., 1]
        assert draws.mean() == pytest.approx(values.mean(), abs=0.1 * values.std())
        assert draws.std() == pytest.approx(values.std(), rel=0.1)

    truth = 2 * np.diff(SHAPES["humps"](np.arange(12, 57)))
    held = [((curves[a] < truth) & (truth < curves[b]))[3:33].mean() for a, b in
            (("lower", "upper"), ("curve_lower", "curve_upper"))]  # fmt: skip
    assert held[0] >= 0.8 > held[1]
    assert not posterior.notices and set(posterior.series["caution"]) == {""}


def test_the_probability_of_two_humps(posterior):
    assert posterior.series["two_humps"][1:].tolist() == pytest.approx([1, 0], abs=0.02)
    means = posterior.summary.query("population == 'humps 20000'").set_index("parameter")["mean"]
    assert means[["mode_1_age", "mode_2_age"]].tolist() == pytest.approx([20, 32], abs=1.5)
    for name, values in posterior.draws.items():
        assert np.nanmean(values[..., 1]) == pytest.approx(means[name]), name


def test_a_draw_has_the_measures_that_fit_gives():
    exact = pd.concat([schedule(shape, 1e6, exact=True) for shape in ("humps", "skewed")])
    fits = fj.fit(exact, "fgsn", loss="poisson")
    counts = Counts(
        "ok", "poisson", *[np.arange(12, 57)] * 2, *np.ones((2, 44)), np.ones(44, bool), (0,)
    )
    with computing():
        found = rates.measure_draws(
            MODELS["fgsn"], counts, fits.parameters["estimate"].to_numpy().reshape(2, 5).T
        )
    wanted = [
        name for name in fits.measures.loc[:, "tfr":"share_outside"] if not name.endswith("_se")
    ]
    assert len(wanted) == 15 and found["modes"].tolist() == [2, 1]
    for name in wanted:
        expected = fits.measures[name].to_numpy(float, na_value=np.nan)
        np.testing.assert_allclose(found[name], expected, rtol=1e-3, atol=1e-9, err_msg=name)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_log_likelihood_and_its_leave_one_out_sum(posterior, table, arviz):
    pointwise = posterior.to_arviz().log_likelihood["births"].sel(series="flat top 2000")
    assert (pointwise.sel(age=slice(46, None)) == 0).all()
    pointwise = pointwise.sel(age=slice(12, 45))
    shape, scale = reference.gamma_law(parameters_of(posterior, 0), reference.AGES[:34] + 0.5)
    expected = stats.nbinom.logpmf(table["births"][:34], shape, 1 / (1 + 1650 * scale))
    np.testing.assert_allclose(pointwise.to_numpy().reshape(-1, 34), expected, atol=1e-7)
    if arviz.__version__.startswith("0."):
        theirs = arviz.loo(arviz.from_dict(log_likelihood={"n": pointwise}), pointwise=True, reff=1)
        ours = posterior.loo(pointwise=True)[:34]
        np.testing.assert_allclose(ours["elpd"], theirs.loo_i, atol=0.01)
        assert posterior.loo()["elpd_se"][0] == pytest.approx(theirs.se, rel=0.01)


def test_compare_prefers_the_curve_that_can_have_two_humps(posterior, table):
    plain = fj.sample(table)
    assert any("--model overdispersed" in text and "smooth" in text for text in plain.notices)
    assert plain.series["caution"].str[:21].tolist() == ["curve misses the data"] * 2 + [""]
    ranked = fj.bayes.compare([plain, posterior])
    assert ranked["curve"].tolist() == ["fgsn", "skew_normal"] * 2 + ["skew_normal", "fgsn"]
    assert ranked["rank"].tolist() == [1, 2] * 3
    assert ranked["difference"][3] == pytest.approx(ranked["elpd"][3] - ranked["elpd"][2])
    assert ranked["difference"][3] < -3 * ranked["difference_se"][3]
    for other, words in (
        (table[34:], "series"),
        (table.assign(births=table["births"] + 1), "births"),
    ):
        with pytest.raises(fj.InputError, match=f"different {words}"):
            fj.bayes.compare([posterior, fj.sample(other)])


def test_draws_depend_on_no_other_series(posterior, table):
    alone = fj.sample(table[34:78], **SCATTERED)
    for name, values in alone.draws.items():
        np.testing.assert_array_equal(values[..., 0], posterior.draws[name][..., 1])


def test_saved_posteriors_open_and_are_reported(posterior, tmp_path):
    posterior.save(tmp_path)
    again = fj.load(tmp_path)
    for name in ("summary", "series", "curves", "modes"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(posterior, name))
    np.testing.assert_array_equal(again.draws["tfr"], posterior.draws["tfr"])

    saved = fj.load(SAVED / "posterior")
    assert saved.draws["mean_age"].mean() == pytest.approx(29, abs=0.3)
    assert saved.predict([29])["fitted"][0] == pytest.approx(0.1, abs=0.01)
    page = fj.report.write_report([saved], tmp_path / "report.html").read_text("utf-8")
    assert "The curve fgsn was sampled" in page and "modes of the posterior of 2000" in page


@pytest.mark.filterwarnings("ignore:Chains have not converged")
def test_a_saved_checkpoint_resumes(tmp_path):
    shutil.copytree(SAVED / "checkpoint", tmp_path, dirs_exist_ok=True)
    settings = json.loads((tmp_path / "checkpoint.json").read_text())["settings"]
    resumed = fj.sample(pd.read_csv(tmp_path / "births.csv"), checkpoint=tmp_path, **settings)
    saved = fj.load(SAVED / "posterior").draws["alpha"]
    np.testing.assert_allclose(resumed.draws["alpha"][:, :100], saved[:, :100], rtol=1e-12)
    assert len(list(tmp_path.glob("*.npz"))) == 2


@pytest.mark.parametrize("sampler", ["collapsed", "nuts"])
def test_a_users_curve_matches_quadrature_beside_a_wall(sampler):
    births = bell_births(150)
    posterior = fj.sample(births, curve=BELL, sampler=sampler)
    tfr, mode = np.meshgrid(np.linspace(1, 3.5, 120), 26 + (np.arange(120) + 0.5) * 3.5 / 120)
    expected = 75 * tfr[..., None] * stats.norm.pdf(reference.AGES + 0.5, mode[..., None], 6)
    weights = special.softmax(stats.poisson.logpmf(births["births"].to_numpy(), expected).sum(2))
    for grid, row in zip((tfr, mode), posterior.summary.itertuples(), strict=False):
        mean = (weights * grid).sum()
        sd = np.sqrt((weights * (grid - mean) ** 2).sum())
        assert (row.status, row.mean) == ("ok", pytest.approx(mean, abs=4 * sd / row.ess**0.5))
        assert row.sd == pytest.approx(sd, rel=0.07)
    assert posterior.summary["parameter"][:3].tolist() == ["parameter_tfr", "mode", "tfr"]


def test_a_users_curve_is_saved_without_its_function(tmp_path):
    posterior = fj.sample(bell_births(150, years=2), curve=BELL, checkpoint=tmp_path / "kept")
    posterior.save(tmp_path)
    again = fj.load(tmp_path)
    np.testing.assert_array_equal(again.draws["mean_age"], posterior.draws["mean_age"])
    with pytest.raises(fj.InputError, match="pass it as `curve`"):
        again.predict([25])
    pd.testing.assert_frame_equal(again.predict([25], curve=BELL), posterior.predict([25]))
    pd.testing.assert_frame_equal(again.loo(curve=BELL), posterior.loo())
    for plot in (fj.report.plot_band, fj.report.plot_curves, fj.report.plot_prior_posterior):
        assert plot(again).has_data()
    other = fj.Curve("bell", lambda x, tfr, mode: 2 * BELL.function(x, tfr, mode), BELL.parameters)
    with pytest.raises(fj.InputError, match="another function"):
        fj.sample(bell_births(150, years=2), curve=other, checkpoint=tmp_path / "kept")


def test_a_sequential_prior_is_last_years_posterior_with_drift():
    births = bell_births(30, years=2)
    births["year"] += 2 * (births["year"] - 2000)
    posterior = fj.sample(births, curve=BELL, sequential=True, draws=4000)
    first, second = (
        np.array(list(posterior.draws.values())[:2]).reshape(2, -1, 2).transpose(2, 0, 1)
    )
    drift = 3 * np.diag(0.05**2 * np.array([10, 14.5]) ** 2 / 12)
    grid = np.stack(np.meshgrid(np.linspace(0.3, 5, 90), 22 + (np.arange(90) + 0.5) / 12), -1)
    prior = (
        0.9 * stats.multivariate_normal(first.mean(1), np.cov(first) + drift).pdf(grid) + 0.1 / 145
    )
    expected = 15 * grid[..., :1] * stats.norm.pdf(reference.AGES + 0.5, grid[..., 1:], 6)
    fit = stats.poisson.logpmf(births["births"][44:].to_numpy(), expected).sum(2)
    weights = special.softmax(fit + np.log(prior)).ravel()
    grid = grid.reshape(-1, 2)
    sd = np.sqrt(np.diag(np.cov(grid.T, aweights=weights)))
    assert (np.abs(second.mean(1) - weights @ grid) < 0.05 * sd).all()
    np.testing.assert_allclose(second.std(1), sd, rtol=0.04)


def test_chains_that_miss_a_mode_have_not_converged(table, monkeypatch):
    # Chains that agree with each other, but keep to one mode: R-hat cannot see that.
    monkeypatch.setattr(
        "fertjax.bayes.parametric.engine.likeliest", lambda _, x: 0 * x[0].astype(int)
    )
    with pytest.warns(fj.FertjaxWarning, match="modes visited out of proportion"):
        stuck = fj.sample(table[:34], **SCATTERED)
    assert stuck.series["status"][0] == "not_converged" and stuck.summary["r_hat"].max() < 1.01


def test_series_that_cannot_be_sampled_get_a_status():
    births = bell_births(150, years=3)
    births.loc[births["year"] == 2000, "births"] = 0
    births.loc[births["year"] == 2001, "exposure"] = np.nan
    with pytest.warns(fj.FertjaxWarning, match="No posterior"):
        posterior = fj.sample(births, curve=BELL, sequential=True)
        nothing = fj.sample(births[:44], curve=BELL)
    assert posterior.series["status"].tolist() == ["no_births", "no_exposure", "ok"]
    assert posterior.predict([25])["fitted"].isna().tolist() == [True, True, False]
    assert posterior.loo()["elpd"].isna().tolist() == [True, True, False]
    assert nothing.curves.empty and nothing.modes.empty


@pytest.mark.parametrize("name", MODELS)
def test_every_curve_has_a_prior_centred_in_its_box(name):
    density = Density.of(name, "overdispersed")
    space = density.space
    assert ((space.lower < space.mean) & (space.mean < space.upper)).all()
    parameters = space.to_parameters(space.to_points(space.mean, 1e-9))
    np.testing.assert_allclose(space.from_parameters(parameters), space.mean, atol=1e-9)
    assert len(parameters) == len(rates.parameter_names(MODELS[name], "overdispersed"))


def test_the_skew_normal_keeps_its_published_prior(x64):
    curve, hyper = MODELS["skew_normal"], PRESETS["griggio"]
    space, (tfr, xi, omega, alpha) = priors.space_of(curve, False), (2.0, 20.0, 40.0, 3.0)
    v = np.array([np.log(tfr), xi, np.log(omega), alpha])[:, None]
    expected = stats.gamma.logpdf(tfr, 1, scale=10) + np.log(tfr) + np.log(2 * omega**2)
    expected += stats.invgamma.logpdf(omega**2, 3, scale=7000) + stats.norm.logpdf(
        xi, 18, 10 * omega
    )
    expected += stats.skewnorm.logpdf(alpha, 1, 0, 100)
    found = jax.jit(lambda v: priors.log_prior(v, priors.weak_prior(space, hyper), curve, space))(
        v
    )[0]
    assert found[0] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize(("options", "count", "least"), [({}, 80, 32), (SCATTERED, 8, 4)])
def test_no_row_without_a_caution_is_far_from_the_truth(options, count, least):
    rates = fj.example().pivot(index=["population", "year"], columns="age", values="rate")
    table, truths = damaged(
        rates.reindex(columns=range(12, 56), fill_value=0).to_numpy(), count, seed=0
    )
    if options:
        # Age groups would compile kernels of their own.
        table = table[table["width"] == 1]
    rows = judge(fj.sample(table, draws=500, **options), truths)
    trusted = rows[rows["trusted"]]
    assert len(trusted) > least
    assert trusted[trusted["far"]].empty
    assert trusted["held"].mean() >= 0.7
    assert (rows.loc[rows["damage"] == "unfinished", "caution"] != "").any()


def test_the_command_compares_curves(cli, table, tmp_path, monkeypatch):
    # Both curves take kernels that are compiled already.
    sample = fj.sample
    monkeypatch.setattr(
        "fertjax.bayes.verb.sample",
        lambda data, curve, model, **options: sample(
            data, **options, **SCATTERED if curve == "fgsn" else {}
        ),
    )
    table[34:78].to_csv(tmp_path / "births.csv", index=False)
    run = cli(
        "sample",
        tmp_path / "births.csv",
        "--curve",
        "fgsn",
        "--curve",
        "skew_normal",
        "--out",
        tmp_path,
    )
    assert run.exit_code == 0 and "two_humps" in run.stdout and "Leave-one-out" in run.stdout
    assert pd.read_csv(tmp_path / "curve-comparison.csv")["curve"].tolist() == [
        "fgsn",
        "skew_normal",
    ]
    assert (tmp_path / "fgsn" / "posterior-modes.csv").exists()
    assert (
        cli("sample", tmp_path / "births.csv", "--curve", "bell", "--out", tmp_path).exit_code == 2
    )


def test_an_age_group_leaves_the_mean_age_in_doubt_but_not_the_tfr():
    edges, women = np.arange(15, 51, 5), np.full(7, 1e12)
    births = women * np.diff(stats.norm.cdf(edges, 29, 5)) * 2 / 5
    counts = Counts("ok", "overdispersed", edges, edges, births, women, np.ones(7, bool), (0,))
    with computing():
        same = np.tile([[2.0], [29], [5], [0], [0], [0.05]], 2000)
        found = rates.measure_draws(MODELS["fgsn"], counts, same)
    assert found["tfr"].std() < 1e-5
    # A slope s moves the mean of five years by s times their variance, which is just under 2.
    expected = 0.05 * 2 * np.sqrt(((births / births.sum()) ** 2).sum())
    assert found["mean_age"].std() == pytest.approx(0.95 * expected, rel=0.07)
