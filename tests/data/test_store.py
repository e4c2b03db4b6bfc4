import json
import shutil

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


def newer(folder):
    manifest = json.loads((folder / "fits.json").read_text())
    (folder / "fits.json").write_text(json.dumps(manifest | {"format": 99}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: (f / "fits.csv").write_text("edited"), r"fits\.csv: has changed"),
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
