"""Put the files of one wave end to end."""

from dataclasses import replace

from surveymill.core.columns import ROW, TEXT, Column, Table
from surveymill.core.database import Database
from surveymill.core.errors import InputError, quoted


def stack(db: Database, parts: list[Table], label: str) -> Table:
    """One table of all the parts' rows, numbered on from each part to the next."""
    first = parts[0]
    for part in parts[1:]:
        _check_same_columns(first, part)
        _check_same_columns(part, first)
    alike = {name: [part.column(name, label) for part in parts] for name in first.columns}
    columns = {name: _common(found, label) for name, found in alike.items()}
    selects, rows_before = [], 0
    for n, part in enumerate(parts):
        values = ", ".join(
            f"{_as(alike[name][n], column)} as {column.stored}" for name, column in columns.items()
        )
        selects.append(f"select {values}, {ROW} + {rows_before} as {ROW} from {part.relation}")
        rows_before += db.row(f"select count(*) from {part.relation}")[0]
    detected = {"files": [{"name": part.label.rpartition("/")[2], **part.detected} for part in parts]}
    return Table(db.view("stacked", " union all ".join(selects)), label, columns, detected)


def _check_same_columns(one: Table, other: Table) -> None:
    for name in one.columns:
        if not other.find(name):
            raise InputError(
                f"{one.label} has a column {quoted(name)} that {other.label} lacks. "
                "Give the files of a wave the same columns, or match their names in input.rename."
            )


def _common(found: list[Column], label: str) -> Column:
    """A column that holds the values of all the parts, and keeps any doubt about one."""
    common = replace(
        found[0],
        code_doubt=max(column.code_doubt for column in found),
        number_doubt=max(column.number_doubt for column in found),
        is_plain=all(column.is_plain for column in found),
        file=label,
    )
    if len({(column.type, column.decimal) for column in found}) == 1:
        return common
    return replace(common, type=TEXT, decimal=".", is_plain=False)


def _as(column: Column, common: Column) -> str:
    return (
        column.stored if (column.type, column.decimal) == (common.type, common.decimal) else column.as_text()
    )
