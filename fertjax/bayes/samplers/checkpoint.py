"""Keep a run's progress in a folder, so that a killed run goes on where it stopped.

`checkpoint.json` says which data and settings the folder belongs to. Each `.npz` beside it holds
a stretch of some series: their places, the draws kept in it and the state at its end. Progress is
read series by series, so a run goes on whatever groups it forms. Nothing is ever rewritten, so the
cost of a save does not grow with the run.
"""

import hashlib
import json
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fertjax.bayes.arrays import Counts
from fertjax.bayes.parametric.rates import curve_rates
from fertjax.bayes.settings import Settings
from fertjax.curves.curve import Curve
from fertjax.curves.models import MODELS
from fertjax.data.files import whole_file
from fertjax.runtime.hosts import leads
from fertjax.runtime.messages import InputError, notice

FORMAT_VERSION = 2


class Stretch(NamedTuple):
    """Some blocks of one group's chains."""

    stop: int
    """The number of the next block."""
    draws: np.ndarray
    state: list[np.ndarray]


class _Entry(NamedTuple):
    """Where a stretch of one series is."""

    file: Path
    row: int
    rows: int
    stop: int


class Checkpoint:
    """The folder of one run. Opening it refuses a folder that belongs to another.

    `waves` are the series that can be sampled at once, in turn; format 1 needs them.
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        settings: Settings,
        counts: Sequence[Counts],
        waves: Sequence[Sequence[int]],
    ) -> None:
        self.folder = Path(folder)
        self._entries: dict[tuple[int, int], _Entry] = {}
        options = settings.record()
        del options["level"]  # It changes no draw.
        ours = {"settings": options, "data": _fingerprint(counts)}
        if settings.curve and settings.curve.name not in MODELS:
            ours["function"] = _probe(settings.curve)
        manifest = self.folder / "checkpoint.json"
        if manifest.is_file():
            _compare(manifest, ours)
            self._index(_first_format_groups(counts, settings.sampler, waves))
            usable = [index for wave in waves for index in wave]
            if begun := sum(self.done(index) > 0 for index in usable):
                notice(
                    f"Resuming from the checkpoint in {self.folder}, which has draws of "
                    f"{begun:,} of {len(usable):,} series"
                )
        elif any(self.folder.glob("stretch-*.npz")):
            raise InputError(f"{manifest}: is missing, so the draws beside it cannot be trusted")
        elif leads():
            with whole_file(manifest) as scratch:
                header = {"fertjax": "checkpoint", "format": FORMAT_VERSION}
                scratch.write_text(json.dumps(header | ours) + "\n", encoding="utf-8")

    def _index(self, alike: dict[int, list[int]]) -> None:
        for file in sorted(self.folder.glob("stretch-*.npz")):
            try:
                head, size, first = map(int, file.stem.split("-")[1:4])
                members, stretch = _read(file)
                if members is None:
                    members = alike[head][alike[head].index(head) :][:size]
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                members = []
            if not members or len(members) != size or stretch.stop <= first:
                notice(f"{file}: is damaged, so its draws are made again")
                continue
            for row, index in enumerate(members):
                self._entries[index, first] = _Entry(file, row, size, stretch.stop)

    def _history(self, index: int) -> list[_Entry]:
        history: list[_Entry] = []
        while entry := self._entries.get((index, history[-1].stop if history else 0)):
            history.append(entry)
        return history

    def done(self, index: int) -> int:
        """How many blocks of this series the folder held when it was opened."""
        return max((entry.stop for entry in self._history(index)), default=0)

    def save(self, members: Sequence[int], first: int, stretch: Stretch) -> None:
        """Add the stretch that starts at block `first`."""
        places = np.array(members, dtype="<i8")
        name = f"stretch-{members[0]}-{len(members)}-{first}-{zlib.crc32(places.data):08x}.npz"
        if leads():
            with whole_file(self.folder / name) as scratch:
                named = {"members": places, "stop": stretch.stop, "draws": stretch.draws}
                np.savez(scratch, *stretch.state, **named)  # type: ignore[arg-type]

    def restore(self, members: Sequence[int]) -> Stretch | None:
        """All that was saved of these series, which have come equally far."""
        histories = [self._history(index) for index in members]
        if not histories[0]:
            return None
        files = {file: _read(file)[1] for file in {each.file for h in histories for each in h}}

        def own(array: np.ndarray, entry: _Entry) -> np.ndarray:
            rows = len(array) // entry.rows
            return array[entry.row * rows : (entry.row + 1) * rows]

        draws = [np.concatenate([own(files[e.file].draws, e) for e in h], 2) for h in histories]
        states = [[own(leaf, h[-1]) for leaf in files[h[-1].file].state] for h in histories]
        alike = len({tuple(leaf.shape for leaf in state) for state in states}) == 1
        state = [np.concatenate(leaves) for leaves in zip(*states, strict=True)] if alike else []
        return Stretch(histories[0][-1].stop, np.concatenate(draws), state)


def _read(file: Path) -> tuple[list[int] | None, Stretch]:
    """A file's series, which format 1 does not list, and its stretch."""
    with file.open("rb") as stream, np.load(stream, allow_pickle=False) as saved:
        leaves = sum(name.startswith("arr_") for name in saved)
        state = [saved[f"arr_{index}"] for index in range(leaves)]
        members = saved["members"].tolist() if "members" in saved else None
        return members, Stretch(int(saved["stop"]), saved["draws"], state)


def _first_format_groups(
    counts: Sequence[Counts], sampler: str, waves: Sequence[Sequence[int]]
) -> dict[int, list[int]]:
    """For each series, those that format 1 grouped it with: a file held a run of them.

    The padding is that of release 0.1.0, whatever the samplers use.
    """
    alike: dict[Any, list] = defaultdict(list)
    found = {}
    for number, wave in enumerate(waves):
        for index in wave:
            each, columns = counts[index], 0
            if sampler == "gibbs":
                needed = int(each.births.sum() + 3 * len(each.births)) // 4
                grain = max(2 ** (needed.bit_length() - 4), 48)
                columns = -(-needed // grain) * grain
            found[index] = alike[number, each.model, max(3, -(-len(each.edges) // 16)), columns]
            found[index].append(index)
    return found


def _probe(curve: Curve) -> list[str]:
    """A user's box, and rates at some points of it: they tell two curves of one name apart."""
    lower, upper = curve.box
    points = lower[:, None] + (upper - lower)[:, None] * np.array([0.15, 0.4, 0.7])
    rates = curve_rates(curve, points, np.arange(15.5, 50, 5))
    return [f"{value:.6g}" for value in (*lower, *upper, *rates.ravel())]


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
        before = {"curve": None} | theirs["settings"]
        changes = [
            f"{name} was {before[name]} and is now {value}"
            for name, value in ours["settings"].items()
            if not newer and before[name] != value
        ]
        if not changes and theirs.get("function") != ours.get("function"):
            changes = ["the curve had another function or box"]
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
