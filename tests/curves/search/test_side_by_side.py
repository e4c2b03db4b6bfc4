"""The search as a GPU runs it: one flat loop, which finds what the CPU's search finds."""

import re
from functools import partial

import jax
import numpy as np
import pytest

from fertjax.curves import MODELS
from fertjax.curves.arrays import by_year, pack
from fertjax.curves.search import kernels
from fertjax.curves.search.driver import Solver
from fertjax.curves.search.local import Goal
from fertjax.data.read import as_table
from fertjax.runtime import devices
from fertjax.runtime.kernels import Kernel
from tests.compiling import unoptimised


def test_it_finds_what_the_cpus_search_finds_in_far_fewer_steps(small, monkeypatch):
    model, steps = MODELS["pk2"], []
    with devices.computing():
        (block,) = pack(as_table(small), "ssr", None).blocks
        expected = Solver().optima([model], block)[model]
        monkeypatch.setattr(devices, "platform", lambda: "gpu")
        monkeypatch.setenv("FERTJAX_CACHE", "off")
        monkeypatch.setattr(devices, "batch_size", lambda **sizes: min(sizes["gpu"], 32))
        monkeypatch.setattr(Kernel, "_compile", unoptimised(lambda *_: True))
        found = Solver(on_steps=steps.append).optima([model], block)[model]
    np.testing.assert_allclose(found.optimum.ssr, expected.optimum.ssr, rtol=1e-6)
    np.testing.assert_allclose(found.optimum.params, expected.optimum.params, rtol=1e-3)
    for ours, theirs in zip(found.description.measures, expected.description.measures, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-6)
    assert sum(steps) < expected.optimum.evaluations.max() / 2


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
