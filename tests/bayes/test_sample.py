"""The verb and the command. They share one file so that they share compiled kernels."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fertjax as fj
from fertjax.bayes.samplers.checkpoint import Checkpoint
from tests.bayes.quadrature import posterior_moments
from tests.bayes.schedules import schedule

SAVED = Path(__file__).parent.parent / "saved" / "v1"
GIBBS = {"model": "continuous", "sampler": "gibbs", "sequential": True}
unconverged = pytest.mark.filterwarnings("ignore:Chains have not converged")


def years(count, births=5000):
    return pd.concat([schedule("skewed", births, seed=n, year=2000 + n) for n in range(count)])


def assert_moments(summary, expected, tolerance=None):
    """Within `tolerance` standard deviations, or else within Monte Carlo error."""
    for row in summary[summary["parameter"].isin(expected)].itertuples():
        mean, sd = expected[row.parameter]
        allowed = tolerance or 4.5 / np.sqrt(row.ess)
        assert abs(row.mean - mean) < allowed * sd, row
        # Near its limit, the spread of the skewness comes from a handful of draws.
        assert row.parameter == "skewness" or abs(row.sd / sd - 1) < allowed, row


@pytest.mark.parametrize(
    ("model", "prior", "shape", "births", "options"),
    [
        ("continuous", "weak", "symmetric", 3_000_000, {}),
        ("continuous", "weak", "negative", 60, {}),
        ("continuous", "weak", "peaked", 3_000_000, {"exact": True}),  # two narrow modes
        ("continuous", "griggio", "skewed", 60, {}),
        ("continuous", "griggio", "humps", 3_000_000, {}),
        ("grouped", "weak", "symmetric", 2000, {"width": 5, "ages": (15, 50)}),
        ("grouped", "griggio", "negative", 3_000_000, {}),
        ("poisson", "weak", "slight", 60, {"width": 5, "ages": (15, 50)}),
        ("poisson", "weak", "humps", 3_000_000, {}),
        ("poisson", "griggio", "skewed", 20_000, {"ages": (15, 30)}),
    ],
)
def test_collapsed_matches_quadrature(model, prior, shape, births, options):
    table = schedule(shape, births, **options)
    posterior = fj.sample(table, model=model, prior=prior, draws=10_000)
    expected = posterior_moments(table, model, prior, side=41 if births < 100 else 15)
    assert_moments(posterior.summary, expected, 0.05)
    assert posterior.summary["ess"].min() > 10_000


def test_every_hyperparameter_and_missing_ages_count():
    prior = {"xi0": 30, "kappa": 0.01, "a": 30, "b": 900, "alpha0": -1, "psi0": 0.5, "lambda0": 3}
    table = schedule("skewed", 400).drop(index=[9, 10])
    table.loc[14, "births"] = np.nan
    with pytest.warns(fj.FertjaxWarning, match="holes in their ages"):
        tidy = fj.read(table)
    posterior = fj.sample(tidy, draws=10_000, **prior)
    expected = posterior_moments(table.dropna(), "poisson", tuple(prior.values()))
    assert_moments(posterior.summary, expected, 0.05)
    assert posterior.curves.query("observed.isna()")["age"].tolist() == [21, 26]
    with pytest.warns(fj.FertjaxWarning, match="Missing ages count as ages with no births"):
        fj.sample(tidy, model="continuous")


@unconverged
@pytest.mark.parametrize(
    ("sampler", "model"), [("gibbs", "continuous"), ("gibbs", "grouped"), ("nuts", "poisson")]
)
def test_other_samplers_match_quadrature_with_unequal_births(sampler, model):
    width = 1 if model == "continuous" else 4
    tables = [schedule("negative", 220, width=width), schedule("skewed", 250, width=width)]
    draws = 1000 if sampler == "nuts" else 3000
    # With one year each, `sequential` changes only the batches: to those of the test of resuming.
    options = {"model": model, "sampler": sampler, "sequential": model == "continuous"}
    summary = fj.sample(pd.concat(tables), draws=draws, **options).summary
    assert summary["ess"].min() > 100
    for table in tables:
        own = summary[summary["population"] == table["population"][0]]
        assert_moments(own, posterior_moments(table, model, "weak"))


def test_collapsed_matches_the_reference_moments(shared):
    cases = fj.read(shared("expected/posterior-cases.csv"))
    expected = pd.read_csv(shared("expected/posterior-moments.csv"))
    for (model, prior), rows in expected.groupby(["model", "prior"]):
        summary = fj.sample(cases, model=model, prior=prior, draws=10_000).summary
        both = rows.merge(summary, on=["population", "parameter"], suffixes=("", "_found"))
        assert len(both) == len(rows)
        assert ((both["mean_found"] - both["mean"]).abs() < 0.05 * both["sd"]).all()
        np.testing.assert_allclose(both["sd_found"], both["sd"], rtol=0.05)


def test_draws_depend_on_the_seed_and_labels_alone():
    other = schedule("humps", 80, ages=(15, 45))
    alone = fj.sample(years(1), seed=3).draws
    among = fj.sample(pd.concat([years(6), other]).sample(frac=1, random_state=0), seed=3).draws
    for name, values in alone.items():
        np.testing.assert_array_equal(values[..., 0], among[name][..., 1])
    assert not np.isin(alone["xi"], fj.sample(years(1), seed=4).draws["xi"]).any()
    assert not np.isin(alone["xi"][0], alone["xi"][1]).any()


@unconverged
def test_draws_counts_what_is_kept_after_warm_up_and_thinning():
    whole = fj.sample(years(1), model="continuous", chains=3, draws=5000, warmup=0).draws["xi"]
    part = fj.sample(years(1), model="continuous", chains=2, draws=600, warmup=333, thin=7)
    np.testing.assert_array_equal(part.draws["xi"], whole[:2, 339::7][:, :600])


def test_age_offset_moves_the_curve():
    usual, printed = (fj.sample(years(1), xi0=25 + o, age_offset=0.5 + o) for o in (0, -0.5))
    np.testing.assert_allclose(printed.draws["xi"], usual.draws["xi"] - 0.5, atol=1e-4)


def test_curves_bands_and_lack_of_fit():
    table = pd.concat([schedule("humps", 70_000), schedule("skewed", 70_000)])
    posterior = fj.sample(table, level=0.8)
    bad, good = posterior.series.itertuples()
    assert bad.p_value < 1e-9 < 0.01 < good.p_value
    assert good.misfit < 0.015 < 0.1 < bad.misfit
    (told,) = (text for text in posterior.notices if text.startswith("Lack of fit"))
    assert "humps 70000 2000" in told and "skewed" not in told

    xi, omega, alpha, tfr = (
        posterior.draws[n][..., 1].ravel() for n in ("xi", "omega", "alpha", "tfr")
    )
    rate = tfr * np.diff(stats.skewnorm.cdf([[24], [25]], alpha, xi, omega), axis=0)[0]
    expected = [rate.mean(), *np.quantile(rate, [0.1, 0.9])]
    for curves in (posterior.curves.query("age == 24"), posterior.predict([24.5])):
        found = curves[["fitted", "lower", "upper"]].iloc[1]
        np.testing.assert_allclose(found, expected, atol=0.3 * rate.std())
    np.testing.assert_allclose(posterior.curves["observed"], table["births"] / table["exposure"])


@pytest.mark.filterwarnings("ignore:No posterior")
def test_sequential_priors_follow_the_year_before_within_each_population():
    table = pd.concat([years(4, 300), years(1)])
    table.loc[table["year"] == 2002, "births"] = 0
    posterior = fj.sample(table, model="continuous", sequential=True, kappa=0.05)
    series = posterior.series
    assert series["xi0"][[0, 4]].tolist() == [25, 25]
    for before, after in ((0, 1), (1, 3)):
        assert series["xi0"][after] == pytest.approx(posterior.draws["xi"][..., before].mean())
        skewness = stats.skew(posterior.draws["alpha"][..., before], axis=None)
        assert stats.skewnorm.stats(series["lambda0"][after], moments="s") == pytest.approx(
            skewness
        )
    prior = tuple(series.loc[3, "xi0":"lambda0"])
    expected = posterior_moments(table[table["year"] == 2003], "continuous", prior)
    assert_moments(posterior.summary.query("year == 2003"), expected)


def test_many_births_in_age_groups_get_a_caution_even_if_the_curve_fits():
    tables = [schedule("skewed", n, width=5, ages=(15, 50), exact=True) for n in (2000, 20_000)]
    series = fj.sample(pd.concat(tables)).series
    assert series["caution"].tolist() == ["", "age groups may hide a misfit"]


def test_a_subsample_keeps_the_tfr():
    posterior = fj.sample(pd.concat([years(1, 80_000), years(1, 700)]), subsample=1000)
    assert posterior.series["births"].tolist() == [700, 1000]
    assert posterior.draws["tfr"][..., 1].mean() == pytest.approx(2, abs=0.05)
    assert any("Fewer births" in text and "skewed 700" in text for text in posterior.notices)


@unconverged
def test_fractional_births_are_rounded_only_for_gibbs():
    table = schedule("skewed", 220.4, exact=True)
    assert fj.sample(table, model="continuous").series["births"][0] == pytest.approx(220.4)
    rounded = fj.sample(table, draws=10, warmup=0, **GIBBS)
    births = rounded.curves["observed"] * 220
    assert np.abs(births.cumsum() - table["births"].cumsum()).max() <= 0.5
    assert any("rounded" in text for text in rounded.notices)


def test_bad_series_get_a_status_and_the_rest_go_on():
    table = years(4).reset_index(drop=True)
    table.loc[table["year"] == 2001, "births"] = 0
    table.loc[table["year"] == 2002, "exposure"] = np.nan
    table.loc[table["year"] == 2003, "births"] = np.nan
    with pytest.warns(fj.FertjaxWarning, match="No posterior.*200[13]|No age has exposure.*2002"):
        posterior = fj.sample(table)
    assert posterior.series["status"].tolist() == ["ok", "no_births", "ok", "births_unknown"]
    assert posterior.series["model"][[0, 2]].tolist() == ["poisson", "grouped"]
    assert posterior.summary.query("year == 2001")["mean"].isna().all()
    assert np.isnan(posterior.draws["tfr"]).all((0, 1)).tolist() == [False, True, True, True]
    with pytest.warns(fj.FertjaxWarning, match="No posterior"):
        assert fj.sample(table, model="poisson").series["status"][2] == "no_exposure"
        assert "1 no_births" in repr(fj.sample(table[table["year"] == 2001]))


def test_unconverged_chains_are_named():
    with pytest.warns(fj.FertjaxWarning, match="not converged.*symmetric 220 2000"):
        posterior = fj.sample(schedule("symmetric", 220), draws=50, **GIBBS)
    assert set(posterior.summary["status"]) == {"not_converged"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "normal"}, "unknown model"),
        ({"prior": "flat"}, "weak, griggio"),
        ({"sampler": "gibbs", "model": "poisson"}, "collapsed or nuts"),
        ({"model": "poisson"}, "--exposure"),
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"draws": 10**17}, "draws can be at most 10,000,000"),
        ({"draws": 10**7, "chains": 1024}, "memory"),
        ({"draws": 10**7, "thin": 101}, "draws × thin can be at most"),
        ({"chains": 1025}, "chains can be at most 1,024"),
        ({"warmup": 10**8}, "warmup can be at most"),
        ({"thin": 10**6}, "thin can be at most"),
        ({"subsample": 10**10}, "subsample can be at most"),
        ({"age_offset": 1e9}, "age_offset must be a number from -5 to 5"),
        ({"curve": "bell"}, "unknown curve 'bell'; choose from hadwiger"),
        ({"curve": ["fgsn", "pk3"]}, "one curve.*compare"),
        ({"curve": abs}, "fertjax.Curve"),
        ({"curve": "fgsn"}, "poisson model needs the women"),
        ({"model": "overdispersed"}, "overdispersed model needs the women"),
        ({"curve": "fgsn", "model": "grouped"}, "poisson or the overdispersed"),
        ({"curve": "fgsn", "sampler": "gibbs"}, "collapsed or nuts"),
        ({"curve": "fgsn", "prior": "griggio"}, "its own weak prior"),
        ({"chains": 0}, "chains"),
        ({"seed": -1}, "seed"),
        ({"subsample": 0}, "subsample"),
        ({"psi0": 0}, "psi0 must be above 0"),
        ({"xi0": np.nan}, "xi0 must be a finite"),
        ({"level": 90}, "level"),
    ],
)
def test_unusable_options_are_refused(options, words):
    with pytest.raises(fj.InputError, match=words):
        fj.sample(years(1).drop(columns="exposure"), **options)


def test_rates_alone_are_refused():
    with pytest.raises(fj.InputError, match=r"births column.*--exposure"):
        fj.sample(fj.example().drop(columns=["births", "exposure"]))


def test_arviz_opens_the_draws(arviz):
    posterior = fj.sample(years(2))
    data = posterior.to_arviz()
    alpha = data.posterior["alpha"].sel(series="skewed 5000 2001")
    row = posterior.summary.query("year == 2001 and parameter == 'alpha'").iloc[0]
    assert arviz.ess(alpha.to_numpy()) == pytest.approx(row["ess"])
    assert set(data.posterior) == set(posterior.summary["parameter"])


@unconverged
@pytest.mark.parametrize(
    ("sampler", "model"), [("collapsed", "poisson"), ("gibbs", "continuous"), ("nuts", "poisson")]
)
def test_a_killed_run_resumes_to_the_same_draws(tmp_path, monkeypatch, sampler, model):
    table, saves, save = years(2, 220), [], Checkpoint.save
    options = {"sampler": sampler, "model": model, "sequential": True, "chains": 2}
    options |= {"warmup": 500, "draws": 600, "thin": 3}
    unbroken = fj.sample(table, **options)

    def save_or_die(*arguments):
        save(*arguments)
        saves.append(arguments)
        if len(saves) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr("fertjax.bayes.samplers.driver.SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(Checkpoint, "save", save_or_die)
    with pytest.raises(KeyboardInterrupt):
        fj.sample(table, checkpoint=tmp_path, **options)
    resumed = fj.sample(table, checkpoint=tmp_path, **options)
    assert len(saves) == len(list(tmp_path.glob("*.npz"))) > 3, "nothing is done twice"
    for name, values in unbroken.draws.items():
        np.testing.assert_array_equal(resumed.draws[name], values)
    pd.testing.assert_frame_equal(resumed.series, unbroken.series)


@unconverged
@pytest.mark.parametrize("version", [1, 2])
def test_a_checkpoint_resumes_under_other_batch_sizes(tmp_path, monkeypatch, version):
    table, options = years(5), {"chains": 2, "draws": 300, "thin": 10, "checkpoint": tmp_path}
    monkeypatch.setattr("fertjax.bayes.verb._DRAWS_PER_GROUP", 2 * 600)
    monkeypatch.setattr("fertjax.bayes.samplers.driver.SECONDS_BETWEEN_SAVES", 0)
    unbroken = fj.sample(table, **options)
    # Series 0 and 1 are finished, 2 and 3 are begun, and 4 is not.
    for file in [*tmp_path.glob("stretch-4-*"), *tmp_path.glob("stretch-2-2-[1-9]*")]:
        file.unlink()
    for file in list(tmp_path.glob("*.npz")) * (version == 1):
        with np.load(file) as saved:
            arrays = {name: saved[name] for name in saved if name != "members"}
        np.savez(tmp_path / file.name.rpartition("-")[0], **arrays)
        file.unlink()

    saves, save = [], Checkpoint.save
    monkeypatch.setattr(Checkpoint, "save", lambda *given: [saves.append(given[1:3]), save(*given)])
    monkeypatch.setattr("fertjax.bayes.verb._DRAWS_PER_GROUP", 600 if version == 1 else 10**6)
    resumed = fj.sample(table, **options)
    firsts = {}
    for members, first in reversed(saves):
        firsts |= dict.fromkeys(members, first)
    assert set(firsts) == {2, 3, 4} and firsts[2] == firsts[3] > firsts[4] == 0
    assert any("draws of 4 of 5 series" in text for text in resumed.notices)
    np.testing.assert_array_equal(resumed.draws["xi"], unbroken.draws["xi"])
    pd.testing.assert_frame_equal(resumed.series, unbroken.series)


def test_draws_are_kept_when_another_versions_state_cannot_be_used(tmp_path):
    shutil.copytree(SAVED / "checkpoint", tmp_path, dirs_exist_ok=True)
    with np.load(tmp_path / "stretch-0-1-0.npz") as saved:
        draws, stop = saved["draws"], saved["stop"]
    np.savez(tmp_path / "stretch-0-1-0.npz", np.zeros(4), draws=draws, stop=stop)
    settings = json.loads((tmp_path / "checkpoint.json").read_text())["settings"]
    xi = fj.sample(pd.read_csv(tmp_path / "births.csv"), checkpoint=tmp_path, **settings).draws[
        "xi"
    ]
    np.testing.assert_array_equal(xi[:, : draws.shape[2], 0], draws[:, 0])
    assert xi[:, draws.shape[2] :].mean() == pytest.approx(draws[:, 0].mean(), abs=0.3 * xi.std())


def test_a_checkpoint_of_another_run_is_refused_and_a_damaged_one_mended(tmp_path):
    first = fj.sample(years(1), checkpoint=tmp_path)
    with pytest.raises(fj.InputError, match="seed was 0 and is now 1"):
        fj.sample(years(1), checkpoint=tmp_path, seed=1)
    with pytest.raises(fj.InputError, match="other data"):
        fj.sample(years(1).assign(exposure=900.0), checkpoint=tmp_path)
    (stretch,) = tmp_path.glob("*.npz")
    stretch.write_bytes(stretch.read_bytes()[:999])
    again = fj.sample(years(1), checkpoint=tmp_path, level=0.5)
    np.testing.assert_array_equal(again.draws["xi"], first.draws["xi"])
    (tmp_path / "checkpoint.json").write_text("[]")
    with pytest.raises(fj.InputError, match="damaged"):
        fj.sample(years(1), checkpoint=tmp_path)


def test_the_first_saved_formats_still_open(tmp_path):
    saved = fj.load(SAVED / "posterior")
    assert saved.summary["mean"][0] == pytest.approx(saved.draws["xi"].mean())
    assert saved.summary["mean"][0] == pytest.approx(18, abs=0.5)
    assert saved.predict([22])["fitted"][0] == pytest.approx(0.14, abs=0.01)

    # The run behind that posterior, killed after its first 2,048 steps.
    shutil.copytree(SAVED / "checkpoint", tmp_path, dirs_exist_ok=True)
    settings = json.loads((tmp_path / "checkpoint.json").read_text())["settings"]
    resumed = fj.sample(pd.read_csv(tmp_path / "births.csv"), checkpoint=tmp_path, **settings)
    np.testing.assert_array_equal(resumed.draws["xi"][:, :100], saved.draws["xi"][:, :100])
    np.testing.assert_allclose(resumed.draws["xi"], saved.draws["xi"], rtol=1e-6)


def test_the_command_writes_what_the_verb_returns(cli, tmp_path):
    years(2).to_csv(tmp_path / "births.csv", index=False)
    words = ["sample", tmp_path / "births.csv", "--out", tmp_path / "out", "--seed", 5]
    result = cli(*words, "--psi0", 3, "--sequential", "--draws", 700, "--thin", 2)
    assert result.exit_code == 0
    assert "skewed 5000 2001" in result.stdout
    saved = fj.load(tmp_path / "out")
    direct = fj.sample(tmp_path / "births.csv", seed=5, psi0=3, sequential=True, draws=700, thin=2)
    for name in ("summary", "series", "curves"):
        pd.testing.assert_frame_equal(getattr(saved, name), getattr(direct, name))
    np.testing.assert_array_equal(saved.draws["skewness"], direct.draws["skewness"])
    header = set(pd.read_csv(tmp_path / "out" / "posterior.csv"))
    assert header >= {
        "population",
        "year",
        "parameter",
        "mean",
        "sd",
        "lower",
        "upper",
        "ess",
        "r_hat",
    }
    assert "variance" in cli(*words, "--years", "2000:2000").stdout
    assert cli(*words, "--draws", 0).exit_code == 2


def island(years):
    rows = fj.example().query("population == 'Simulated Island'")
    return rows[rows["year"].isin(years)].drop(columns="rate")


def test_a_sequential_prior_that_reverses_the_skew_is_named():
    with pytest.warns(fj.FertjaxWarning, match="rules out the skew .* for Simulated Island 2013:"):
        post = fj.sample(island([2012, 2013]), sequential=True)
    assert list(np.sign(post.draws["alpha"].mean(axis=(0, 1)))) == [1, -1]


@pytest.mark.parametrize("ages", ["age < 29", "age > 24"])
def test_ages_that_stop_among_the_births_are_named(ages):
    rows = island([2020]).query(ages)
    with pytest.warns(fj.FertjaxWarning) as heard:
        fj.sample(rows, model="grouped")
    assert "births are still frequent" in str(heard[0].message)


def test_a_year_without_exposure_does_not_change_model_in_silence():
    rows = island([2019, 2020])
    rows.loc[rows["year"] == 2020, "exposure"] = np.nan
    with pytest.warns(fj.FertjaxWarning, match=r"grouped model .*\(Simulated Island 2020\)"):
        post = fj.sample(rows)
    assert list(post.series["model"]) == ["poisson", "grouped"]
    with pytest.raises(fj.InputError, match="finite numbers"):
        post.predict("young")


@pytest.mark.filterwarnings("ignore:.*negative value")
def test_negative_exposure_is_invalid():
    rows = island([2020])
    rows.loc[rows["age"] == 25, "exposure"] = -5.0
    with pytest.warns(fj.FertjaxWarning, match="invalid_counts"):
        assert fj.sample(rows).summary["mean"].isna().all()


def test_the_command_shows_the_status_of_a_series_without_figures(cli, tmp_path):
    rows = island([2019, 2020])
    rows.loc[rows["year"] == 2020, "births"] = 0
    rows.assign(population="A").to_csv(tmp_path / "births.csv", index=False)
    shown = cli("sample", tmp_path / "births.csv", "--out", tmp_path / "out").stdout
    assert "no_births" in shown and "nan" not in shown
