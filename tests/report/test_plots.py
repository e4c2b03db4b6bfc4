"""Each figure draws the result's own numbers, on the Axes it is given."""

import io
import subprocess
import sys
from dataclasses import replace

import jax.numpy as jnp
import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import fertjax as fj
from fertjax import report
from fertjax.curves import MODELS
from fertjax.report.plots.draws import marginal_prior
from fertjax.report.plots.models import _IN_YEARS

PLOTS = {
    "fits": "fit residuals ssr parameter best_model",
    "posterior": "trace prior_posterior band moment curves",
    "forecast": "lexis fan cohort age components weights",
    "backtest": "backtest_error backtest_coverage",
}
CASES = [(kind, f"plot_{name}") for kind, names in PLOTS.items() for name in names.split()]


def new():
    return Figure().add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_every_public_figure_is_tried():
    # The tests of `smooth` and `project` try their own.
    others = "fgsn_shapes area area_trend ranking shrinkage"
    others += " projection projected_schedules projected_surface"
    assert {name for _, name in CASES} | {f"plot_{name}" for name in others.split()} == {
        name for name in report.__all__ if name.startswith("plot_")
    }


@pytest.mark.parametrize(("kind", "name"), CASES)
@pytest.mark.filterwarnings("ignore:Glyph")
def test_defaults_draw_on_the_given_axes_and_change_no_setting(kind, name, request):
    before, ax = repr(dict.items(matplotlib.rcParams)), new()
    assert getattr(report, name)(request.getfixturevalue(kind), ax=ax) is ax
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    ax.figure.savefig(io.BytesIO(), dpi=30)
    assert repr(dict.items(matplotlib.rcParams)) == before


@pytest.mark.parametrize(("kind", "name"), CASES[:10])
def test_a_population_without_results_says_so(kind, name, request):
    ax = getattr(report, name)(request.getfixturevalue(kind), population="!", ax=new())
    assert ax.texts[0].get_text().startswith("No ")
    ax.figure.savefig(io.BytesIO(), dpi=30)


def test_no_display_or_pyplot_is_needed(tmp_path):
    program = (
        "import sys, fertjax as fj; assert 'matplotlib' not in sys.modules;"
        "fj.report.plot_fgsn_shapes().figure.savefig('a.png');"
        "assert 'matplotlib.pyplot' not in sys.modules;"
        "import matplotlib.pyplot as plt; plt.switch_backend('agg');"
        "assert fj.report.plot_fgsn_shapes().figure is plt.gcf()"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_rates_curve_and_residuals_are_those_of_the_schedule(fits, recent):
    which = {"population": "West", "year": 2013, "models": "gompertz"}
    data = recent.query("population == 'West' and year == 2013")
    own = fits.parameters.query("population == 'West' and year == 2013 and model == 'gompertz'")
    level, mu, s = own["estimate"]
    dots, curve = report.plot_fit(fits, **which, ax=new()).lines
    assert_allclose(dots.get_xydata(), np.column_stack([data["age"] + 0.5, data["rate"]]))
    assert_allclose(curve.get_ydata(), level * stats.gumbel_r.pdf(curve.get_xdata(), mu, s))
    residuals = report.plot_residuals(fits, **which, ax=new()).lines[1].get_ydata()
    assert_allclose(residuals, data["rate"] - level * stats.gumbel_r.pdf(data["age"] + 0.5, mu, s))


@pytest.mark.parametrize(("lexis", "middle"), [("RR", 17.5), ("VV", 17.0), ("VH", 17.5)])
def test_age_groups_stand_at_their_middles(recent, lexis, middle):
    rates = recent.query("population == 'West' and year == 2010")["rate"].to_numpy()
    groups = pd.DataFrame({"age": range(15, 50, 5), "rate": rates.reshape(7, 5).mean(1)})
    groups = groups.assign(width=5, **{"cohort" if lexis == "VH" else "year": 1960})
    ax = report.plot_fit(fj.fit(fj.read(groups, lexis=lexis), "gompertz"), ax=new())
    assert_allclose(ax.lines[0].get_xdata(), middle + 5 * np.arange(7))
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], [middle - 2.5, middle + 2.5])
    assert ("cohort" in ax.get_title("left")) == (lexis == "VH")


def test_paths_break_at_a_failed_year(fits):
    own = fits.parameters.query("population == 'West' and model == 'gompertz'")
    ax = report.plot_parameter(fits, "mu", population="West", ax=new())
    assert_allclose(ax.lines[0].get_ydata(), own.query("parameter == 'mu'")["estimate"])
    assert np.isnan(ax.lines[0].get_ydata()).tolist() == [False, False, True, False, False, False]
    assert ax.get_ylabel() == "mu (years)"
    ssr = report.plot_ssr(fits, population="West", models="gompertz", ax=new()).lines[0]
    expected = fits.summary.query("population == 'West' and model == 'gompertz'")["ssr"]
    assert_allclose(ssr.get_ydata(), expected)


def test_every_model_has_its_units():
    assert _IN_YEARS.keys() == MODELS.keys()
    assert all(set(names.split()) <= set(MODELS[model].names) for model, names in _IN_YEARS.items())


def test_the_map_colours_each_cell_by_its_lowest_aicc(fits):
    rigged = (fits.summary["model"] == "gompertz") == (fits.summary["year"] == 2014)
    summary = fits.summary.assign(aicc=fits.summary["aicc"].mask(rigged, -1e6))
    ax = report.plot_best_model(replace(fits, summary=summary), population="West", ax=new())
    assert ax.images[0].get_array().tolist() == [[0, 0, None, 0, 1, 0]]
    assert legend(ax) == ["hadwiger (80%)", "gompertz (20%)"]
    assert ax.images[0].get_extent()[:2] == [2009.5, 2015.5]


def test_unfinished_cohorts_stay_out_of_paths_and_defaults(table, quietly):
    west = table.query("population == 'West'")
    cohorts = west.assign(cohort=west["year"] - west["age"])[["cohort", "age", "rate"]]
    fits = quietly(fj.fit, cohorts[cohorts["cohort"] >= 1965], "gompertz")
    assert report.plot_fit(fits, ax=new()).get_title("left").endswith("cohort 1974")
    for plot in (report.plot_ssr, report.plot_parameter):
        assert plot(fits, ax=new()).lines[0].get_xdata().tolist() == list(range(1965, 1975))


@pytest.mark.usefixtures("own_code_unoptimised")
def test_a_curve_of_ones_own_is_drawn_until_it_is_saved(recent, tmp_path):
    boxes = [fj.Parameter("peak", 0, 1), fj.Parameter("$m_", 10, 60), fj.Parameter("s", 1, 40)]
    bell = fj.Curve("$b_$", lambda x, p, m, s: p * jnp.exp(-(((x - m) / s) ** 2)), boxes)
    fits = fj.fit(recent, bell, population="West", years="2010:2011")
    assert legend(report.plot_fit(fits, ax=new())) == ["observed", "$b_$"]
    fits.save(tmp_path)
    loaded = fj.load(tmp_path)
    assert "not saved" in report.plot_fit(loaded, ax=new()).texts[0].get_text()
    assert ">$m_<" in report.write_report(loaded, tmp_path / "a.html").read_text(encoding="utf-8")


def test_fgsn_shapes_are_densities_and_include_the_skew_normal():
    lines = report.plot_fgsn_shapes(alpha=[0, 3], beta=[0, -2], ax=new()).lines
    assert_allclose([np.trapezoid(*line.get_xydata().T[::-1]) for line in lines], 1, atol=1e-3)
    assert_allclose(lines[2].get_ydata(), stats.skewnorm.pdf(lines[2].get_xdata(), 3), atol=1e-12)


def test_traces_bands_and_moments_are_those_of_the_series(posterior):
    (place,) = posterior.series.query("population == 'West' and year == 2011").index
    draws = {name: each[..., place] for name, each in posterior.draws.items()}
    which = {"population": "West", "year": 2011}
    chains = report.plot_trace(posterior, "variance", **which, ax=new()).lines
    assert_allclose([chain.get_ydata() for chain in chains], draws["variance"])

    def mean_curve(ages):
        shape = (draws[name][..., None] for name in ("alpha", "xi", "omega"))
        return (draws["tfr"][..., None] * stats.skewnorm.pdf(ages, *shape)).mean((0, 1))

    ages, curve = report.plot_band(posterior, **which, ax=new()).lines[1].get_data()
    assert_allclose(curve[::10], mean_curve(ages[::10]), atol=2e-5)
    lines = report.plot_curves(posterior, population="West", ax=new()).collections[0]
    assert lines.get_array().tolist() == [2010, 2011, 2013, 2014, 2015]
    ages, curve = lines.get_segments()[1][::5].T
    assert_allclose(curve, mean_curve(ages), atol=5e-5)
    means = report.plot_moment(posterior, "skewness", population="West", ax=new()).lines[0]
    assert means.get_ydata()[1] == pytest.approx(draws["skewness"].mean())


def test_marginal_priors_match_draws_from_the_joint_prior():
    prior = pd.Series(
        {"xi0": 18, "kappa": 9, "a": 3, "b": 70, "alpha0": 1, "psi0": 4, "lambda0": 2}
    )
    random, n = np.random.default_rng(0), 20_000
    omega = np.sqrt(70 / random.gamma(3, size=n))
    u, v = random.normal(size=(2, n))
    draws = {"omega": omega, "xi": random.normal(18, 3 * omega), "tfr": random.exponential(10, n)}
    draws["alpha"] = 1 + 4 * np.where(v < 2 * u, u, -u)
    for name, values in draws.items():
        deciles = np.arange(1, 10) / 10
        found = marginal_prior(name, prior).cdf(np.quantile(values, deciles))
        assert_allclose(found, deciles, atol=0.012)


def test_a_close_up_shows_how_steep_a_distant_prior_is(posterior):
    distant = replace(posterior, series=posterior.series.assign(a=3.0, b=7000.0))
    for result, flat in ((posterior, True), (distant, False)):
        ax = report.plot_prior_posterior(result, "omega", population="West", zoom=True, ax=new())
        heights = ax.lines[0].get_ydata()
        assert heights.max() == 1 and (heights.min() > 0.7) == flat


def test_the_lexis_surface_marks_the_edge_of_what_was_observed(forecast):
    ax = report.plot_lexis(forecast, population="West", ax=new())
    rates = forecast.rates.query("population == 'West'")
    assert_allclose(ax.images[0].get_array(), rates["rate"].to_numpy().reshape(40, 30).T)
    middles = np.mean(ax.collections[0].get_segments(), axis=1)
    assert len(middles) == 58 and (middles.sum(axis=1) == 2010.5).all()
    hatched = ax.patches[0].get_path()
    assert hatched.contains_point((1981, 30)) and not hatched.contains_point((1980, 30))


@pytest.mark.parametrize(
    ("name", "rows", "query", "value", "seen"),
    [
        ("plot_fan", "cohorts", "cohort > 0", "cfr", 11),
        ("plot_cohort", "rates", "cohort == 1980", "rate", 16),
        ("plot_age", "rates", "age == 30", "rate", 25),
    ],
)
def test_fans_hold_the_forecast_and_its_interval(forecast, name, rows, query, value, seen):
    ax = getattr(report, name)(forecast, population="West", ax=new())
    own = getattr(forecast, rows).query(f"population == 'West' and {query}")
    assert np.isfinite(ax.lines[0].get_ydata()).sum() == seen
    assert_allclose(ax.lines[1].get_ydata(), own[value])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*own["lower"], *own["upper"]}


def test_backtest_figures_average_to_its_scores(backtest):
    overall = backtest.summary.query("ages == 'all'").iloc[0]
    weights = backtest.errors.groupby("age").size()
    error = report.plot_backtest_error(backtest, ax=new()).lines[0].get_ydata()
    promised, held = report.plot_backtest_coverage(backtest, ax=new()).lines[:2]
    assert np.average(error, weights=weights) == pytest.approx(overall["mape"])
    assert np.average(held.get_ydata(), weights=weights) == pytest.approx(
        100 * overall["coverage_90"]
    )
    assert promised.get_ydata()[0] == 90


def test_labels_stay_text_in_legends(forecast, labels):
    assert sorted(legend(report.plot_fan(forecast, ax=new()))) == sorted(labels)


def test_bad_choices_are_named(fits, posterior, forecast):
    own_prior = replace(forecast, settings={**forecast.settings, "prior": {"shipped": False}})
    for call, words in [
        (lambda: report.plot_fit(fits, population="East"), "no population 'East'; it has"),
        (lambda: report.plot_fit(fits, population=["West", "!"]), "shows one population"),
        (lambda: report.plot_fit(fits, population="West", year=1900), "2010 to 2015"),
        (lambda: report.plot_fit(fits, models="fgsn"), "unknown model 'fgsn'"),
        (lambda: report.plot_parameter(fits, "zeta"), "unknown parameter 'zeta'"),
        (lambda: report.plot_trace(posterior, "zeta"), "unknown parameter 'zeta'"),
        (lambda: report.plot_age(forecast, 60), "no age 60; it has 15 to 44"),
        (lambda: report.plot_fan(fits), "needs a Forecast; got a Fits"),
        (lambda: report.plot_weights(own_prior), "pass that prior"),
    ]:
        with pytest.raises(fj.InputError, match=words):
            call()
