"""Keep a run's progress in a folder, so that a killed run goes on where it stopped.

`checkpoint.json` says which data and settings the folder belongs to. Each `.npz` beside it holds
a stretch of one group of series: the draws kept in it and the state at its end. Nothing is ever
rewritten, so the cost of a save does not grow with the run.
"""

import hashlib
import json
import zipfile
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fertjax.bayes.arrays import Counts
from fertjax.bayes.settings import Settings
from fertjax.data.files import whole_file
from fertjax.runtime.hosts import leads
from fertjax.runtime.messages import InputError, notice

FORMAT_VERSION = 1


class Stretch(NamedTuple):
    """Some blocks of one group's chains."""

    stop: int
    """The number of the next block."""
    draws: np.ndarray
    state: list[np.ndarray]


class Checkpoint:
    """The folder of one run. Opening it refuses a folder that belongs to another."""

    def __init__(
        self, folder: str | PathLike[str], settings: Settings, counts: Sequence[Counts]
    ) -> None:
        self.folder = Path(folder)
        options = settings.record()
        del options["level"]  # It changes no draw.
        ours = {"settings": options, "data": _fingerprint(counts)}
        manifest = self.folder / "checkpoint.json"
        if manifest.is_file():
            _compare(manifest, ours)
            notice(f"Resuming from the checkpoint in {self.folder}")
        elif any(self.folder.glob("stretch-*.npz")):
            raise InputError(f"{manifest}: is missing, so the draws beside it cannot be trusted")
        elif leads():
            with whole_file(manifest) as scratch:
                header = {"fertjax": "checkpoint", "format": FORMAT_VERSION}
                scratch.write_text(json.dumps(header | ours) + "\n", encoding="utf-8")

    def _file(self, members: Sequence[int], first: int) -> Path:
        return self.folder / f"stretch-{members[0]}-{len(members)}-{first}.npz"

    def save(self, members: Sequence[int], first: int, stretch: Stretch) -> None:
        """Add the stretch that starts at block `first`."""
        if leads():
            with whole_file(self._file(members, first)) as scratch:
                np.savez(scratch, *stretch.state, stop=stretch.stop, draws=stretch.draws)

    def stretches(self, members: Sequence[int]) -> Iterator[Stretch]:
        """What was saved of these series, from the first block on."""
        first = 0
        while (file := self._file(members, first)).is_file():
            try:
                with file.open("rb") as stream, np.load(stream, allow_pickle=False) as saved:
                    state = [saved[f"arr_{index}"] for index in range(len(saved) - 2)]
                    stretch = Stretch(int(saved["stop"]), saved["draws"], state)
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                notice(f"{file}: is damaged, so its draws are made again")
                return
            yield stretch
            first = stretch.stop


def _fingerprint(counts: Sequence[Counts]) -> str:
    digest = hashlib.blake2s()
    for each in counts:
        digest.update(repr((each.entropy, each.status, each.model, len(each.edges))).encode())
        for values in (each.edges, each.births, each.exposure):
            digest.update(values.astype("<f8").tobytes())
    return digest.hexdigest()


def _compare(manifest: Path, ours: dict) -> None:
    try:
        theirs = json.loads(manifest.read_text(encoding="utf-8"))
        newer, data = theirs["format"] > FORMAT_VERSION, theirs["data"]
        changes = [
            f"{name} was {theirs['settings'][name]} and is now {value}"
            for name, value in ours["settings"].items()
            if not newer and theirs["settings"][name] != value
        ]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{manifest}: is not a checkpoint of fertjax, or is damaged") from error
    if newer:
        raise InputError(f"{manifest}: is in format {theirs['format']}; upgrade fertjax to use it")
    if changes or data != ours["data"]:
        cause = f"other settings ({'; '.join(changes)})" if changes else "other data"
        raise InputError(
            f"{manifest.parent}: holds a checkpoint from {cause}; "
            "repeat that run, or choose another folder"
        )
