"""How large an input may be. Each limit lies far above real use, and stops a damaged file early."""

from surveymill.core.errors import InputError

COLUMNS = 20_000
WIDE = 2_000  # DuckDB sets a block aside for each column of a table, so a wider one is held in another way.
FIELD_BYTES = 100_000
LINE_BYTES = 2_000_000
UNPACKED_BYTES = 64 * 2**30
UNPACKED_WORKBOOK_BYTES = 2 * 2**30
SHEET_CELLS = 50_000_000
CONDITION_CHARACTERS = 100_000

# Survey data pack to about a tenth of their size. A small file may pack as well as it likes.
_PACKING_RATIO = 200
_ALWAYS_UNPACKED_BYTES = 128 * 2**20


def unpacked_bytes(packed: int, ceiling: int) -> int:
    """The most that a packed file of some size may hold."""
    return min(ceiling, max(_ALWAYS_UNPACKED_BYTES, _PACKING_RATIO * packed))


def exceeded(subject: str, limit: int, unit: str, remedy: str) -> InputError:
    return InputError(f"{subject} has more than {limit:,} {unit}, which is the limit. {remedy}")
