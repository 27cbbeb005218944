"""Files that are packed with gzip, bzip2 or xz, and zip archives."""

import bz2
import fnmatch
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

from surveymill.core.errors import InputError
from surveymill.inputs import limits
from surveymill.inputs.request import Request
from surveymill.inputs.typed import choose

_BLOCK = 2**20
_PACKINGS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DOCUMENTS = r"(?i)(^|/)(__MACOSX/|\.|licen[cs]e)|read_?me|\.(pdf|docx?|rtf|md|html?|xml|sas|sps|do|r)$"


def unpack(request: Request, path: Path, scratch: Path) -> list[Path]:
    """Copies of the tables that a file holds; none if it is not packed."""
    with path.open("rb") as file:
        start = file.read(10)
    room = limits.unpacked_bytes(path.stat().st_size, limits.UNPACKED_BYTES)
    try:
        for mark, opened in _PACKINGS.items():
            if re.match(mark, start):
                name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", path.name)
                return [_copy(request, opened(path), scratch / name, room)]
        if start.startswith(b"PK\x03\x04") and path.suffix.lower() not in (".xlsx", ".xlsm", ".xlsb", ".ods"):
            with zipfile.ZipFile(path) as archive:
                names = _members(request, archive.namelist())
                copies = (scratch / str(place) / PurePosixPath(name).name for place, name in enumerate(names))
                return [
                    _copy(request, archive.open(name), copy, room // len(names))
                    for name, copy in zip(names, copies, strict=True)
                ]
    except (EOFError, gzip.BadGzipFile, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"{request.label} is cut short or damaged ({error}). Copy it again.") from None
    except RuntimeError:
        raise InputError(f"{request.label} has a password or a rare compression. Unpack it first.") from None
    return []


def _members(request: Request, names: list[str]) -> list[str]:
    """Those that `table` names, or else the only one that is no document. A workbook is a zip file too."""
    if not {"[Content_Types].xml", "mimetype"}.isdisjoint(names):
        return []
    files, wanted = sorted(name for name in names if not name.endswith("/")), request.options.table
    if wanted and (
        found := [name for name in files if fnmatch.fnmatchcase(PurePosixPath(name).name, wanted)]
    ):
        return found
    tables = [name for name in files if name == wanted or not re.search(_DOCUMENTS, name)]
    return [choose(request, "table", wanted, tables)]


def _copy(request: Request, packed: IO[bytes], copy: Path, room: int) -> Path:
    copy.parent.mkdir(exist_ok=True)
    with packed, copy.open("wb") as out:
        while block := packed.read(_BLOCK):
            if out.tell() + len(block) > room:
                raise limits.exceeded(request.label, room, "bytes when unpacked", "Unpack it first.")
            out.write(block)
    return copy
