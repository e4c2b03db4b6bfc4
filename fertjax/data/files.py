"""Write files so that they appear whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fertjax.runtime.messages import InputError


def check_writable(folder: Path) -> None:
    """Refuse, before any long work, a folder that could not be made or filled."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if os.path.exists(each))  # noqa: PTH110
    if not nearest.is_dir():
        raise InputError(f"{folder}: cannot write there: {nearest} is a file, not a folder")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{folder}: cannot write there: no permission for {nearest}")


@contextmanager
def staging(folder: Path, last: str = "") -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` once the block has succeeded.

    The file named `last` moves after the others.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as scratch:
            yield Path(scratch)
            for file in sorted(Path(scratch).iterdir(), key=lambda file: file.name == last):
                file.replace(folder / file.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror or error}") from error


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` once the block has succeeded."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file")
    with staging(path.parent) as scratch:
        yield scratch / path.name
