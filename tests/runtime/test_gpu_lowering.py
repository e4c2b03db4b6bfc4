"""Every kernel, as the verbs would call it on a GPU, lowers for CUDA and stays on the device."""

import importlib
import pkgutil
import re
import warnings
from functools import partial

import jax
import pytest

import fertjax as fj
from fertjax.runtime import devices
from fertjax.runtime.devices import computing
from fertjax.runtime.kernels import Kernel


def host_calls(function, arrays):
    """The callbacks, feeds and CPU library calls in the CUDA lowering of a function."""
    with computing():
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arrays).mlir_module()
    operations = re.findall(r"stablehlo\.(infeed|outfeed|send|recv)\b", text)
    targets = re.findall(r"custom_call @(\w+)", text)
    return operations + [name for name in targets if re.search("callback|lapack|cpu", name)]


@pytest.fixture(scope="module")
def calls():
    """One call of each kernel with each set of static arguments, as the verbs make them."""
    seen, original = {}, Kernel.on

    def record(self, where, /, *arrays, **static):
        seen.setdefault((self, repr(static)), (arrays, static))
        return original(self, where, *arrays, **static)

    table = fj.example()
    one = table.query("population == 'Simulated North' and year == 2000")
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(Kernel, "on", record)
        own = fj.Curve("own", lambda x, rate: rate + 0 * x, [fj.Parameter("rate", 0, 1)])
        fj.fit(one, ["gompertz", own]).predict()
        # So few births for their skew need the wider proposals too.
        fj.sample(one, prior="griggio", subsample=12, draws=8)
        for sampler in ("gibbs", "nuts"):
            fj.sample(one, model="grouped", sampler=sampler, subsample=50, draws=4, warmup=4)
        fj.sample(one, curve="gompertz", model="overdispersed", sampler="nuts", draws=4, warmup=4)
        fj.smooth(table, years=(2013, 2020), draws=2)
        prior = fj.calibrate(table)
        for method in ("schmertmann", "extrapolate", "blend", "pooled"):
            fj.forecast(table, prior=prior, method=method, draws=2)
        for method in ("extrapolate", "blend", "lee"):
            fj.project(table, method=method)
    return seen


def test_every_kernel_is_covered(calls):
    names = [each.name for each in pkgutil.walk_packages(fj.__path__, "fertjax.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    declared = {v for module in modules for v in vars(module).values() if isinstance(v, Kernel)}
    assert {k.__name__ for k in declared - {kernel for kernel, _ in calls}} == set()


def test_no_kernel_calls_back_to_the_host(calls, monkeypatch):
    # A kernel asks for the platform while it is traced, so this takes each one's GPU branch.
    monkeypatch.setattr(devices, "platform", lambda: "gpu")
    for (kernel, _), (arrays, static) in calls.items():
        assert host_calls(partial(kernel.function, **static), arrays) == [], kernel.__name__


def test_a_callback_would_be_noticed():
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|platform"):
        host_calls(lambda x: jax.pure_callback(abs, x, x), [1.0])
