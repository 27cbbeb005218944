"""Name the codes that differ between two files only in their spelling."""

import re
import unicodedata
from collections.abc import Iterable

from surveymill.errors import KEYS_SHOWN, quoted


def _loosely(code: str) -> str:
    """A code without its case, accents, punctuation, leading zeros and zero decimals."""
    plain = re.sub(r"(?<=\d)[.,]0+$", "", unicodedata.normalize("NFKD", code).casefold().strip())
    return "".join(re.sub(r"^0+(?=\d)", "", part) for part in re.findall(r"\d+|[^\W\d_]+", plain))


def near_misses(unmatched: Iterable[str], known: Iterable[str]) -> str:
    """A sentence, with a leading space, on unmatched codes that the other file spells another way."""
    spellings = {_loosely(code): code for code in known if code is not None}
    pairs = [
        (code, other)
        for code in dict.fromkeys(unmatched)
        if code is not None and (loose := _loosely(code)) and (other := spellings.get(loose, code)) != code
    ]
    listed = ", ".join(f"{quoted(code)} is written {quoted(other)}" for code, other in pairs[:KEYS_SHOWN])
    return f" {listed} in the other file." if pairs else ""
