import gc
import os
import tempfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

import fertjax as fj
from fertjax.runtime.devices import enable_x64
from fertjax.runtime.kernels import Kernel, _is_plain
from tests.compiling import unoptimised

ROOT = Path(__file__).parent.parent


def pytest_configure(config):
    # Most of the time goes to tracing and compiling. Kernels that name a level keep their own.
    gc.set_threshold(50_000, 20, 100)
    os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
    # Workers and child processes share one new cache, and leave the user's alone.
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["FERTJAX_CACHE"] = folder.name


def pytest_collection_modifyitems(items):
    # The longest files start first, so that no core waits for one of them at the end.
    longest = ("test_sample.py", "test_installed.py", "test_docs.py", "test_many_devices.py")
    items.sort(key=lambda item: item.path.name not in longest)


@pytest.fixture(scope="session")
def shared():
    """Find a published file, such as `shared("data/hfd-2018/asfrRR.txt")`, or skip the test."""
    folder = Path(os.environ.get("FERTJAX_DATA", ROOT.parent / "shared"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is absent: set FERTJAX_DATA to the folder that holds it")
        return folder / name

    return find


@pytest.fixture
def x64():
    with enable_x64(True):
        yield


@pytest.fixture
def own_code_unoptimised(monkeypatch):
    """Compile a test's own curves and optimisers quickly. The manual's are compiled as a user's."""
    quickly = unoptimised(lambda _, static: not _is_plain(tuple(static.values())))
    monkeypatch.setattr(Kernel, "_compile", quickly)


@pytest.fixture
def cli():
    """Run the command line in this process; the result has exit_code, stdout and stderr."""
    from fertjax.cli.app import app

    return lambda *words: CliRunner().invoke(app, [str(w) for w in words], catch_exceptions=False)


@pytest.fixture(scope="session")
def simulated():
    return fj.example()


@pytest.fixture
def north(simulated):
    """One population's period rates and exposures, free to be damaged."""
    rows = simulated[simulated["population"] == "Simulated North"]
    return rows.drop(columns="births").reset_index(drop=True)
