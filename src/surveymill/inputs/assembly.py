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
from surveymill.spec.input import ID_SEPARATOR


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
    padded, values = _padded_missing(request, found, content), []
    for place, (column, (_, value)) in enumerate(zip(columns, content.columns, strict=True)):
        codes, is_code = request.missing_codes(found[place]), padded.get(place, True)
        values.append(f"{_without(codes, column, value, is_code)} as {column.stored}")
        if place in padded and is_code:
            columns[place] = replace(column, padded_missing=",".join(_numbers_among(codes)))
    sql = query("inputs/rows", values=", ".join(values), place=content.row, source=content.source)
    renamed = {old: new for old, new in zip(found, names, strict=True) if old != new}
    detected = {key: fact for key, fact in (content.detected | {"renamed": renamed}).items() if fact}
    relation = (request.db.table if content.is_worth_copying else request.db.view)("input", sql)
    return _with_joined_id(request, Table(relation, request.label, {c.name: c for c in columns}, detected))


def _with_joined_id(request: Request, table: Table) -> Table:
    name, *parts = request.id_columns or [""]
    if (
        len(parts) < 2
        or table.find(name)
        or (
            (request.is_queried or request.role not in ("wave", "sample")) and not all(map(table.find, parts))
        )
    ):
        return table
    columns = [table.column(part, "input.id") for part in parts]
    rounded = " or ".join(f"({test})" for column in columns if (test := column.is_rounded()))
    doubt = "has a part that lost digits as a floating-point number. Export the ids as text."
    is_rounded = rounded and request.db.count(table.relation, rounded)
    column = Column(name, TEXT, code_doubt=doubt if is_rounded else "", file=table.label)
    joined = f" || {literal(ID_SEPARATOR)} || ".join(one.code() for one in columns)
    relation = request.db.view("input", select(table.relation, "*", f"{joined} as {column.stored}"))
    return replace(table, relation=relation, columns=table.columns | {name: column})


def _numbers_among(codes: list[str]) -> list[str]:
    return [code for code in codes if re.fullmatch(r"-?\d+(\.\d+)?", code, re.ASCII)]


def _is_padded(value: str) -> str:
    return f"regexp_matches({value}, '^0\\d+$')"


def _padded_missing(request: Request, names: list[str], content: Content) -> dict[int, bool]:
    """The columns that hold a missing code with leading zeros, and whether that form is a code of its own.

    As a number, 09 is always 9. As a code it is too, if the spec lists 9 for this very column and the file
    never writes it so.
    """
    tests = {}
    for place, (name, (column, value)) in enumerate(zip(names, content.columns, strict=True)):
        codes = request.missing_codes(name)
        if column.type == TEXT and (numeric := ", ".join(_numbers_among(codes))):
            as_listed = f"{value} in ({', '.join(map(literal, codes))})"
            padded = f"{_is_padded(value)} and try_cast({value} as double) in ({numeric}) and not {as_listed}"
            tests[place] = f"[bool_or({padded}), bool_or({as_listed})]"
    found = request.db.row(select(content.source, *tests.values())) if tests else ()
    for_all = not isinstance(request.options.missing, dict)
    return {place: plain or for_all for place, (padded, plain) in zip(tests, found, strict=True) if padded}


def check_missing_columns(table: Table, options: Reading, used_by: str) -> None:
    """Refuse missing codes for a column that is not there: a misspelt name would let -9 into a total."""
    for name in options.missing if isinstance(options.missing, dict) else ():
        table.column(options.rename.get(name, name), used_by)


def _check_distinct(request: Request, found: list[str], names: list[str]) -> None:
    for listed, remedy in ((found, "Rename one in the file."), (names, f"Correct {request.key('rename')}.")):
        if repeated := [quoted(name) for name, count in Counter(listed).items() if count > 1]:
            raise InputError(f"{request.label} has two columns named {first_few(repeated)}. {remedy}")


def _without(codes: list[str], column: Column, value: str, padded_is_code: bool) -> str:
    """SQL for a value, or for null where it is one of the codes."""
    if not codes:
        return value
    numeric = _numbers_among(codes)
    doubles = ", ".join(literal(float(code)) for code in numeric)
    if column.is_numeric:
        if not numeric:
            return value
        in_own_precision = ", ".join(f"try_cast({literal(code)} as {column.type})" for code in numeric)
        test = f"{value} in ({in_own_precision if column.type in FLOATING else doubles})"
    else:
        test = f"{value}::varchar in ({', '.join(map(literal, codes))})"
        if numeric and column.type == TEXT:  # -9.00 is -9.
            same_number = f"{numbers.value(value, column.decimal, column.is_plain)} in ({doubles})"
            test += f" or ({same_number} and not {_is_padded(value) if padded_is_code else 'false'})"
    return f"case when {test} then null else {value} end"


def stack(db: Database, parts: list[Table], label: str) -> Table:
    """One table of all the parts' rows, numbered on from each part to the next."""
    first = parts[0]
    for part in parts[1:]:
        _check_same_columns(first, part)
        _check_same_columns(part, first)
    alike = {name: [part.column(name, label) for part in parts] for name in first.columns}
    columns = {name: _common(found, label) for name, found in alike.items()}
    selects, files, rows_before = [], [], 0
    for n, part in enumerate(parts):
        values = [f"{_as(alike[name][n], column)} as {column.stored}" for name, column in columns.items()]
        selects.append(select(part.relation, *values, f"{ROW} + {rows_before} as {ROW}"))
        rows_before += db.count(part.relation)
        files.append({"name": part.label.rpartition("/")[2], **part.detected, "last_row": rows_before})
    detected = {"files": files}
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
        padded_missing=max(column.padded_missing for column in found),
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
