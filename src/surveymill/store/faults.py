"""Faults of the machine, which a later try may not meet."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb

from surveymill.core.database import MEMORY_LIMIT
from surveymill.core.errors import InputError, TransientError

_OUT_OF_ROOM = ("No space left on device", "Disk quota exceeded", "File too large")


def _lack_of_room(error: BaseException | None) -> str | None:
    """Libraries wrap the system's error in their own, so look at the words, and down the chain."""
    while error:
        if found := next((words for words in _OUT_OF_ROOM if words in str(error)), None):
            return found
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def storage_faults() -> Iterator[None]:
    """Say plainly that the disk or the memory is full, or that a file cannot be read or written."""
    try:
        yield
    except TransientError:
        raise
    except Exception as error:
        if words := _lack_of_room(error):
            raise TransientError(
                f"A file could not be written: {words}. Nothing stored is lost.\n"
                "Make room on the disk of the home folder and of the temporary folder, then run this again."
            ) from None
        if isinstance(error, MemoryError | duckdb.OutOfMemoryException):
            raise InputError(
                "The computation ran out of memory. Nothing stored is lost.\n"
                f"If {MEMORY_LIMIT} is set, raise it. If not, set it to half of the machine's memory."
            ) from None
        if isinstance(error, OSError | duckdb.IOException):
            raise TransientError(
                f"A file could not be read or written ({error}). Nothing stored is lost.\n"
                "Check the storage and its permissions, then run this again."
            ) from None
        raise
