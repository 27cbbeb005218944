"""Files of numbers by wave and code: published levels, supplied series and exchange rates."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from surveymill.core import periods
from surveymill.core.database import Database, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.rules import Between, ColumnRules, enforce
from surveymill.index.calendar import Calendar
from surveymill.inputs.sources import Source


class DatedValue(NamedTuple):
    name: str | None  # of the tree, if the file has that column
    code: str
    t: int
    value: float


def read_dated(
    db: Database, calendar: Calendar, sources: Sequence[Source], key: str, value: str
) -> list[DatedValue]:
    """The rows that have a value. A file that is named after its wave needs no column for it."""
    found, frequency = [], calendar.spec.survey.frequency
    for source in sources:
        table, used_by = calendar.inputs.table(db, source), f"index.{source.role}"
        code, number, name = table.column(key, used_by), table.column(value, used_by), table.find("name")
        dated = table.find("wave") if "{wave}" in source.path else table.column("wave", used_by)
        checks = ColumnRules(table)
        rules = [checks.complete(column, column.name) for column in (code, dated) if column]
        enforce(
            db,
            [
                *rules,
                checks.numeric(number),
                checks.within(number, value, Between(0, above=True), "positive"),
            ],
        )
        columns = [column.code() if column else "null" for column in (name, code, dated)]
        rows = db.rows(
            select(table.relation, *columns, number.number(), where=f"{number.number()} is not null")
        )
        if strange := sorted(
            {wave for _, _, wave, _ in rows if wave and not periods.is_wave(wave, frequency)}
        ):
            raise InputError(
                f'In {table.label}, column "wave" holds {first_few(map(quoted, strange))}, which is no wave. '
                f"Write each like {periods.EXAMPLE[frequency]}."
            )
        found += [
            DatedValue(tree, code, calendar.t(wave or source.wave), number)
            for tree, code, wave, number in rows
        ]
    if repeated := [row for row, times in Counter(one[:3] for one in found).items() if times > 1]:
        named = first_few(f"{quoted(code)} in {calendar.name(t)}" for _, code, t in repeated)
        raise InputError(f"{sources[0].path} has more than one {value} for {named}. Keep one.")
    return found
