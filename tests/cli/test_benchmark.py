import numpy as np
import pytest

from fertjax.cli.commands import benchmark
from fertjax.runtime import devices


def test_every_engine_is_timed_on_what_is_here(cli):
    run = cli("benchmark", "--copies", 1)
    assert run.exit_code == 0 and ("gpu" in devices.kinds()) != ("no GPU" in run.stderr)
    assert all(verb in run.stdout for verb in ("fit", "sample", "smooth", "forecast", "project"))
    assert cli("benchmark", "--copies", 1000).exit_code == 2


@pytest.mark.parametrize(("second", "code"), [(2.05, 0), (2.2, 1), (np.nan, 1)])
def test_a_device_that_disagrees_is_an_error(cli, monkeypatch, second, code):
    results = {"cpu": [np.nan, 2.0], "gpu": [np.nan, second]}
    job = benchmark.Job("a job", lambda device: (results[device], 0.1))
    monkeypatch.setattr(benchmark, "jobs", lambda copies: [job])
    monkeypatch.setattr(devices, "kinds", lambda: {"cpu": "one", "gpu": "another"})
    run = cli("benchmark")
    assert run.exit_code == code and ("50.0%" if code else "100.0%") in run.stdout
