"""Turn a file's content into a table: name its columns, and blank the declared missing codes."""

import re
import unicodedata
from collections import Counter
from dataclasses import replace

from surveymill.core import numbers
from surveymill.core.columns import FLOATING, TEXT, Column, Table, with_aliases
from surveymill.core.database import literal, query
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.inputs import limits
from surveymill.inputs.request import Content, Request
from surveymill.spec.input import Reading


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
    select = query("inputs/rows", values=values, place=content.row, source=content.source)
    renamed = {old: new for old, new in zip(found, names, strict=True) if old != new}
    detected = {key: fact for key, fact in (content.detected | {"renamed": renamed}).items() if fact}
    relation = (request.db.table if content.is_worth_copying else request.db.view)("input", select)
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
