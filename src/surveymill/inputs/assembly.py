"""Turn a file's content into a table: name its columns, blank the missing codes, and stack its parts."""

import re
import unicodedata
from collections import Counter
from dataclasses import replace

from surveymill.core import numbers
from surveymill.core.columns import FLOATING, ROW, TEXT, Column, Table, with_aliases
from surveymill.core.database import Database, literal, query, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.inputs import limits
from surveymill.inputs.request import Content, Request
from surveymill.spec import Reading


def check_width(request: Request, columns: int) -> None:
    if columns > limits.COLUMNS:
        raise limits.exceeded(request.label, limits.COLUMNS, "columns", "Save only those that are used.")
    if not columns:
        raise InputError(f"{request.label} is empty. Export it again.")


def tidy_name(name: str) -> str:
    visible = re.sub("[\0\u200b\ufeff]", "", unicodedata.normalize("NFC", name))
    return " ".join(visible.split())


def assemble(request: Request, content: Content) -> Table:
    check_width(request, len(content.columns))
    found = [tidy_name(column.name) or f"column_{n}" for n, (column, _) in enumerate(content.columns, 1)]
    names = [request.renamed(name) for name in found]
    _check_distinct(request, found, names)
    columns = with_aliases(
        replace(column, name=name, file=request.label)
        for name, (column, _) in zip(names, content.columns, strict=True)
    )
    values = ", ".join(
        f"{_without(request.missing_codes(name), column, value)} as {column.stored}"
        for name, column, (_, value) in zip(found, columns, content.columns, strict=True)
    )
    sql = query("inputs/rows", values=values, place=content.row, source=content.source)
    renamed = {old: new for old, new in zip(found, names, strict=True) if old != new}
    detected = {key: fact for key, fact in (content.detected | {"renamed": renamed}).items() if fact}
    relation = (request.db.table if content.is_worth_copying else request.db.view)("input", sql)
    return Table(relation, request.label, {c.name: c for c in columns}, detected)


def check_missing_columns(table: Table, options: Reading, used_by: str) -> None:
    """Refuse missing codes for a column that is not there: a misspelt name would let -9 into a total."""
    for name in options.missing if isinstance(options.missing, dict) else ():
        table.column(options.rename.get(name, name), used_by)


def _check_distinct(request: Request, found: list[str], names: list[str]) -> None:
    for listed, remedy in ((found, "Rename one in the file."), (names, f"Correct {request.key('rename')}.")):
        if repeated := [quoted(name) for name, count in Counter(listed).items() if count > 1]:
            raise InputError(f"{request.label} has two columns named {first_few(repeated)}. {remedy}")


def _without(codes: list[str], column: Column, value: str) -> str:
    """SQL for a value, or for null where it is one of the codes."""
    if not codes:
        return value
    numeric = [code for code in codes if re.fullmatch(r"-?\d+(\.\d+)?", code, re.ASCII)]
    doubles = ", ".join(literal(float(code)) for code in numeric)
    if column.is_numeric:
        if not numeric:
            return value
        in_own_precision = ", ".join(f"try_cast({literal(code)} as {column.type})" for code in numeric)
        test = f"{value} in ({in_own_precision if column.type in FLOATING else doubles})"
    else:
        test = f"{value}::varchar in ({', '.join(map(literal, codes))})"
        if numeric and column.type == TEXT:  # -9.00 is -9, but the code 09 is not 9.
            same_number = f"{numbers.value(value, column.decimal, column.is_plain)} in ({doubles})"
            test += f" or (not regexp_matches({value}, '^0\\d+$') and {same_number})"
    return f"case when {test} then null else {value} end"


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
        values = [f"{_as(alike[name][n], column)} as {column.stored}" for name, column in columns.items()]
        selects.append(select(part.relation, *values, f"{ROW} + {rows_before} as {ROW}"))
        rows_before += db.count(part.relation)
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
