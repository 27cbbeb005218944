"""Prove from its bytes that a CSV file leaves nothing to tidy or decide, as most that programs write do.

Such a file needs none of the passes over its cells that settle decimal marks and the meaning of NA.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from surveymill.inputs import limits
from surveymill.inputs.assembly import tidy_name
from surveymill.inputs.grid import Dialect
from surveymill.inputs.request import Request

_BLOCK = 2**18  # It stays in the processor's cache.
_SILENT = bytes(range(ord("!"), ord("~") + 1)).translate(None, b"\"',")  # These can stand in any field.


def is_bare(request: Request, path: Path, dialect: Dialect) -> bool:
    """Whether every line below the first is a full row of short ASCII fields that mean what they say."""
    names, delimiter = dialect.header.fields, dialect.delimiter.encode()
    if delimiter not in (b",", b"\t", b"|") or request.options.decimal == ",":
        return False
    if not dialect.rows or not all(map(tidy_name, names)):
        return False
    with path.open("rb") as file:
        header = file.readline(limits.LINE_BYTES)
        ending = b"\r\n" if header.endswith(b"\r\n") else b"\n"
        if not header.endswith(ending) or b"\r" in header.removesuffix(ending):
            return False
        return all(_is_bare(lines, delimiter, len(names), ending) for lines in _blocks_of_lines(file, ending))


def _blocks_of_lines(file: BinaryIO, ending: bytes) -> Iterator[bytes]:
    while block := file.read(_BLOCK) + file.readline(limits.LINE_BYTES):
        yield block if block.endswith(b"\n") else block + ending


def _is_bare(lines: bytes, delimiter: bytes, width: int, ending: bytes) -> bool:
    empty_row = delimiter * (width - 1) + ending
    content = np.frombuffer(lines, np.uint8)
    ends = np.flatnonzero(content == ord("\n"))
    lengths = np.diff(ends, prepend=-1)
    return bool(
        lines.translate(None, _SILENT.replace(delimiter, b"")) == empty_row * len(ends)
        and len(empty_row) < lengths.min() <= lengths.max() <= limits.FIELD_BYTES
        and (ending == b"\n" or (content[ends - 1] == ord("\r")).all())
        and not _has_telling_words(lines)
    )


def _has_telling_words(lines: bytes) -> bool:
    """NA may be missing, and TRUE and FALSE are numbers. A search for one letter is far the quickest."""
    if b"N" in lines and b"NA" in lines:
        return True
    lowered = lines.lower() if b"e" in lines or b"E" in lines else b""
    return b"true" in lowered or b"false" in lowered
