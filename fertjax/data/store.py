"""The saved form of results: a JSON manifest, with tables as CSV and arrays as NPZ beside it."""

import codecs
import io
import json
import re
import zlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.csv_text import read_csv, write_csv
from fertjax.data.files import remove_outdated, staging, whole_file
from fertjax.runtime.messages import InputError, listing

FORMAT_VERSION = 2


def as_json(value: Any) -> Any:
    """`value` as it would come back from a JSON file."""
    return json.loads(json.dumps(value, default=_plain))


def save_folder(
    path: str | PathLike[str], kind: str, values: Mapping[str, Any], file_names: Mapping[str, str]
) -> None:
    """Write `<kind>.json` and one file for each table and each set of arrays."""
    folder = Path(path)
    outdated = _files_of(folder / f"{kind}.json")
    with staging(folder, last=f"{kind}.json") as scratch:
        entries = {
            name: _write(value, scratch / file_names.get(name, f"{kind}-{name}"))
            for name, value in values.items()
        }
        _write_manifest(scratch / f"{kind}.json", kind, entries)
    for file in outdated - _files_of(folder / f"{kind}.json"):
        remove_outdated(file)


def save_file(path: str | PathLike[str], kind: str, values: Mapping[str, Any]) -> None:
    """Write one JSON file that holds the tables and arrays too."""
    with whole_file(Path(path)) as scratch:
        _write_manifest(scratch, kind, {name: _inline(value) for name, value in values.items()})


def open_saved(path: str | PathLike[str], kinds: tuple[str, ...]) -> tuple[str, dict[str, Any]]:
    """Return the kind and the fields of what is saved at `path`, which must be one of `kinds`."""
    file = _find_manifest(Path(path), kinds)
    try:
        manifest = json.loads(file.read_text(encoding="utf-8-sig"))
        kind, version = manifest["fertjax"], manifest["format"]
        if version > FORMAT_VERSION:
            raise InputError(f"{file}: is in format {version}; upgrade fertjax to open it")
        if kind not in kinds:
            raise InputError(f"{file}: holds {kind!r}, not {' or '.join(map(repr, kinds))}")
        return kind, {name: _read(entry, file.parent) for name, entry in manifest["fields"].items()}
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be opened: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{file}: was not saved by fertjax, or is damaged ({error})") from error


def _find_manifest(path: Path, kinds: tuple[str, ...]) -> Path:
    if not path.is_dir():
        return path
    found = [file for kind in kinds if (file := path / f"{kind}.json").is_file()]
    if not found:
        raise InputError(f"{path}: holds no saved result ({listing(f'{k}.json' for k in kinds)})")
    if len(found) > 1:
        raise InputError(f"{path}: holds several results; load one of {listing(found)}")
    return found[0]


def _files_of(manifest: Path) -> set[Path]:
    """The files that a manifest lists and that nobody has changed."""
    try:
        entries = json.loads(manifest.read_text(encoding="utf-8-sig"))["fields"].values()
        files = {manifest.parent / Path(e["file"]).name: e["crc32"] for e in entries if "file" in e}
        return {file for file, crc in files.items() if file.is_file() and _intact(file, crc)}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return set()


def _write_manifest(file: Path, kind: str, entries: dict[str, Any]) -> None:
    manifest = {"fertjax": kind, "format": FORMAT_VERSION, "fields": entries}
    file.write_text(json.dumps(manifest, default=_plain) + "\n", encoding="utf-8")


def _write(value: Any, stem: Path) -> dict[str, Any]:
    entry: dict[str, Any]
    if isinstance(value, pd.DataFrame):
        file, entry = stem.with_suffix(".csv"), {"as": "csv", "dtypes": _dtypes(value)}
        write_csv(value, file)
    elif isinstance(value, np.ndarray):
        file, entry = stem.with_suffix(".npy"), {"as": "npy"}
        np.save(file, value, allow_pickle=False)
    elif isinstance(value, Mapping) and any(isinstance(v, np.ndarray) for v in value.values()):
        file, entry = stem.with_suffix(".npz"), {"as": "npz"}
        np.savez(file, **value)  # Before NumPy 2.2, allow_pickle would be saved as an array.
    else:
        return _inline(value)
    return entry | {"file": file.name, "crc32": _checksum(file)}


def _inline(value: Any) -> dict[str, Any]:
    if isinstance(value, pd.DataFrame):
        return {"as": "table", "dtypes": _dtypes(value), "value": value.to_dict("list")}
    if isinstance(value, np.ndarray):
        return {"as": "array", "dtype": value.dtype.name, "value": value}
    return {"as": "json", "value": value}


def _read(entry: dict[str, Any], folder: Path) -> Any:
    match entry["as"]:
        case "json":
            return entry["value"]
        case "array":
            return np.array(entry["value"], dtype=entry["dtype"])
        case "table":
            return pd.DataFrame(entry["value"]).astype(entry["dtypes"])
    file = folder / Path(entry["file"]).name
    source = _intact(file, entry["crc32"])
    if source is None:
        raise InputError(
            f"{file}: has changed since it was saved with the rest of the result, as it does when "
            "a spreadsheet saves it. Put the original back, or run the same command again; to "
            "keep your edits, first copy the file to another name"
        )
    if entry["as"] == "csv":
        return read_csv(source, entry["dtypes"])
    if entry["as"] == "npy":
        return np.load(source, allow_pickle=False)
    with np.load(source, allow_pickle=False) as arrays:
        return dict(arrays)


def _intact(file: Path, checksum: int) -> Path | io.BytesIO | None:
    """The file as it was saved, if only its line ends or byte-order mark have changed since."""
    if _checksum(file) == checksum:
        return file
    if file.suffix != ".csv":
        return None
    content = file.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n") + b"\n"
    # A label may hold a line break, which some programs convert and others leave.
    pieces = content.split(b'"')
    for step in (2, 1):
        pieces[::step] = [re.sub(rb"\r+\n?", b"\n", piece) for piece in pieces[::step]]
        if zlib.crc32(original := b'"'.join(pieces)) == checksum:
            return io.BytesIO(original)
    return None


def _dtypes(table: pd.DataFrame) -> dict[str, str]:
    return {
        str(name): "str" if pd.api.types.is_string_dtype(dtype) else str(dtype)
        for name, dtype in table.dtypes.items()
    }


def _checksum(file: Path) -> int:
    checksum = 0
    with file.open("rb") as stream:
        while block := stream.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return checksum


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, range):
        return list(value)
    raise TypeError(f"cannot save a {type(value).__name__}")
