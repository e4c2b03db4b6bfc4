import io
import itertools
import threading
import time
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import fertjax as fj
from fertjax.runtime import batching, devices, hosts, progress
from fertjax.runtime.batching import map_batches
from fertjax.runtime.devices import computing
from fertjax.runtime.kernels import kernel


def test_any_number_of_rows_shares_one_trace_in_float64():
    traces = []

    @kernel()
    def shifted(batch, offset, *, power):
        traces.append(batch["x"].shape)
        return batch["x"] ** power + offset

    for count in (1, 7, 8, 9, 50):
        rows, done = np.random.default_rng(count).random((count, 3)), []
        with computing():
            found = map_batches(
                shifted, {"x": rows}, np.ones(3), size=8, advance=done.append, power=2
            )
        np.testing.assert_allclose(found, rows**2 + 1, rtol=1e-15)
        assert sum(done) == count
    assert traces == [(8, 3)] and not jax.config.jax_enable_x64


@pytest.mark.parametrize(
    ("count", "size", "dealt"),
    [
        (2255, 8192, [[564, 564, 564, 563]]),
        (2, 8, [[1, 1, 1, 1]]),
        (32, 8, [[8, 8, 8, 8]]),
        (41, 8, [[3, 2, 2, 2], [8, 8, 8, 8]]),
    ],
)
def test_rows_are_dealt_evenly_among_devices(monkeypatch, count, size, dealt):
    seen = []

    def on(where, batch):
        seen.append([len(set(share)) for share in batch.reshape(len(where), size)])
        return -batch

    monkeypatch.setattr(batching, "devices", lambda: "abcd")
    found = map_batches(SimpleNamespace(on=on), np.arange(count), size=size)
    assert sorted(seen) == dealt and list(found) == list(-np.arange(count))


@pytest.mark.parametrize("count", [1, 2, 7, 24, 50])
def test_the_shares_of_several_hosts_make_up_the_rows(monkeypatch, count):
    shares, same = [], SimpleNamespace(on=lambda _, batch: batch)
    monkeypatch.setattr(batching, "devices", lambda: "ab")
    monkeypatch.setattr(hosts, "count", lambda: 3)
    monkeypatch.setattr(hosts, "index", lambda: len(shares))
    monkeypatch.setattr(hosts, "gather", lambda rows: shares.append(rows) or np.concatenate(shares))
    *_, found = (map_batches(same, np.arange(count), size=4) for _ in range(3))
    assert list(found) == list(range(count)) and len({len(share) for share in shares}) == 1


@pytest.mark.parametrize("cores", [1, 64])
def test_the_batches_on_a_gpu_do_not_follow_the_cores(monkeypatch, cores):
    running, counts, pair = set(), [], threading.Barrier(2, timeout=30)
    turns = itertools.count()

    def on(_, batch):
        running.add(threading.get_ident())
        if next(turns) < 2:
            pair.wait()
        counts.append(len(running))
        time.sleep(0.002)
        running.remove(threading.get_ident())
        return batch

    monkeypatch.setattr(batching, "cores", lambda: cores)
    monkeypatch.setattr(devices, "platform", lambda: "gpu")
    batching.in_parallel(
        lambda _: map_batches(SimpleNamespace(on=on), np.arange(8), size=1), range(6)
    )
    assert max(counts) == 2


def test_an_absent_gpu_is_a_clear_error(cli, tmp_path):
    if jax.default_backend() == "gpu":
        pytest.skip("this machine has a GPU")
    for verb in (fj.fit, fj.sample, fj.calibrate, fj.forecast, fj.backtest):
        with pytest.raises(fj.InputError, match="JAX finds no GPU here"):
            verb(fj.example(), device="gpu")
    run = cli("demo", "--device", "gpu", "--out", tmp_path)
    assert run.exit_code == 2 and "`cuda` extra" in run.stderr


@pytest.mark.parametrize(
    ("terminal", "quiet", "shown"),
    [(True, False, True), (True, True, False), (False, False, False)],
)
def test_the_progress_bar_needs_a_terminal(monkeypatch, terminal, quiet, shown):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress.threading.Timer, "run", lambda timer: timer.function())
    token = progress.quiet.set(quiet)
    with progress.progress("Fitting", 2) as advance:
        advance(1)
    progress.quiet.reset(token)
    assert ("Fitting" in screen.getvalue()) == shown


def test_a_notebook_without_widgets_gets_percentages_and_no_warning(monkeypatch, capsys):
    monkeypatch.setitem(progress.sys.modules, "ipykernel", object())
    monkeypatch.setattr(progress, "find_spec", lambda name: None)
    monkeypatch.setattr(progress, "SECONDS_BEFORE_SHOWN", 0)
    with progress.progress("Fitting", 4) as advance:
        advance(1)
    assert capsys.readouterr().err.split() == ["Fitting", "25%"]
