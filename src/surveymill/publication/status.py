"""The words of the `flag` column."""

from collections.abc import Collection

from surveymill.core.results import CAUTION, INCOMPLETE, PROVISIONAL, Row

CONFIDENTIAL = "confidential"
UNRELIABLE = "unreliable"
SECONDARY = "secondary"
REVISED = "revised"

WITHHOLDING = (CONFIDENTIAL, UNRELIABLE, SECONDARY)
SE_COARSENED = "the se is rounded up, so that it discloses no respondent"
SE_WITHHELD = "the se is withheld, so that it discloses no respondent"

MEANINGS = {
    CONFIDENTIAL: "withheld so that no respondent's data, and no other withheld figure, can be worked out",
    UNRELIABLE: "withheld because it is too unreliable to publish",
    SECONDARY: "withheld so that an unreliable figure cannot be worked out by subtraction",
    CAUTION: "use with caution: its error is large or poorly measured, or much of it is imputed",
    INCOMPLETE: "incomplete: units or values are missing from this total, or from one behind this change",
    PROVISIONAL: "provisional: late returns may still revise it",
    REVISED: "revised since it was last published",
}


def joined(words: Collection[str | None]) -> str:
    return ";".join(word for word in MEANINGS if word in words)


def words_of(row: Row) -> list[str]:
    return row.flag.split(";") if row.flag else []


def withholding(row: Row) -> str | None:
    """The word that withholds a row, if one does."""
    first = row.flag.partition(";")[0]
    return first if first in WITHHOLDING else None
