"""The one error that users see, and helpers to word it."""

import difflib
from collections.abc import Iterable, Sequence

KEYS_SHOWN = 5


class InputError(Exception):
    """Input was refused or a check failed. The message names the cause and the remedy."""

    code = "refused"  # Programs match it, so it never changes.
    quotes_data = True  # whether the message may hold respondents' values


class SpecError(InputError):
    code, quotes_data = "spec", False


class UsageError(InputError):
    """An argument of a command, or a parameter of a flow, is wrong."""

    code, quotes_data = "usage", False


class CheckError(InputError):
    """The data break a blocking rule."""

    code = "check"


class MissingError(InputError):
    """An input file, or a wave within one, is not there."""

    code, quotes_data = "missing", False


class AccessError(InputError):
    """A credential is missing or was turned down, or the package for a connection is not installed."""

    code, quotes_data = "access", False


class TransientError(InputError):
    """The input is not at fault, so a retry may succeed."""

    code, quotes_data = "passing", False


class DamageError(InputError):
    """A file of the home is missing or was changed."""

    code, quotes_data = "damaged", False


class NewRefusalError(InputError):
    """It refuses a spec that an earlier edition ran, so it does not fail that edition's releases."""


def quoted(value: object) -> str:
    text = str(value)
    return f'"{text[:77]}..."' if len(text) > 80 else f'"{text}"'


def first_few(values: Iterable[object], total: int | None = None) -> str:
    """List the first values, and say how many more there are."""
    texts = [str(value) for value in values]
    more = (len(texts) if total is None else total) - min(len(texts), KEYS_SHOWN)
    return ", ".join(texts[:KEYS_SHOWN]) + (f" and {more:,} more" if more > 0 else "")


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, with a leading space; empty if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.6)
    return f" Did you mean {quoted(by_folded[nearest[0]])}?" if nearest else ""


def listed(items: Sequence[str], last: str = "and") -> str:
    """Every item, as in "a, b and c"."""
    return f" {last} ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))
