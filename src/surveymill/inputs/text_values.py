"""Interpret the cells of a file that holds text: each column's decimal mark, and its missing values."""

from collections.abc import Collection
from typing import Any, NamedTuple

from surveymill.core import numbers
from surveymill.core.columns import TEXT, Column
from surveymill.core.errors import quoted
from surveymill.inputs import limits, na
from surveymill.inputs.cells import PRESENT, Cells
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


_POINT, _COMMA = (numbers.matches("<cell>", numbers.pattern(mark)) for mark in ".,")
_EITHER_WAY = numbers.matches("<cell>", numbers.EITHER_WAY)
_EVIDENCE = (
    f"count(*) filter ({_POINT} and not {_COMMA})",
    f"count(*) filter ({_COMMA} and not {_POINT})",
    f"count(*) filter (contains(<cell>, '.') and {_EITHER_WAY})",
    f"count(*) filter (contains(<cell>, ',') and {_EITHER_WAY})",
    f"min(<cell>) filter ({_EITHER_WAY})",
    f"2 * count(*) filter ({_POINT} or {_COMMA}) > count({PRESENT})",
)


class _Evidence(NamedTuple):
    need_point: int  # values such as 12.5
    need_comma: int  # such as 12,5
    open_points: int  # such as 1.234
    open_commas: int  # such as 1,234
    open_example: str | None
    mostly_numeric: bool

    @property
    def mark(self) -> str | None:
        if not self.need_point and not self.need_comma:
            return None
        return "," if self.need_comma > self.need_point else "."

    def in_doubt(self, shown: set[str], usual: str) -> bool:
        """Whether values such as 1.234 are left open by the marks that the column or its file shows."""
        if not self.open_example:
            return False
        if not shown:
            return bool(self.open_commas) or usual == ","
        if len(shown) > 1 or (self.need_point and self.need_comma):
            return True
        # Against the habit of the delimiter, a stray value must not multiply a column by 1,000.
        thousands = self.open_commas if shown == {"."} else self.open_points
        return shown != {usual} and thousands > self.need_point + self.need_comma


def decimal_marks(
    cells: Cells, delimiter: str | None, known: Collection[str], has_comma_numbers: bool
) -> tuple[dict[str, str], dict[str, str]]:
    """The mark of each column that is not `known` to have a point, and why some are in doubt.

    A column's own values decide. Where they fit both marks, the file's other numeric columns do.
    """
    request = cells.request
    columns = [column for column in cells.names if column not in known]
    if request.options.decimal:
        return dict.fromkeys(columns, request.options.decimal), {}
    usual = "," if delimiter == ";" else "."
    if usual == "." and not has_comma_numbers:
        return {}, {}
    evidence = {column: _Evidence(*facts) for column, facts in cells.facts(columns, _EVIDENCE).items()}
    of_file = {found.mark for found in evidence.values() if found.mark and found.mostly_numeric}
    marks, doubts = {}, {}
    for column, found in evidence.items():
        shown = {found.mark} if found.mark else of_file
        if found.in_doubt(shown, usual):
            doubts[column] = (
                f"holds {quoted(found.open_example)}, and the file does not show whether that separates "
                f'decimals or thousands. Set {request.key("decimal")} to the decimal mark, "." or ",".'
            )
        elif shown == {","}:
            marks[column] = ","
    return marks, doubts
