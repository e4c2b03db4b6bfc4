"""The search as a GPU runs it: one flat loop, which finds what the CPU's search finds."""

import re
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.curves import MODELS
from fertjax.curves.arrays import by_year, pack
from fertjax.curves.search import kernels, tasks
from fertjax.curves.search.driver import Solver
from fertjax.curves.search.local import Goal
from fertjax.data.read import as_table
from fertjax.runtime import devices

pytestmark = pytest.mark.filterwarnings("ignore:.*have a caution:fertjax.FertjaxWarning")


def test_every_model_reaches_the_same_optimum_in_far_fewer_steps(small):
    steps, models = [], list(MODELS.values())
    with devices.computing():
        (block,) = pack(as_table(small), "ssr", None).blocks
        expected = Solver().optima(models, block)
        found = Solver(flat=True, on_steps=steps.append).optima(models, block)
    for model in models:
        np.testing.assert_allclose(found[model].optimum.ssr, expected[model].optimum.ssr, 3e-3)
    assert len(steps) == 2 * len(models)
    assert sum(steps) < sum(each.optimum.evaluations.max() for each in expected.values()) / 2


def test_the_gpus_batches_give_the_same_tables(small, monkeypatch):
    expected = fj.fit(small, "gompertz")
    monkeypatch.setattr(devices, "platform", lambda: "gpu")
    monkeypatch.setitem(tasks.TASKS_AT_ONCE, "gpu", 8)
    monkeypatch.setattr(kernels.describe_batch, "_compiled", {})
    monkeypatch.setenv("FERTJAX_CACHE", "off")
    found = fj.fit(small, "gompertz")
    for name in ("measures", "parameters"):
        pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), rtol=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_the_search_lowers_for_cuda_as_one_loop_with_no_branch(name, schedule, monkeypatch, x64):
    monkeypatch.setattr(devices, "platform", lambda: "gpu")
    loss, widest = [("ssr", 1), ("poisson", 5)][len(name) % 2]
    table = schedule(0.1, ages=np.arange(15, 50, widest), width=widest, exposure=100.0)
    (block,) = pack(as_table(table), loss, None).blocks
    one, starts = np.ones(1, dtype=int), np.ones((1, 16, len(MODELS[name].names)))
    task = kernels.Task(one, by_year(block), starts, one, Goal(*np.ones((6, 1))))
    static = {"curves": (name,), "loss": loss, "widest": widest, "optimizer": None, "flat": True}
    search = jax.jit(partial(kernels.search_batch.function, **static))
    text = search.trace(task, 0).lower(lowering_platforms=("cuda",)).as_text()
    control = re.findall(r"stablehlo\.(while|case|if|custom_call|infeed|outfeed|send|recv)\b", text)
    assert control == ["while"]
