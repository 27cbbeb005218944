"""input.query: one SELECT over the wave's file and further tables, whose result is the wave.

It runs in a database of its own, which holds those tables alone and can open no file.
"""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import duckdb

from surveymill.core.columns import ROW, TEXT, Column, Table
from surveymill.core.database import Database, identifier, query, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.inputs.assembly import check_missing_columns
from surveymill.inputs.files import read_frame, text_of
from surveymill.inputs.query_guard import QueryGuard
from surveymill.inputs.sources import Inputs, Source, wave_source
from surveymill.spec import Input, Spec
from surveymill.spec.input import TABLE_ROLE

# On one thread, rows keep their order and sums their last bits.
_SETTINGS = {"threads": 1, "enable_external_access": "false", "lock_configuration": "true"}


def query_sources(spec: Spec, wave: str) -> list[Source]:
    tables = [Source(TABLE_ROLE + name, path, wave) for name, path in spec.input.tables.items()]
    return [Source("query", spec.input.query, wave), *tables] if spec.input.query else []


def queried(db: Database, spec: Spec, inputs: Inputs, wave: str) -> Table:
    file, *others = (inputs.table(db, source) for source in query_sources(spec, wave))
    tables = {"wave": inputs.table(db, wave_source(spec, wave))} | dict(
        zip(spec.input.tables, others, strict=True)
    )
    text = text_of(db, file)
    columns = {
        (one.alias or one.name).lower(): one for table in tables.values() for one in table.columns.values()
    }
    sample = [inputs.table(db, Source("sample", spec.input.sample, wave))] if spec.input.sample else []
    known = {name: one for table in (*tables.values(), *sample) for name, one in table.columns.items()}
    check_missing_columns(replace(tables["wave"], columns=known), spec.input, "input.missing")
    guard = QueryGuard(db, text, file.label, columns)
    is_ordered = guard.check({name.lower() for name in tables})
    for name in guard.named & columns.keys():
        columns[name].refuse_any_doubt()
    label = f"{tables['wave'].label} (after {file.label})"
    result = read_frame(db, _result(db, guard, tables, is_ordered), label, Input(id=spec.input.id), "wave")
    # What passes through unnamed is still in doubt.
    doubts = {
        name: replace(one, code_doubt=old.code_doubt, number_doubt=old.number_doubt, file=old.file)
        for name, one in result.columns.items()
        if (old := columns.get(name.lower())) and (old.code_doubt or old.number_doubt)
    }
    labels = {k: v for table in tables.values() for k, v in table.detected.get("value_labels", {}).items()}
    return replace(result, columns=result.columns | doubts, detected={"value_labels": labels})


def _result(db: Database, guard: QueryGuard, tables: Mapping[str, Table], is_ordered: bool) -> Any:
    """As an Arrow table. Unless the query orders its rows, they are sorted, so that no version differs."""
    with closing(Database()) as apart:
        for name, table in tables.items():
            values = (
                f"{typed_value(db, table, column)} as {column.stored}" for column in table.columns.values()
            )
            rows = db.connection.sql(select(table.relation, *values, order=ROW)).to_arrow_table()
            copy = apart.upload("table", dict(zip(rows.column_names, rows.columns, strict=True)))
            apart.connection.execute(f"alter table {copy} rename to {identifier(name)}")
        for setting, value in _SETTINGS.items():
            apart.connection.execute(f"set {setting} = {value}")
        try:
            names = Counter(name.lower() for name, *_ in apart.rows(f"describe {guard.text}"))
            result = apart.table("result", guard.text)
        except duckdb.OutOfMemoryException:
            raise
        except duckdb.Error as error:
            line, cause = re.search(r"\nLINE (\d+):", str(error)), str(error).partition("\n\nLINE")[0]
            place = f"Line {line[1]} of " if line else ""
            raise InputError(f"{place}{guard.label} cannot be run. {cause}\nCorrect the query.") from None
        if twice := [quoted(name) for name, times in names.items() if times > 1]:
            raise InputError(
                f"{guard.label} gives two columns named {first_few(twice)}. Rename one, or join with USING."
            )
        return apart.connection.sql(select(result, order="" if is_ordered else "all")).to_arrow_table()


def typed_value(db: Database, table: Table, column: Column) -> str:
    """SQL for a column as numbers if it holds only numbers, and else as it is stored."""
    if column.code_doubt or column.number_doubt:
        return column.stored
    if column.type != TEXT:
        return column.key()
    facts = {"code": column.code(), "number": column.number(), "unreadable": column.unreadable()}
    (kind,) = db.row(query("inputs/number_kind", rows=table.relation, **facts))
    return {"BIGINT": f"try_cast({column.stored} as bigint)", "DOUBLE": column.number()}.get(
        kind, column.stored
    )
