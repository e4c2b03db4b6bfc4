import codecs
import json
import os
import shutil
import stat
from dataclasses import replace
from pathlib import Path

import pytest

import fertjax as fj
from fertjax.data import store


@pytest.fixture
def saved(request, tmp_path):
    return shutil.copytree(request.config.rootpath / "tests/saved/v1/fits", tmp_path / "fits")


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_a_failed_save_leaves_the_earlier_result_whole(saved, monkeypatch):
    fits, before = fj.load(saved), contents(saved)

    def disk_full(file, *_):
        file.write_text("{")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(store, "_write_manifest", disk_full)
    with pytest.raises(fj.InputError, match="No space left"):
        fits.save(saved)
    assert contents(saved) == before


def fail_to_replace(monkeypatch, fails, error):
    def move(file, target, original=Path.replace):
        if fails(target.name):
            raise error
        return original(file, target)

    monkeypatch.setattr(Path, "replace", move)


def renamed(fits, population="Another"):
    tables = ("summary", "parameters", "measures", "data", "paths")
    return replace(fits, **{n: getattr(fits, n).assign(population=population) for n in tables})


@pytest.mark.parametrize("name", ["fits-data.csv", "measures.csv", "paths.csv", "fits.json"])
@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_is_open_elsewhere_stops_the_whole_save(saved, monkeypatch, name, links):
    fits = renamed(fj.load(saved))
    (saved / "fits.csv").unlink()
    before = contents(saved)
    fail_to_replace(monkeypatch, name.__eq__, PermissionError(13, "Permission denied"))
    if not links:
        monkeypatch.setattr(os, "link", lambda *_, **__: os.stat(saved / "absent"))  # noqa: PTH116
    with pytest.raises(fj.InputError, match=f"{name}: cannot be replaced.*close any program"):
        fits.save(saved)
    assert contents(saved) == before


def test_an_interrupted_save_changes_nothing(saved, monkeypatch):
    fits, before = renamed(fj.load(saved)), contents(saved)
    fail_to_replace(monkeypatch, "parameters.csv".__eq__, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        fits.save(saved)
    assert contents(saved) == before


def test_files_that_cannot_be_put_back_are_kept(saved, monkeypatch):
    fits, before, moves = renamed(fj.load(saved)), contents(saved), iter(range(9))
    fail_to_replace(monkeypatch, lambda _: next(moves) > 1, OSError(5, "Input/output error"))
    with pytest.raises(fj.InputError, match="To restore the earlier files"):
        fits.save(saved)
    (kept,) = saved.glob("earlier-*")
    shutil.copytree(kept, saved, dirs_exist_ok=True, copy_function=os.replace)
    shutil.rmtree(kept)
    assert contents(saved) == before


@pytest.mark.skipif(os.name != "posix", reason="needs a umask")
@pytest.mark.parametrize("umask", [0o022, 0o002])
def test_files_get_the_usual_permissions(saved, tmp_path, monkeypatch, umask):
    fits, folders, write = fj.load(saved), [], store._write_manifest

    def spy(file, *rest):
        # On Windows a file takes its permissions from the folder in which it is made.
        folders.append(stat.S_IMODE(file.parent.stat().st_mode) & 0o777)
        write(file, *rest)

    monkeypatch.setattr(store, "_write_manifest", spy)
    usual = os.umask(umask)
    try:
        fits.save(tmp_path / "new")
    finally:
        os.umask(usual)
    modes = {stat.S_IMODE(file.stat().st_mode) for file in (tmp_path / "new").iterdir()}
    assert modes == {0o666 & ~umask} and folders == [0o777 & ~umask]


@pytest.mark.parametrize("label", ["Zürich", 'two\n"lines"'])
@pytest.mark.parametrize(
    "save_again",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.replace(b"\n", b"\r"),
        lambda text: text.replace(b"\n", b"\r\n").replace(b"two\r", b"two"),
        lambda text: codecs.BOM_UTF8 + text.replace(b"\n", b"\r\n").rstrip(),
        lambda text: (text.decode() + "\n").encode("utf-16"),
    ],
)
def test_other_line_ends_and_byte_order_marks_load(saved, label, save_again):
    fits = renamed(fj.load(saved), label)
    fits.save(saved)
    for file in saved.glob("*.csv"):
        file.write_bytes(save_again(file.read_bytes()))
    loaded = fj.load(saved)
    assert loaded.measures.equals(fits.measures) and loaded.data.equals(fits.data)
    replace(fits, paths=None).save(saved)
    assert not (saved / "paths.csv").exists()


def newer(folder):
    manifest = json.loads((folder / "fits.json").read_text())
    (folder / "fits.json").write_text(json.dumps(manifest | {"format": 99}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda f: (f / "fits.csv").write_text("edited"),
            r"fits\.csv: has changed.*run the same command",
        ),
        (lambda f: (f / "fits.csv").write_bytes(b"\xff\xfe1"), r"fits\.csv: has changed"),
        (lambda f: (f / "parameters.csv").unlink(), r"parameters\.csv: cannot be opened"),
        (lambda f: (f / "fits.json").write_text("[1"), r"fits\.json: was not saved by fertjax"),
        (lambda f: (f / "fits.json").unlink(), "holds no saved result"),
        (lambda f: (f / "forecast.json").touch(), "holds several results"),
        (newer, "upgrade fertjax"),
    ],
)
def test_what_cannot_be_loaded_is_named(saved, change, message):
    change(saved)
    with pytest.raises(fj.InputError, match=message):
        fj.load(saved)
