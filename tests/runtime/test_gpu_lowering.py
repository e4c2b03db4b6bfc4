"""Every kernel, as the verbs call it on a GPU, lowers for CUDA and stays on the device.

The verbs are told that they are on a GPU, and each kernel that they call is lowered and not run.
That those branches give the CPU's answers is tested with each engine.
"""

import importlib
import pkgutil
import re
import warnings
from functools import partial

import jax
import numpy as np
import pytest

import fertjax as fj
from fertjax.runtime import devices
from fertjax.runtime.kernels import Kernel


def lower(function, arrays):
    return jax.jit(function).trace(*arrays).lower(lowering_platforms=("cuda",))


def host_calls(lowered):
    """The callbacks, feeds and CPU library calls in a lowered function."""
    text = lowered.as_text()
    operations = re.findall(r"stablehlo\.(infeed|outfeed|send|recv)\b", text)
    targets = re.findall(r"custom_call @(\w+)", text)
    return operations + [name for name in targets if re.search("callback|lapack|cpu", name)]


def stand_in(output):
    """Numbers that a verb can go on with: positive, and positive definite if square."""
    square = output.shape[-1:] == output.shape[-2:-1] != ()
    values = 0.001 + np.eye(output.shape[-1]) if square else 1
    return np.full(output.shape, values).astype(output.dtype)


def every_verb():
    table = fj.example()
    one = table.query("population == 'Simulated North' and year == 2000")
    own = fj.Curve("own", lambda x, rate: rate + 0 * x, [fj.Parameter("rate", 0, 1)])
    fj.fit(one, ["gompertz", own]).predict()
    # So few births need the wider proposals too.
    fj.sample(one, model="continuous", subsample=12, draws=8)
    for sampler in ("gibbs", "nuts"):
        fj.sample(one, model="grouped", sampler=sampler, subsample=50, draws=4, warmup=4)
    for sampler in ("collapsed", "nuts"):
        fj.sample(one, curve="gompertz", model="overdispersed", sampler=sampler, draws=4, warmup=4)
    fj.smooth(table, years=(2013, 2020), draws=2)
    fj.calibrate(table)
    for method in ("schmertmann", "extrapolate", "blend", "pooled"):
        fj.forecast(table, method=method, draws=2)
    for method in ("extrapolate", "blend", "lee"):
        fj.project(table, method=method)


@pytest.fixture(scope="module")
def lowered():
    """Each kernel under each set of static arguments and of shapes."""
    seen = {}

    def answer(self, where, /, *arrays, **static):
        key = (self, repr(static), repr(jax.tree.map(np.shape, arrays)))
        if key not in seen:
            seen[key] = lower(partial(self.function, **static), arrays)
        return jax.tree.map(stand_in, seen[key].out_info)

    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(devices, "platform", lambda: "gpu")
        patch.setattr(Kernel, "on", answer)
        every_verb()
    return seen


def test_every_kernel_is_covered(lowered):
    names = [each.name for each in pkgutil.walk_packages(fj.__path__, "fertjax.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    declared = {v for module in modules for v in vars(module).values() if isinstance(v, Kernel)}
    assert {k.__name__ for k in declared - {kernel for kernel, *_ in lowered}} == set()
    assert any("'flat': True" in static for _, static, _ in lowered), "the verbs saw no GPU"


def test_no_kernel_calls_back_to_the_host(lowered):
    for (kernel, *_), each in lowered.items():
        assert host_calls(each) == [], kernel.__name__


def test_a_callback_would_be_noticed():
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|platform"):
        lower(lambda x: jax.pure_callback(abs, x, x), [np.float32(1)])
    assert host_calls(jax.jit(jax.numpy.linalg.cholesky).lower(np.eye(2, dtype=np.float32)))
