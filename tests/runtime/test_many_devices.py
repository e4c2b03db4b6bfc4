"""Several CPU devices, and two processes on loopback, against one device."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fertjax as fj

JOBS = {
    "fit": (["--model", "gompertz"], "parameters.csv"),
    "sample": (["--years", "2018:2020", "--model", "continuous", "--draws", "64"], "posterior.csv"),
    "forecast": (["--year", "2010"], "cohorts.csv"),
    "smooth": (["--years", "2013:2020"], "smoothed-rates.csv"),
}
ALL_JOBS = """
import sys, jax
from fertjax.cli.app import app
from fertjax.runtime.kernels import Kernel
from tests.compiling import unoptimised
# The second host's kernels then round differently from the first's, which come from the cache.
Kernel._compile = unoptimised(lambda *_: {devices} > 1)
for index, (verb, (options, _)) in enumerate({jobs!r}.items()):
    first = ["--distributed"] if {distributed} and index == 0 else []
    app([verb, {file!r}, *options, *first, "--out", sys.argv[1]], standalone_mode=False)
assert jax.device_count() == {devices}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    fj.example().to_csv(folder / "example.csv", index=False)
    return folder


def start(words, **environment):
    # Any proxy would otherwise be asked for the coordinator, which is on this machine.
    inherited = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()}
    return subprocess.Popen(
        [sys.executable, *map(str, words)],
        env=inherited | {"JAX_PLATFORMS": "cpu"} | environment,
        cwd=Path(__file__).parents[2],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(*processes):
    try:
        return [(p.communicate(timeout=240)[1], p.returncode) for p in processes]
    finally:
        for process in processes:
            process.kill()


def two_hosts():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    common = {"JAX_COORDINATOR_ADDRESS": address, "JAX_COORDINATOR_BIND_ADDRESS": address}
    return [common | {"FERTJAX_PROCESSES": "2", "FERTJAX_PROCESS": rank} for rank in "01"]


def all_jobs(folder, out, devices, distributed=False):
    file = str(folder / "example.csv")
    code = ALL_JOBS.format(jobs=JOBS, file=file, distributed=distributed, devices=devices)
    return ["-c", code, folder / out]


@pytest.fixture(scope="module")
def agrees(folder):
    ((errors, code),) = finish(start(all_jobs(folder, "one", 1)))
    assert code == 0, errors

    def check(out):
        for _, file in JOBS.values():
            found, expected = (pd.read_csv(folder / each / file) for each in (out, "one"))
            if "r_hat" in found:
                # It ranks distances from the median, of which two tie but for rounding.
                pd.testing.assert_series_equal(found.pop("r_hat"), expected.pop("r_hat"), rtol=5e-3)
            pd.testing.assert_frame_equal(found, expected, rtol=1e-6)

    return check


def test_three_devices(folder, agrees):
    process = start(all_jobs(folder, "three", 3), JAX_NUM_CPU_DEVICES="3")
    ((errors, code),) = finish(process)
    assert code == 0, errors
    agrees("three")


def test_two_processes_of_which_one_writes(folder, agrees):
    processes = [
        start(all_jobs(folder, f"host{rank}", 2, distributed=True), **environment)
        for rank, environment in enumerate(two_hosts())
    ]
    for errors, code in finish(*processes):
        assert code == 0, errors
    agrees("host0")
    assert not (folder / "host1").exists()


def test_a_lost_process_ends_the_job_with_no_files(folder):
    words = ["fit", folder / "example.csv", "--model", "gompertz", "--model", "hadwiger"]
    words += ["--distributed", "--out", folder / "lost"]
    dies_after_one_model = (
        "import os; from fertjax.runtime import hosts; from fertjax.cli.app import main\n"
        "gather = hosts.gather; hosts.gather = lambda rows: (gather(rows), os._exit(9)); main()"
    )
    first, second = two_hosts()
    (errors, code), (_, lost) = finish(
        start(["-m", "fertjax", *words], **first),
        start(["-c", dies_after_one_model, *words], **second),
    )
    assert (code, lost) == (1, 9) and "another process of the job was lost" in errors
    assert not (folder / "lost").exists()


def test_distributed_without_a_launcher_says_what_is_needed(folder):
    words = ["-m", "fertjax", "fit", folder / "example.csv", "--distributed"]
    ((errors, code),) = finish(start(words))
    assert code == 2 and "FERTJAX_PROCESSES" in errors
