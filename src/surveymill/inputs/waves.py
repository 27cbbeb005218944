"""Find the waves within a table: by a column of periods, or by a column for each."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from surveymill.core import periods
from surveymill.core.columns import ROW, Table, with_aliases
from surveymill.core.database import Database, literal, select
from surveymill.core.errors import InputError, MissingError, first_few, quoted
from surveymill.inputs.request import Request

_DAY_OR_MONTH_FIRST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?: 0?0:00(?::00)?)?", re.ASCII)


def spellings_of_waves(request: Request, table: Table, frequency: periods.Frequency) -> dict[str, list[str]]:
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


def columns_of_waves(request: Request, table: Table, frequency: periods.Frequency) -> dict[str, list[str]]:
    """Each wave of a file that has a column for each, such as 2025-01 or price_2025_01, with that column."""
    name, found = request.options.wide or "", defaultdict(list)
    if table.find(name):
        raise InputError(
            f"{table.label} has a column {quoted(name)} already. Give {request.key('wide')} another name."
        )
    for column in table.columns:
        # R puts an X before a name that starts with a digit, and writes a dot for a dash.
        period = re.sub(rf"(?i)^({re.escape(name)}[_. ]?|x(?=\d))", "", column).replace(".", "-")
        if periods.is_wave(period, frequency):
            found[periods.canonical(period, frequency)].append(column)
    if not found:
        raise InputError(
            f"{table.label} has no column that is named after a wave. Its "
            f"columns are {first_few(table.columns)}. "
            f"Name them like {periods.EXAMPLE[frequency]}, or remove {request.key('wide')}."
        )
    for wave, columns in found.items():
        if len(columns) > 1:
            raise InputError(
                f"In {table.label}, {first_few(map(quoted, columns))} all stand for {wave}. Keep one."
            )
    return dict(found)


def column_of(db: Database, table: Table, name: str, columns: dict[str, list[str]], wave: str) -> Table:
    """The table without the columns of the other waves, and with that of this one under a name."""
    of_waves = {column for (column,) in columns.values()}
    old = [one for one in table.columns.values() if one.name not in of_waves] + [
        table.columns[columns[wave][0]]
    ]
    new = with_aliases([*old[:-1], replace(old[-1], name=name)])
    values = (f"{one.stored} as {other.stored}" for one, other in zip(old, new, strict=True))
    relation = db.view("wide", select(table.relation, *values, ROW))
    return Table(relation, f"{table.label} ({wave})", {one.name: one for one in new}, table.detected)


def no_rows_of(label: str, wave: str, waves: Iterable[str]) -> MissingError:
    latest = first_few(sorted(waves, reverse=True)) or "none"
    return MissingError(f"{label} has no rows of {wave}. Its latest periods are: {latest}.")
