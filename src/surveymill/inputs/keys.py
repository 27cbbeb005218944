"""The ids of a wave and of its sample file: the rules on them, and the join."""

import re
from dataclasses import replace

from surveymill.core.columns import ROW, TEXT, Column, Table, with_aliases
from surveymill.core.database import Database, literal, query
from surveymill.core.errors import quoted
from surveymill.core.rules import Absent, Rule
from surveymill.inputs.codes import other_spellings

_EXACT_BELOW = {"DOUBLE": 2**53, "FLOAT": 2**24}


def _keys(wave: Table, sample: Table, id_name: str) -> tuple[str, str]:
    """The cheapest expressions that match ids as their codes would."""
    ours, theirs = wave.column(id_name, "input.id"), sample.column(id_name, "input.id")
    return (ours.key(), theirs.key()) if ours.type == theirs.type else (ours.code(), theirs.code())


def joined(db: Database, wave: Table, sample: Table, id_name: str) -> Table:
    """The wave's rows, with the columns that only the sample file has."""
    extra = [column for name, column in sample.columns.items() if not wave.find(name)]
    columns = with_aliases([*wave.columns.values(), *extra])
    added = columns[len(wave.columns) :]
    wave_key, sample_key = _keys(wave, sample, id_name)
    values = [f"{old.stored} as {new.stored}" for old, new in zip(extra, added, strict=True)]
    select = query(
        "inputs/joined",
        wave=wave.relation,
        wave_key=wave_key,
        sample=sample.relation,
        sample_values=", ".join([f"{sample_key} as _key", *values]),
        values=", ".join(column.stored for column in columns),
    )
    return replace(wave, relation=db.view("joined", select), columns={c.name: c for c in columns})


class KeyFaults:
    """Writes rules on ids. They share one small table, which has a row for each fault."""

    def __init__(self, db: Database, id_name: str | None) -> None:
        self.db, self.id_name = db, id_name
        self.relation = db.table("key_faults", "select '' as fault, '' as words limit 0")
        self.rules: list[Rule] = []

    def row_label(self, table: Table) -> str:
        row = f"'row ' || {ROW}"
        if not self.id_name:
            return row
        column = table.column(self.id_name, "input.id")
        return f"coalesce({literal(column.name + ' ')} || {_in_quotes(column.code())}, {row})"

    def _add(self, name: str, offenders: str, problem: str, remedy: str, blocking: bool = True) -> None:
        self.db.connection.execute(
            f"insert into {self.relation} select {literal(name)}, * from ({offenders})"
        )
        value = f"case when fault = {literal(name)} then 1 end"
        self.rules.append(Rule(name, self.relation, value, Absent(), "words", problem, remedy, blocking))

    def check_rows(self, table: Table, role: str) -> None:
        """A file must have rows, each with an id of its own."""
        rows = table.relation
        empty = f"select 'there is only a header' where not exists (from {rows})"
        self._add(f"{role} has rows", empty, f"{table.label} has no rows of data", "Export it again.")
        if not self.id_name:
            return
        column = table.column(self.id_name, "input.id")
        where = f"In {table.label}, column {quoted(column.name)} (the id)"
        self._add(
            f"{role} id is present",
            f"select 'row ' || {ROW} from {rows} where {column.key()} is null",
            f"{where} has missing values",
            "Give every row its id.",
        )
        self._add(
            f"{role} id is unique",
            query("inputs/repeated_ids", rows=rows, key=column.key(), id=_in_quotes(column.code())),
            f"{where} has duplicate values",
            "List each unit once, or name another column in input.id.",
        )
        if rounded := _is_rounded(column):
            self._add(
                f"{role} id is exact",
                f"select 'row ' || {ROW} from {rows} where {rounded}",
                f"{where} was saved as a floating-point number, which has lost the last digits of long ids",
                "Export the ids as text.",
            )

    def check_join(self, wave: Table, sample: Table) -> None:
        """The wave's units must be in the sample, and what both files say of them must agree."""
        id_name = self.id_name or ""
        wave_id, sample_id = wave.column(id_name, "input.id"), sample.column(id_name, "input.id")
        wave_ids, sample_ids = _ids(wave, wave_id), _ids(sample, sample_id)
        self._add(
            "wave ids are in the sample",
            self._with_spellings(f"{wave_ids} except {sample_ids}", sample_ids),
            f"{wave.label} has values of {quoted(wave_id.name)} that {sample.label} lacks",
            "Add these units to the sample file, or correct their ids.",
        )
        self._add(
            "sample ids are in the wave",
            f"select {_in_quotes('id')} from ({sample_ids} except {wave_ids})",
            f"{sample.label} has values of {quoted(sample_id.name)} that {wave.label} lacks",
            "These units are left out. To weight for them, list them in the wave as nonrespondents.",
            blocking=False,
        )
        for name, theirs in sample.columns.items():
            ours = wave.find(name)
            if ours and ours != wave_id and not re.fullmatch(r"column_\d+", name):  # R's row numbers
                self._check_agreement(wave, ours, sample, theirs)

    def _with_spellings(self, strangers: str, sample_ids: str) -> str:
        """A query for the words on each unknown id, with the sample file's spelling where it has another."""
        unknown = [code for (code,) in self.db.rows(strangers)]
        if not unknown:
            return "select '' limit 0"
        spelt = other_spellings(unknown, (code for (code,) in self.db.rows(f"{sample_ids} order by 1")))
        words = [quoted(c) + (f" (written {quoted(spelt[c])} there)" if c in spelt else "") for c in unknown]
        return f"from {self.db.upload('strangers', {'words': words})}"

    def _check_agreement(self, wave: Table, ours: Column, sample: Table, theirs: Column) -> None:
        wave_key, sample_key = _keys(wave, sample, self.id_name or "")
        select = query(
            "inputs/disagreements",
            wave=wave.relation,
            wave_key=wave_key,
            row_label=self.row_label(wave),
            wave_value=ours.as_text(),
            sample=sample.relation,
            sample_key=sample_key,
            sample_value=theirs.as_text(),
        )
        self._add(
            f"wave and sample agree: {ours.name}",
            select,
            f"Column {quoted(ours.name)} differs between {wave.label} and {sample.label}",
            "Correct it, or give it another name in one file with input.files.sample.rename.",
        )


def _is_rounded(column: Column) -> str | None:
    """SQL for whether an id is too long for the number it was saved as, if it can be."""
    if column.type == TEXT:  # A spreadsheet writes 1.71007E+24.
        return (
            rf"contains({column.key()}, '+') and regexp_full_match({column.key()}, '\d[.,]\d+[eE]\+[1-9]\d')"
        )
    limit = _EXACT_BELOW.get(column.type)
    return f"abs({column.key()}) > {limit}" if limit else None


def _ids(table: Table, column: Column) -> str:
    return f"select {column.code()} as id from {table.relation} where {column.key()} is not null"


def _in_quotes(code: str) -> str:
    return f"""'"' || left({code}, 80) || '"'"""
