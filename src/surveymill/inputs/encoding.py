"""Find the encoding of a text file."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from surveymill.core.errors import InputError, quoted
from surveymill.inputs import limits
from surveymill.inputs.request import Request

_BLOCK = 2**20
_MARKS = {  # UTF-32's mark starts with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Left out are the signs that letters of other code pages turn into, such as ý, þ, ð, ì and ³.
_WESTERN = set("àáâãäåæçèéêëíîïñòóôõöøùúûüœßÀÁÂÃÄÅÆÇÈÉÊËÍÎÏÑÒÓÔÕÖØÙÚÛÜŒ€°²–—‘’“”…«»§\xa0")
_LATIN_IN_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]")
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 850, 866, 874, 932, 949, 950)] + ["gb18030"]


def detect(request: Request, path: Path) -> str:
    """The first that fits of: the encoding that the file marks, UTF-8, the declared one, cp1252."""
    with path.open("rb") as file:
        start = file.read(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None) or _wide(start)
    fault = _first_fault(path, marked or "utf-8")
    if fault is None:
        return marked or "utf-8"
    if marked:
        raise InputError(f"{request.label} is not valid {marked} text at line {fault}. Export it again.")
    if b"\0" in start:
        raise InputError(
            f"{request.label} is not a text file. If it has another format, give it that format's extension."
        )
    if declared := request.options.encoding:
        if line := _first_fault(path, declared):
            raise InputError(
                f"Line {line} of {request.label} is not {declared} text. Correct {request.key('encoding')}."
            )
        return declared
    return _code_page(request, path, fault)


def _wide(start: bytes) -> str | None:
    """UTF-16 without a mark shows by the zero half of each ASCII character."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4 or min(even, odd) > len(start) / 50:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            yield block


def _first_fault(path: Path, encoding: str) -> int | None:
    """The first line that is not text in an encoding."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for block in blocks(path):
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].count(b"\n")
    return None


def _code_page(request: Request, path: Path, line: int) -> str:
    words: set[bytes] = set()
    for block in blocks(path):
        if not block.isascii() and len(words) < 10_000:
            words.update(word for word in re.findall(rb"[A-Za-z\x80-\xff]+", block) if not word.isascii())
    sample = b" ".join(sorted(words))
    if is_western(sample) and _first_fault(path, "cp1252") is None:
        return "cp1252"
    if _LATIN_IN_UTF8.search(sample) and is_western(_LATIN_IN_UTF8.sub(b"", sample)):
        raise InputError(
            f"{request.label} mixes UTF-8 with another encoding, first at line {line}. Save it all as UTF-8."
        )
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    guess = f" As {best.encoding} it would hold {quoted(str(best)[:40])}." if best else ""
    raise InputError(
        f"Line {line} of {request.label} is not UTF-8, and its code page is not certain.{guess} "
        f"Set {request.key('encoding')}, or save the file as UTF-8."
    )


def is_western(sample: bytes) -> bool:
    """Whether the words read as those of Western Europe: familiar accents, and never three in a row."""
    if _LATIN_IN_UTF8.search(sample) or re.search(rb"[\x80-\xff]{3}|(^| )[\x80-\xff]{2}( |$)", sample):
        return False
    return all(letter.isascii() or letter in _WESTERN for letter in set(sample.decode("cp1252", "replace")))


def lines(request: Request, path: Path, encoding: str) -> Iterator[str]:
    """A file's lines, each with a line feed in place of whatever ended it."""
    with path.open(encoding=encoding) as file:
        for number, line in enumerate(iter(lambda: file.readline(limits.LINE_BYTES + 1), ""), 1):
            if len(line) > limits.LINE_BYTES:
                subject = f"Line {number} of {request.label}"
                raise limits.exceeded(subject, limits.LINE_BYTES, "characters", "Check that it is a table.")
            if "\0" in line:
                raise InputError(
                    f"Line {number} of {request.label} holds zero bytes, so it is damaged. Copy it again."
                )
            yield line.removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z.
