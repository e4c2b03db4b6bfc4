"""Write files so that they appear whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fertjax.runtime.messages import InputError, warn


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

    The file named `last` moves after the others. If one cannot move, none does.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _scratch(folder) as scratch:
            yield scratch
            _move_all(sorted(scratch.iterdir(), key=lambda f: (f.name == last, f.name)), folder)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {error.strerror or error}") from error


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` once the block has succeeded."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; give the name of a file")
    with staging(path.parent) as scratch:
        yield scratch / path.name


def remove_outdated(file: Path) -> None:
    """Remove a file of an earlier run. The new ones are in place, so a failure only warns."""
    try:
        file.unlink(missing_ok=True)
    except OSError as error:
        warn(f"{file}: is from an earlier run, and could not be removed: {error.strerror}")


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    # `tempfile` makes a private folder, and on Windows its files stay private once moved.
    scratch = folder / f".partial-{secrets.token_hex(6)}"
    scratch.mkdir()
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _move_all(files: list[Path], folder: Path) -> None:
    """Move every file into `folder`, or put back those that were there."""
    moved: list[Path] = []
    with _scratch(folder) as earlier:
        try:
            # Nothing can fail after the last move, so what that replaces need not be kept.
            for file in files[:-1]:
                if os.path.lexists(folder / file.name):
                    _keep(folder / file.name, earlier / file.name)
            for file in files:
                moved.append(file.replace(folder / file.name))
        except BaseException as error:
            _put_back(moved, earlier)
            if not isinstance(error, OSError):
                raise
            raise InputError(
                f"{folder / file.name}: cannot be replaced: {error.strerror or error}. Nothing "
                "was changed; close any program that has it open, or write to another folder"
            ) from error


def _keep(file: Path, spare: Path) -> None:
    # Windows could not remove a second link to a file that is open.
    if os.name == "posix":
        with suppress(OSError, NotImplementedError):
            return os.link(file, spare, follow_symlinks=False)
    shutil.copy2(file, spare, follow_symlinks=False)


def _put_back(moved: list[Path], earlier: Path) -> None:
    try:
        for file in moved:
            if os.path.lexists(earlier / file.name):
                (earlier / file.name).replace(file)
            else:
                file.unlink()
    except OSError as error:
        kept = earlier.with_name(earlier.name.replace(".partial", "earlier"))
        earlier.rename(kept)
        raise InputError(
            f"{kept.parent}: cannot write there: {error.strerror or error}. To restore the "
            f"earlier files, move those in {kept} back"
        ) from error
