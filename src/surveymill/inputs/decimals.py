"""Find the decimal mark of each column of text."""

from collections.abc import Collection
from typing import NamedTuple

from surveymill.core import numbers
from surveymill.core.errors import quoted
from surveymill.inputs.cells import PRESENT, Cells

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
