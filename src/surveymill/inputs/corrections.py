"""Apply a file of manual corrections, each of which gives its reason."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from surveymill.core import periods
from surveymill.core.columns import ROW, TEXT, Column, Table
from surveymill.core.database import Database, query, select
from surveymill.core.errors import InputError, did_you_mean, first_few, quoted
from surveymill.inputs.codes import other_spellings
from surveymill.inputs.request import Request
from surveymill.spec import Spec

_USED_BY = "input.corrections"


class _Entry(NamedTuple):
    row: int
    id: str | None
    column: str | None
    reason: str | None
    wave: str | None
    value: str | None
    old_value: str | None


def apply_corrections(db: Database, spec: Spec, wave: str, table: Table, file: Table) -> tuple[Table, int]:
    """The corrected table and the number of values corrected; or a refusal with every fault of the file."""
    corrector = _Corrector(Request(db, table.label, "wave", spec.input, spec.input.id), table)
    for entry in _entries(db, file, spec.input.id or ""):
        if entry.wave and not periods.is_wave(entry.wave, spec.survey.frequency):
            corrector.fault(entry, "Each wave must be a period of the survey", quoted(entry.wave))
        elif not entry.wave or periods.canonical(entry.wave, spec.survey.frequency) == wave:
            corrector.add(entry)
    corrector.check_against_rows()
    if corrector.faults:
        listed = "\n".join(f"  - {rule}: {first_few(rows)}." for rule, rows in corrector.faults.items())
        raise InputError(f"{file.label} cannot be applied to {table.label}:\n{listed}")
    return corrector.table_corrected(), sum(map(len, corrector.entries.values()))


def _entries(db: Database, file: Table, id_name: str) -> list[_Entry]:
    unit = file.find("id") or file.find(id_name) or file.column("id", _USED_BY)
    named = [unit, file.column("column", _USED_BY), file.column("reason", _USED_BY), file.find("wave")]
    value, old_value = file.column("value", _USED_BY), file.find("old_value") or file.find("old")
    value.refuse_any_doubt()  # It may be taken as a code or as a number.
    listed = [column.code() if column else "null" for column in named]
    listed += [column.as_text() if column else "null" for column in (value, old_value)]
    return [_Entry(*row) for row in db.rows(select(file.relation, ROW, *listed, order=ROW))]


def _same(one: str | None, other: str | None) -> bool:
    """Whether two values are the same code, or the same number as far as a printed figure shows it."""
    if one == other or one is None or other is None:
        return one == other
    try:
        return math.isclose(float(one), float(other), rel_tol=1e-14)
    except ValueError:
        return False


class _Corrector:
    def __init__(self, request: Request, table: Table) -> None:
        self.request, self.db, self.table = request, request.db, table
        self.id = table.column(request.id or "", "input.id")
        self.entries: dict[Column, dict[str, _Entry]] = defaultdict(dict)  # by column, then by id
        self.faults: dict[str, list[str]] = defaultdict(list)

    def fault(self, entry: _Entry, rule: str, detail: str = "") -> None:
        self.faults[rule].append(f"row {entry.row}" + (f" ({detail})" if detail else ""))

    def add(self, entry: _Entry) -> None:
        column = self.table.find(self.request.renamed(entry.column or ""))
        if not entry.reason:
            self.fault(entry, "Each correction needs a reason")
        if not entry.id or not entry.column:
            self.fault(entry, "Each correction needs an id and a column")
        elif not column:
            hint = did_you_mean(entry.column, self.table.columns)
            self.fault(
                entry, "Each column must be one of the wave's", quoted(entry.column) + (hint and "." + hint)
            )
        elif column == self.id:
            self.fault(entry, "An id must be corrected in the wave's own file")
        elif not _same((first := self.entries[column].get(entry.id, entry)).value, entry.value):
            self.fault(entry, "A value may have only one correction", f"and row {first.row}")
        else:
            self.entries[column][entry.id] = entry if entry.old_value else first

    def check_against_rows(self) -> None:
        unit = self.id.code()
        for column, entries in self.entries.items():
            ids = self.db.upload("corrected_ids", {"id": list(entries)})
            rows = select(self.table.relation, unit, column.as_text(), where=f"{unit} in (from {ids})")
            current = dict(self.db.rows(rows))
            unknown = [code for code in entries if code not in current]
            spelt = other_spellings(unknown, self.db.distinct(self.table.relation, unit)) if unknown else {}
            for code, entry in entries.items():
                if code not in current:
                    hint = f", written {quoted(spelt[code])} in the wave" if code in spelt else ""
                    self.fault(entry, "Each id must be in the wave", quoted(code) + hint)
                elif entry.old_value and not _same(
                    self._unless_missing(column, entry.old_value), current[code]
                ):
                    found = "no value" if current[code] is None else quoted(current[code])
                    detail = f"{quoted(code)} has {found}, not {quoted(entry.old_value)}"
                    self.fault(entry, "Each old value must be the one in the wave", detail)

    def _unless_missing(self, column: Column, value: str | None) -> str | None:
        return None if any(_same(value, code) for code in self.request.missing_codes(column.name)) else value

    def table_corrected(self) -> Table:
        """The table in which each corrected column has become text, which holds any code and any number."""
        table = self.table
        for column, entries in self.entries.items():
            values = [self._unless_missing(column, entry.value) for entry in entries.values()]
            changes = self.db.upload("corrections", {"id": list(entries), "value": values})
            sql = query(
                "inputs/corrected",
                rows=table.relation,
                id=self.id.code(),
                changes=changes,
                stored=column.stored,
                uncorrected=column.as_text(),
            )
            columns = table.columns | {column.name: replace(column, type=TEXT, decimal=".", is_plain=False)}
            table = replace(table, relation=self.db.view("corrected", sql), columns=columns)
        return table
