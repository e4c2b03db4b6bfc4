"""Mark each figure's file, so that a later run can tell it from the user's own files.

The mark names the result that was drawn, and holds a checksum of the file's name and content: a
copy under another name, or an edited figure, is the user's.
"""

import re
import zlib
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from fertjax.data.result import Result

_MARK = re.compile(rb"fertjax result ([0-9a-f]{8}) file [0-9a-f]{8}")
# The mark stands before the last of these in a file.
_ENDINGS = {".png": b"\0\0\0\0IEND", ".svg": b"</svg>", ".pdf": b"startxref"}


def origins(results: Sequence[Result]) -> dict[str, str]:
    """For each kind, a checksum of its results' settings and tables."""
    sums: dict[str, int] = {}
    for result in results:
        tables = (each for each in vars(result).values() if isinstance(each, pd.DataFrame))
        hashes = [pd.util.hash_pandas_object(each, index=False).sum() for each in tables]
        facts = repr((dict(result.settings), [int(each) for each in hashes]))
        sums[result.kind] = zlib.crc32(facts.encode(), sums.get(result.kind, 0))
    return {kind: f"{checksum:08x}" for kind, checksum in sums.items()}


def stamp(file: Path, origin: str) -> None:
    """Mark a figure that has just been saved."""
    file.write_bytes(_stamped(file, file.read_bytes(), origin))


def outdated(
    folder: Path, origins: Mapping[str, str], format: str, written: Container[str]
) -> Iterator[Path]:
    """The marked figures of these kinds that the `written` ones, named in lower case, supersede."""
    for kind, origin in origins.items():
        for file in sorted(folder.glob(f"{kind}-*")):
            if file.suffix not in _ENDINGS or file.name.casefold() in written:
                continue
            found = _origin(file)
            if found and (found != origin or file.suffix == f".{format}"):
                yield file


def _origin(file: Path) -> str | None:
    """Which result a file shows, if it is as `stamp` left it."""
    with suppress(OSError, ValueError):
        content = file.read_bytes()
        if marks := list(_MARK.finditer(content)):
            origin = marks[-1][1].decode()
            bare = content.replace(_comment(file.suffix, marks[-1][0]), b"")
            return origin if _stamped(file, bare, origin) == content else None
    return None


def _stamped(file: Path, content: bytes, origin: str) -> bytes:
    mark = f"fertjax result {origin} file {zlib.crc32(file.name.encode() + content):08x}"
    end = content.rindex(_ENDINGS[file.suffix])
    return content[:end] + _comment(file.suffix, mark.encode()) + content[end:]


def _comment(suffix: str, text: bytes) -> bytes:
    """`text` in a form that readers of the format pass over."""
    if suffix == ".png":
        chunk = b"tEXtComment\0" + text
        return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return b"<!-- %s -->\n" % text if suffix == ".svg" else b"%% %s\n" % text
