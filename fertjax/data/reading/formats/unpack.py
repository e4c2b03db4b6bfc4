"""Open a file of any supported kind, inside an archive or not, as grids of cells."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from fertjax.data.reading.formats import grid as limits
from fertjax.data.reading.formats.grid import Grid, check_size, frame_grid
from fertjax.data.reading.formats.json_text import JSON_START, json_grid
from fertjax.data.reading.formats.statistical import R_START, STATA_START, r_grids, stata_grid
from fertjax.data.reading.formats.text import LargeText, as_utf8, text_grid
from fertjax.data.reading.formats.workbook import sheet_grids
from fertjax.data.reading.request import Account, Request
from fertjax.runtime.messages import InputError, listing

LARGE_TEXT = 2_000_000
_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ": lzma}
_UNSUPPORTED = {b"%PDF": "a PDF document", b"$FL2": "an SPSS file"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_HAS_PARTS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".rda", ".rdata", ".rds")
_NOT_DATA = re.compile(
    r"(^|/)(\.|__MACOSX)|read_?me|meta_?data|licen[cs]e|\.(pdf|docx?|html?|md)$", re.IGNORECASE
)
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError)


def split_path(path: Path) -> tuple[Path, str | None]:
    """Split `hfd.zip/asfrRR.txt` or `book.xlsx/Sheet1` into the file and the part inside it."""
    try:
        for parent in path.parents:
            if parent.is_file():
                return parent, path.relative_to(parent).as_posix()
    except OSError:
        pass  # Opening the path reports the cause.
    return path, None


def open_grids(path: Path, request: Request, account: Account) -> list[Grid] | LargeText:
    """The file's one grid, or one for each sheet of a workbook if none was named."""
    file, part = split_path(path)
    try:
        check_size(str(file), size=(size := file.stat().st_size))
        with file.open("rb") as stream:
            content = _drain(stream, str(file), size)
    except FileNotFoundError:
        raise InputError(f"{file}: no such file") from None
    except IsADirectoryError:
        raise InputError(f"{file}: is a folder; give the name of a file") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be opened: {error.strerror}") from error
    parts = [each for each in (part, request.sheet) if each is not None]
    return _grids(content, str(file), parts, request, account)


def _grids(
    content: bytes, name: str, parts: list[str | int], request: Request, account: Account
) -> list[Grid] | LargeText:
    for _ in range(3):  # An archive in an archive is the deepest that publishers go.
        try:
            inner = _unwrap(content, name, parts)
        except _DAMAGE as error:
            raise InputError(f"{name}: the archive is damaged or locked ({error})") from error
        if inner is None:
            break
        content, name = inner
    stem = PurePosixPath(re.sub(r"\.(gz|bz2|xz)$", "", name.replace("\\", "/"))).stem
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return sheet_grids(content, name, stem, parts[0] if parts else None)
    if R_START.match(content):
        account.state("Format", "R data")
        return r_grids(content, name, stem, parts[0] if parts else None)
    if parts:
        raise InputError(f"{name}: is no workbook or archive, so it has no sheet {parts[0]!r}")
    for magic, kind in _UNSUPPORTED.items():
        if content.startswith(magic) and not content[:200].isascii():
            raise InputError(f"{name}: is {kind}; save the table as CSV, xlsx or Parquet")
    if content.startswith(b"PAR1"):
        account.state("Format", "Parquet")
        return [_parquet_grid(content, name, stem)]
    if STATA_START.match(content):
        account.state("Format", "Stata")
        return [stata_grid(content, name, stem)]
    content = as_utf8(content, name, request.encoding, account)
    if JSON_START.match(content):
        account.state("Format", "JSON")
        return [json_grid(content, name, stem)]
    if len(content) > LARGE_TEXT:
        return LargeText(content, name, stem)
    return [text_grid(content, name, stem, account)]


def _unwrap(content: bytes, name: str, parts: list[str | int]) -> tuple[bytes, str] | None:
    """Take off one layer of packing, using up the first of `parts` if it names a member."""
    for magic, module in _COMPRESSED.items():
        if re.match(magic, content):
            with module.open(io.BytesIO(content)) as stream:
                return _drain(stream, name), name
    if not content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [each for each in archive.namelist() if not each.endswith("/")]
        if _WORKBOOK_PARTS.intersection(members):
            check_size(name, size=sum(each.file_size for each in archive.infolist()))
            return None
        member = _member(members, name, parts)
        check_size(name, size=archive.getinfo(member).file_size)
        with archive.open(member) as stream:
            return _drain(stream, name), f"{name}/{member}"


def _member(members: list[str], name: str, parts: list[str | int]) -> str:
    tables = [each for each in members if not _NOT_DATA.search(each)] or members
    if not tables:
        raise InputError(f"{name}: the archive is empty")
    if parts:
        found = [each for each in members if each == parts[0]]
        found = found or [each for each in tables if PurePosixPath(each).name == parts[0]]
        if len(found) == 1:
            del parts[0]
            return found[0]
        if len(tables) > 1 or not tables[0].lower().endswith(_HAS_PARTS):
            raise InputError(f"{name}: has no one member {parts[0]!r}; it holds {listing(tables)}")
    if len(tables) > 1:
        raise InputError(
            f"{name}: holds several files ({listing(tables, 20)}); "
            f"name one, as in {name}/{tables[0]}"
        )
    return tables[0]


def _drain(stream: Any, name: str, expected: int = 0) -> bytes:
    """Read to the end, stopping as soon as the limit is passed: stated sizes can be wrong."""
    blocks, size = [], 0
    while block := stream.read(min(max(expected - size, 1 << 24), limits.MAX_BYTES + 1)):
        size += len(block)
        check_size(name, size=size)
        blocks.append(block)
    return b"".join(blocks)


def _parquet_grid(content: bytes, name: str, stem: str) -> Grid:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        facts = file.metadata
        size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
        check_size(name, rows=facts.num_rows, cells=facts.num_rows * facts.num_columns, size=size)
        frame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name}: the Parquet file is damaged ({error})") from error
    return frame_grid(frame, name, stem, first_row=1)
