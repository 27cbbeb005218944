"""Find a closing row of sums, which would double every total, whatever its label says."""

import math
from collections.abc import Sequence

from surveymill.core.columns import ROW, Column, Table
from surveymill.core.database import Database, query, select
from surveymill.core.errors import listed, quoted
from surveymill.core.rules import Fault

_FIRST_ROWS = 1000
_ROUNDED = 1e-4
# One small column can add up by chance, as 1, 2 and 3 do. Two columns, or this many values, hardly can.
_ENOUGH_VALUES = 5


def sum_row_fault(db: Database, table: Table, columns: Sequence[Column]) -> Fault:
    """`columns` are those that are used as numbers."""
    ends = [file["last_row"] for file in table.detected.get("files", []) if "last_row" in file]
    offenders, first = [], 1
    for last in ends or [db.row(select(table.relation, f"max({ROW})"))[0] or 0]:
        # The first rows alone show of most columns that the last value is too small, which spares a scan.
        early = _sums(db, table, columns, first, min(first + _FIRST_ROWS, last), last)
        large = [column for column, (value, total, _) in early.items() if abs(value) >= abs(total) / 2]
        summed = {
            column: count
            for column, (value, total, count) in _sums(db, table, large, first, last, last).items()
            if count > 1 and total and math.isclose(value, total, rel_tol=_ROUNDED)
        }
        if len(summed) > 1 or max(summed.values(), default=0) >= _ENOUGH_VALUES:
            offenders.append(f"row {last} in {listed([quoted(column.name) for column in summed])}")
        first = last + 1
    problem = f"{table.label} ends with the sums of its other rows"
    remedy = "Set input.footer_rows = 1, or delete the row. If it is a real unit, move it further up."
    return Fault("no row of sums", offenders, problem, remedy)


def _sums(
    db: Database, table: Table, columns: Sequence[Column], first: int, end: int, last: int
) -> dict[Column, tuple[float, float, int]]:
    """Each column's value in the last row, and the sum and number of its other values that are not zero."""
    if not columns:
        return {}
    values = f"[{', '.join(column.number() for column in columns)}]"
    sql = query(
        "inputs/closing_row", rows=table.relation, numbers=values, first=first, end_row=end, last=last
    )
    return {columns[place - 1]: (value, total, count) for place, value, total, count in db.rows(sql)}
