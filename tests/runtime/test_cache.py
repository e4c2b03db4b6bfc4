import jax
import numpy as np
import pytest

from fertjax.curves import evaluate
from fertjax.runtime import cache
from fertjax.runtime.devices import computing
from fertjax.runtime.kernels import Kernel

BATCH = (np.array([25.0]), np.array([[2.0, 25.0, 5.0]]))


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """Run a kernel as a new process would; say how many compilations that took."""
    monkeypatch.setenv("FERTJAX_CACHE", str(tmp_path / "cache"))
    original, calls = Kernel._compile, []
    monkeypatch.setattr(Kernel, "_compile", lambda *a: calls.append(1) or original(*a))

    def run(curve="gompertz", options=None):
        calls.clear()
        with computing():
            rate = Kernel(evaluate._rates.function, options or {})(BATCH, curve=curve)
            assert np.asarray(rate).item() == pytest.approx(0.4 / np.e)
        return len(calls)

    return run


def test_a_second_process_compiles_nothing(compilations):
    assert (compilations(), compilations()) == (1, 0)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-99], lambda b: b[:-9] + bytes(9)])
def test_a_damaged_file_is_replaced(compilations, damage):
    compilations()
    (file,) = cache.folder().iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert (compilations(), compilations()) == (1, 0)


def test_an_unwritable_cache_costs_only_time(compilations, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    assert (compilations(), compilations()) == (1, 1)


def test_a_folder_that_others_can_write_is_not_run(compilations):
    compilations()
    cache.folder().chmod(0o777)
    assert compilations() == 1


@pytest.mark.parametrize("what", ["machine", "platform", "jax"])
def test_another_machine_or_version_does_not_share_code(compilations, monkeypatch, what):
    compilations()
    monkeypatch.setattr(cache, "_fingerprint", cache._fingerprint.__wrapped__)
    assert compilations() == 0
    if what == "machine":
        monkeypatch.setattr(cache, "_processor", lambda: "another")
    elif what == "platform":
        assert jax.devices()[0].client.platform_version in cache._platform_version()
        monkeypatch.setattr(cache, "_platform_version", lambda: "cuda 99000")
    else:
        monkeypatch.setattr("jax.__version__", "99")
    assert compilations() == 1


def test_a_users_function_is_never_cached(compilations):
    curve = evaluate.resolve("gompertz")
    assert (compilations(curve), compilations(curve)) == (1, 1)


def test_only_the_oldest_of_our_own_folders_are_removed(compilations, tmp_path):
    for name in ["notes", *(f"kernels-jax-0.{k}-x" for k in range(12))]:
        (tmp_path / "cache" / name).mkdir(parents=True)
    compilations()
    assert len(list((tmp_path / "cache").iterdir())) == cache.MOST_FOLDERS + 1
    assert (tmp_path / "cache/notes").exists() and compilations() == 0


def test_an_option_that_xla_does_not_know_is_dropped(compilations):
    assert compilations(options={"xla_cpu_no_such_thing": True}) == 1


def test_nothing_is_stored_beside_jaxs_own_cache(compilations, tmp_path):
    compiled = jax.jit(abs).lower(1.0).compile()
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "jax"))
    try:
        cache.store("abs", compiled)
    finally:
        jax.config.update("jax_compilation_cache_dir", None)
    assert cache.load("abs", jax.devices()[:1]) is None
    cache.store("abs", compiled)
    assert cache.load("abs", jax.devices()[:1])(-2.0) == 2
