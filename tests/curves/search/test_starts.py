"""The table of known optima, the models' own starts, and the loss that they descend."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

import fertjax as fj
from fertjax.curves import MODELS
from fertjax.curves.arrays import by_year, pack
from fertjax.curves.schedule import moments
from fertjax.curves.search import known_optima
from fertjax.curves.search.driver import Solver
from fertjax.curves.search.objective import Objective
from fertjax.curves.search.plan import Plan, plan_for
from fertjax.curves.search.starts import placed, start
from fertjax.data.read import as_table
from fertjax.runtime.batching import rows_of
from fertjax.runtime.devices import computing
from tests.curves.literal import LITERAL

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")

X = np.arange(12.5, 56)


def block_of(table, loss="ssr"):
    (block,) = pack(as_table(table), loss, None).blocks
    return block


def test_the_table_has_every_model_inside_its_box_and_credits_its_sources():
    table = known_optima.table()
    assert "Human Fertility Database" in str(table["credit"])
    for name, model in MODELS.items():
        lower, upper = model.box
        assert table[name].shape == (len(table["shapes"]), len(lower))
        assert ((table[name] >= lower * 0.999 - 0.05) & (table[name] <= upper * 1.001)).all()
        assert table[f"{name} clusters"].max() < known_optima.CLUSTERS


def test_neighbours_are_the_nearest_whatever_the_level(small):
    schedules = block_of(small).schedules
    distances = cdist(known_optima.shapes(schedules), known_optima.table()["shapes"], "sqeuclidean")
    expected = distances.argsort(axis=1, kind="stable")[:, : known_optima.NEIGHBOURS]
    for factor in (1, 2.0**-20):
        found = known_optima.neighbours(schedules._replace(rate=factor * schedules.rate))
        np.testing.assert_array_equal(found.rows, expected)


def test_known_starts_are_the_nearest_optimum_of_each_cluster(small):
    near, table = known_optima.neighbours(block_of(small).schedules), known_optima.table()
    most = np.arange(1, 13)
    found = known_optima.known_starts("fgsn", near, most)
    for starts, rows, count in zip(found, near.rows, most, strict=True):
        firsts = pd.Series(table["fgsn clusters"][rows], rows).drop_duplicates().index[:count]
        np.testing.assert_array_equal(starts[: len(firsts)], table["fgsn"][firsts])
        assert np.isnan(starts[len(firsts) :]).all()


def test_noise_a_strange_shape_and_a_cut_all_bring_more_starts(schedule):
    smooth = LITERAL["gamma"](X, 2.1, 6, 2.3, 14)
    cases = {
        "a": smooth,
        "cut": np.where(X > 26, smooth, np.nan),
        "noisy": np.random.default_rng(0).poisson(200 * smooth) / 200,
        "strange": LITERAL["pk2"](X, 0.1, 0.1, 20, 45, 3, 3),
    }
    block = block_of(pd.concat(schedule(rates, population=name) for name, rates in cases.items()))
    plan = plan_for(MODELS["pk2"], block, known_optima.neighbours(block.schedules), {})
    assert plan.stop[0] < 3 and plan.stop[1] > 3 and list(plan.stop[2:]) == [72, 72]
    assert plan.goal.patience[0] < 10 < plan.goal.patience[2]


def test_starts_are_the_same_in_numpy_and_in_jax(small, x64):
    schedules = rows_of(block_of(small).schedules, [3, 3])
    numbers, one = np.array([1, 90]), rows_of(schedules, 0)

    def all_starts(one, number):
        return [start(Objective(model), one, number) for model in MODELS.values()]

    found = jax.jit(jax.vmap(all_starts, (None, 0)))(one, numbers)
    for model, starts in zip(MODELS.values(), found, strict=True):
        np.testing.assert_allclose(placed(model, moments(schedules), numbers), starts, rtol=1e-9)


@pytest.mark.parametrize("loss", ["ssr", "poisson"])
def test_the_loss_by_year_with_its_level_solved_out_is_the_plain_loss(loss, schedule, x64):
    ages, widths = np.array([10, 15, 16, 17, 25, 30, 40]), np.array([5, 1, 1, 3, 5, 10, 2])
    rates, women = np.array([1, 10, 20, 50, 120, 60, 5]) / 1000, np.arange(7) + 300.0
    block = block_of(schedule(rates, ages=ages, width=widths, exposure=women), loss)
    model, params = MODELS["pk2"], np.array([0.2, 0.3, 21, 30, 4, 7])
    plain, quick = (Objective(model, loss, block.widest, flag) for flag in (False, True))
    levelled, local = jax.jit(quick.levelled)(params, rows_of(by_year(block), 0))

    years = [np.arange(width) + age + 0.5 for age, width in zip(ages, widths, strict=True)]
    fitted = np.array([LITERAL["pk2"](x, *params).mean() for x in years])
    weight = fitted if loss == "ssr" else women
    scale = weight @ rates / (weight @ fitted)
    np.testing.assert_allclose(levelled, params * [scale, scale, 1, 1, 1, 1], rtol=1e-4)
    expected = jax.jit(plain.local)(levelled, rows_of(block.schedules, 0))
    for ours, theirs in zip(local, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-10)


@pytest.mark.usefixtures("own_code_unoptimised")
def test_a_changed_copy_of_a_model_is_fitted_as_what_it_has_become(schedule):
    def logistic(x, R, mu, s):
        return R / (4 * s) / jax.numpy.cosh((x - mu) / (2 * s)) ** 2

    copy = dataclasses.replace(MODELS["gompertz"], name="logistic", function=logistic)
    found = fj.fit(schedule(2 / 12 / np.cosh((X - 29) / 6) ** 2), copy)
    np.testing.assert_allclose(found.parameters["estimate"], [2, 29, 3], rtol=1e-7)


def test_a_result_is_the_same_to_the_last_bit_among_hundreds_of_other_schedules():
    table = fj.example()
    late = table.query("population == 'Simulated North' and age > 29").assign(population="Late")
    table, models = pd.concat([table, late]), ["fgsn", "pk2"]
    everything = fj.fit(table, models)
    which = "year == 1999 and population != 'Simulated North'"
    alone = fj.fit(table.query(which).iloc[::-1], models)
    for name in ("parameters", "measures"):
        expected = getattr(everything, name).query(which).reset_index(drop=True)
        pd.testing.assert_frame_equal(getattr(alone, name), expected, check_exact=True)


@pytest.mark.parametrize(
    ("name", "truth"), [("gamma", [2, 1.9, 4.2, 17.4]), ("beta", [2, 1.5, 2.5, 17.4, 47])]
)
def test_an_abrupt_start_is_moved_to_the_best_year_of_age(name, truth, schedule):
    model, curve = MODELS[name], LITERAL[name]
    rates = curve(X, *truth) + 0.03 * np.exp(-(((X - 17) / 1.2) ** 2))
    starts = np.tile(np.array(truth, dtype=float), (5, 1))
    starts[:, 3] = np.arange(14, 19)
    ends = [least_squares(lambda p: curve(X, *p) - rates, x, bounds=model.box) for x in starts]
    costs = np.array([2 * end.cost for end in ends])
    worse = ends[np.where(costs > 1.05 * costs.min(), costs, np.inf).argmin()].x

    zero = np.zeros(1, dtype=int)
    with computing():
        search = Solver()._search(block_of(schedule(rates)))
        plans = (Plan(worse[None, None], zero, zero, across_ages=each) for each in (False, True))
        stuck, freed = (search(model, plan)[1][0] / costs.min() for plan in plans)
    assert stuck > 1.05 and freed < 1.001
