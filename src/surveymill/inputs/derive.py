"""[derive]: columns that the spec computes from the others of their row."""

from collections.abc import Mapping
from dataclasses import replace

from surveymill.core.columns import ROW, TEXT, Column, Table, with_aliases
from surveymill.core.database import Database, select
from surveymill.core.errors import InputError, quoted
from surveymill.inputs.conditions import expression


def with_derived(db: Database, table: Table, definitions: Mapping[str, str]) -> Table:
    """Each sees those before it. One that has the name of a column takes its place."""
    for name, text in definitions.items():
        value, kind = _stored(*expression(db, table, text, f"derive.{name}"))
        if not kind:
            raise InputError(
                f"derive.{name} is {quoted(text)}, which gives no number, code or date. Change it."
            )
        old = table.find(name)
        kept = [column for column in table.columns.values() if column is not old]
        new = with_aliases([*kept, Column(old.name if old else name, kind, file=table.label)])[-1]
        sql = select(table.relation, *(column.stored for column in kept), f"{value} as {new.stored}", ROW)
        table = replace(
            table, relation=db.view("derived", sql), columns={one.name: one for one in (*kept, new)}
        )
    return table


def _stored(value: str, kind: str) -> tuple[str, str | None]:
    if kind == "BOOLEAN":
        return f"{value}::tinyint", "TINYINT"
    if kind == TEXT:
        return f"nullif(trim({value}), '')", TEXT
    if kind.startswith(("DECIMAL", "HUGEINT")) and not kind.endswith("]"):
        return f"{value}::double", "DOUBLE"
    return value, kind if Column("", kind).is_numeric or kind in ("DATE", "TIMESTAMP") else None
