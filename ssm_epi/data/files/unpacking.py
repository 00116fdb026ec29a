"""From a path to the bytes of one table. Formats are told by their content, not their names."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from ...errors import DataError, listing, spell, suggest
from ..assumptions import Notes
from ..limits import check_bytes

_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLE_ENDINGS = (".csv", ".tsv", ".tab", ".xlsx", ".xls", ".ods", ".parquet")
_CHUNK = 1 << 22

ZIP = b"PK\x03\x04"


def file_bytes(path: Path) -> bytes:
    """Return the content of a file."""
    try:
        check_bytes(path.stat().st_size, str(path))
        with path.open("rb") as file:
            return _drain(file, str(path))
    except OSError as error:
        remedy = " Download it first." if re.match(r"(https?|ftp):", str(path)) else ""
        raise DataError(f"Cannot open {path}: {error.strerror}.{remedy}") from None


def unpack(content: bytes, name: str, sheet: Any, notes: Notes) -> tuple[bytes, Any]:
    """Undo compression. Return the content, and `sheet` unless it chose a file of an archive."""
    unpacked = f"{name}, once unpacked,"
    try:
        for kind, (signature, opener) in _COMPRESSIONS.items():
            if re.match(signature, content):
                notes.state("Source", kind)
                with opener(io.BytesIO(content)) as file:
                    content = _drain(file, unpacked)
                break
        for _ in range(2):  # an archive, and then a workbook in it, which is an archive too
            if not content.startswith(ZIP):
                break
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if _WORKBOOK_PARTS & set(archive.namelist()):
                    check_bytes(sum(each.file_size for each in archive.infolist()), unpacked)
                    return content, sheet
                member, sheet = _choose_member(archive, name, sheet)
                check_bytes(archive.getinfo(member).file_size, unpacked)
                notes.state("Source", f"{member!r} in a zip archive")
                with archive.open(member) as file:
                    content = _drain(file, unpacked)
    except DataError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise DataError(f"{name} cannot be unpacked ({error}). Fetch it again.") from None
    if content.startswith(ZIP) or content[257:263] in (b"ustar\x00", b"ustar "):
        raise DataError(f"{name} is a tar archive, or archives within archives. Unpack it first.")
    return content, sheet


def _drain(file: Any, what: str) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        content.write(chunk)
        check_bytes(content.tell(), what)
    return content.getvalue()


def _choose_member(archive: zipfile.ZipFile, name: str, sheet: Any) -> tuple[str, Any]:
    files = [
        each
        for each in archive.namelist()
        if each and not each.endswith("/") and not PurePosixPath(each).name.startswith(".")
    ]
    chosen = [each for each in files if sheet in (each, PurePosixPath(each).name)]
    if len(chosen) == 1:
        return chosen[0], None
    tables = [each for each in files if each.lower().endswith(_TABLE_ENDINGS)] or files
    if len(tables) == 1:
        return tables[0], sheet
    if sheet is not None:
        raise DataError(f"{name} holds no file {sheet!r}. {suggest(sheet, tables)}")
    raise DataError(
        f"{name} holds {listing(map(repr, tables), 20) or 'no files'}. Choose one with "
        f"{spell('sheet')}."
    )
