"""Name the codes that differ between two files only in their spelling."""

import re
import unicodedata
from collections.abc import Iterable

from surveymill.core.errors import KEYS_SHOWN, quoted

_PART = re.compile(r"\d+|[^\W\d_]+|[<>=+]|^-|-$")


def _loosely(code: str) -> str:
    """A code without its case, accents, punctuation, leading zeros and zero decimals."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", code) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=\d)[.,]0+(?= / |$)", "", plain.casefold().strip())
    if re.fullmatch(r"\d(\.\d+)?e\+\d\d", plain, re.ASCII):  # R writes 100000 as 1e+05.
        plain = f"{float(plain):.0f}"
    parts = (re.sub(r"^0+(?=\d)", "", part) for part in _PART.findall(plain))
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(parts))  # 1.1 is not 11.


def other_spellings(unmatched: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each unmatched code that has one, the known code that differs from it only in spelling."""
    wanted = {code: _loosely(code) for code in unmatched if code is not None}
    spellings = {_loosely(code): code for code in known if code is not None} if wanted else {}
    return {
        code: other
        for code, loose in wanted.items()
        if loose and (other := spellings.get(loose, code)) != code
    }


def near_misses(unmatched: Iterable[str], known: Iterable[str]) -> str:
    """A sentence, with a leading space, on unmatched codes that the other file spells another way."""
    pairs = list(other_spellings(unmatched, known).items())[:KEYS_SHOWN]
    listed = ", ".join(f"{quoted(code)} is written {quoted(other)}" for code, other in pairs)
    return f" {listed} in the other file." if pairs else ""
