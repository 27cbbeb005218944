"""Interpret the cells of a file that holds text."""

from collections.abc import Collection
from typing import Any

from surveymill.core import numbers
from surveymill.core.columns import TEXT, Column
from surveymill.core.errors import quoted
from surveymill.inputs import limits, na
from surveymill.inputs.cells import Cells
from surveymill.inputs.decimals import decimal_marks
from surveymill.inputs.request import Content

# A cast that fails is slow, so the tests that need none come first.
_IS_WORD = (
    "case when <cell> >= 'A' or strpos(<cell>, '-') > 1 then true "
    "else try_cast(<cell> as double) is null and <cell> is not null end"
)
_IS_NOTATED = (
    f"case when (<cell> < 'A' or <cell> > '~') and {numbers.looks_numeric('<cell>')} "
    "then try_cast(<cell> as double) is null else false end"
)
_OF_EVERY_COLUMN = ("max(strlen(<cell>))", f"bool_or({_IS_WORD})")
_OF_WORDS = (
    "bool_or(<cell> = 'NA')",
    f"bool_or(contains(<cell>, ',') and {_IS_NOTATED})",
    f"bool_or({_IS_NOTATED} or (strlen(<cell>) <= 5 and lower(<cell>) in ('true', 'false')))",
)


def interpret(
    cells: Cells,
    detected: dict[str, Any],
    quoting: na.Quoting | None = None,
    with_point: Collection[str] = (),
) -> Content:
    """Settle each column's decimal mark and the meaning of its NA, from all of its rows."""
    names = cells.names
    facts = cells.facts(names, _OF_EVERY_COLUMN)
    _check_lengths(cells, {column: longest or 0 for column, (longest, _) in facts.items()})
    # Columns that DuckDB can cast as they stand need no closer look, and most are such.
    words = cells.facts((column for column, (_, has_words) in facts.items() if has_words), _OF_WORDS)
    holding_na, with_commas, notated = ([c for c, found in words.items() if found[n]] for n in range(3))
    marks, doubts = decimal_marks(cells, detected.get("delimiter"), with_point, bool(with_commas))
    decision = na.decide(cells, holding_na, quoting)
    columns = []
    for cell, name in names.items():
        mark = marks.get(cell, ".")
        column = Column(
            name,
            TEXT,
            mark,
            is_plain=mark == "." and cell not in notated,
            code_doubt=decision.doubt(cell),
            number_doubt=doubts.get(cell, ""),
        )
        if name or facts[cell][0]:  # A column with no name and no value is only a spare delimiter.
            columns.append((column, decision.value(cell) if cell in words else cell))
    found = {
        "decimal": "," if "," in marks.values() else ".",
        "na": {names[cell]: meaning for cell, meaning in decision.meanings.items()},
    }
    return Content(decision.cells.relation, "rowid + 1", columns, detected | found)


def _check_lengths(cells: Cells, longest: dict[str, int]) -> None:
    for column, size in longest.items():
        if size > limits.FIELD_BYTES:
            subject = f"A field of column {quoted(cells.names[column])} in {cells.request.label}"
            raise limits.exceeded(
                subject, limits.FIELD_BYTES, "bytes", "Look for a quote that is not closed."
            )
