"""Split one file into waves by a column of periods."""

import re
from collections import defaultdict
from dataclasses import replace

from surveymill.core import periods
from surveymill.core.columns import Table
from surveymill.core.database import Database, literal
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.inputs.request import Request

_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?: 0?0:00(?::00)?)?", re.ASCII)


def spellings(request: Request, table: Table, frequency: periods.Frequency) -> dict[str, list[str]]:
    """Each wave of a file, with the codes that stand for it there."""
    column = table.column(request.options.period or "", request.key("period"))
    codes = request.db.distinct(table.relation, column.code())
    where = f"In {table.label}, column {quoted(column.name)}"
    if None in codes:
        raise InputError(f"{where} has missing values. Give every row its period.")
    declared = request.options.day_first
    readings = [
        [_wave(code, frequency, day_first) for code in codes]
        for day_first in ((True, False) if declared is None else (declared,))
    ]
    complete = [waves for waves in readings if all(waves)]
    if not complete:
        best = max(readings, key=lambda waves: sum(map(bool, waves)))
        unknown = first_few(quoted(code) for code, wave in zip(codes, best, strict=True) if not wave)
        raise InputError(
            f"{where} holds {unknown}, which is no period of a survey whose frequency is {frequency}. "
            f"Write periods like {periods.EXAMPLE[frequency]}, or change survey.frequency."
        )
    if doubtful := [code for code, a, b in zip(codes, complete[0], complete[-1], strict=True) if a != b]:
        raise InputError(
            f"{where} holds {quoted(doubtful[0])}, which may start with the day or with the month. "
            f"Set {request.key('day_first')} to true or false."
        )
    found = defaultdict(list)
    for code, wave in zip(codes, complete[0], strict=True):
        found[wave].append(code)
    return dict(found)


def _wave(code: str, frequency: periods.Frequency, day_first: bool) -> str:
    """The wave of a code; empty if it has none."""
    if date := _DAY_OR_MONTH_FIRST.fullmatch(code):
        day, month = (date[1], date[3]) if day_first or date[2] == "." else (date[3], date[1])
        code = f"{date[4]}-{month:0>2}-{day:0>2}"
    return periods.canonical(code, frequency) if periods.is_wave(code, frequency) else ""


def rows_of(db: Database, table: Table, period: str, codes: list[str], wave: str) -> Table:
    code = table.column(period, "input.period").code()
    rows = table.filtered(db, f"{code} in ({', '.join(map(literal, codes))})")
    return replace(rows, label=f"{table.label} ({wave})")
