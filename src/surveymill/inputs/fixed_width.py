"""Text files whose fields lie at fixed positions, which a layout file gives."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from surveymill.core.columns import ROW, Table
from surveymill.core.database import literal, select
from surveymill.core.errors import InputError, quoted
from surveymill.inputs import encoding, grid
from surveymill.inputs.cells import store
from surveymill.inputs.request import Content, Request
from surveymill.inputs.text_values import interpret

_BATCH_LINES = 100_000
_MOST_DECIMALS = 20


class Field(NamedTuple):
    name: str
    start: int  # from 1
    end: int  # included
    decimals: int  # implied, where a value has no decimal point

    def value(self, missing: list[str]) -> str:
        """SQL for its text. A missing code is matched before decimals are implied."""
        text = f"trim(substr(line, {self.start}, {self.end - self.start + 1}))"
        if not self.decimals:
            return text
        scaled = rf"regexp_replace({text}, '^[-+]?\d+$', '\0e-{self.decimals}')"
        unpadded = rf"regexp_replace({text}, '^(-?)0+(\d)', '\1\2')"
        codes = ", ".join(map(literal, ["", *missing]))
        return f"case when {text} not in ({codes}) and {unpadded} not in ({codes}) then {scaled} end"


def layout_fields(request: Request, layout: Table) -> list[Field]:
    used_by = request.key("layout")
    size = layout.find("end") or layout.column("width", used_by)
    columns = [layout.column("name", used_by), layout.column("start", used_by), size]
    implied = column.code() if (column := layout.find("decimals")) else "null"
    listed = [ROW, *(column.code() for column in columns), f"coalesce({implied}, '0')"]
    fields = []
    for row, name, *figures in request.db.rows(select(layout.relation, *listed, order=ROW)):
        if name and all(re.fullmatch(r"[0-9]{1,7}", figure or "") for figure in figures):
            start, extent, decimals = map(int, figures)
            end = extent if layout.find("end") else start + extent - 1
            if 1 <= start <= end and decimals <= _MOST_DECIMALS:
                fields.append(Field(name, start, end, decimals))
                continue
        raise InputError(
            f"Row {row} of the layout {layout.label} does not place a field. "
            "Give a name, a start counted from 1, and a width or an end, in whole numbers."
        )
    if not fields:
        raise InputError(f"The layout {layout.label} has no rows. Give it one for each field.")
    return fields


def read_fixed_width(request: Request, path: Path, fields: list[Field]) -> Content:
    import pyarrow

    notes: list[int] = []
    codec = encoding.detect(request, path)
    rows = _checked_lines(request, encoding.lines(request, path, codec), fields, notes)
    batches = iter(lambda: list(islice(rows, _BATCH_LINES)), [])
    lines = request.db.upload("lines", {"line": pyarrow.chunked_array(list(batches), pyarrow.string())})
    values = [f"{field.value(request.missing_codes(field.name))} as c{n}" for n, field in enumerate(fields)]
    cells = store(request, f"({select(lines, *values)})", [field.name for field in fields])
    request.db.drop(lines)
    detected = {
        "format": "fixed width",
        "encoding": codec.removesuffix("-sig"),
        "layout": [field._asdict() for field in fields],
        "footer_lines": notes,
    }
    return interpret(cells, detected)


def _checked_lines(
    request: Request, lines: Iterator[str], fields: list[Field], notes: list[int]
) -> Iterator[str]:
    last = max(fields, key=lambda field: field.end)
    header = grid.FileRow(request.options.header_row or 0, [""])
    records = (grid.FileRow(number, [line.removesuffix("\n")], line) for number, line in enumerate(lines, 1))
    length = 0
    for record in grid.body(request, records, header, notes):
        (line,) = record.fields
        length = length or max(len(line), last.end)
        # An editor strips the spaces after a last field of words, but a number that ends early was cut.
        stripped = request.options.short_lines or re.search(r"[^\W\d]", line[last.start - 1 :])
        may_be_short = stripped and record.text.endswith("\n")
        if len(line.rstrip()) > length or (len(line) < length and not may_be_short):
            raise InputError(
                f"In {request.label}, line {record.line} has {len(line):,} characters where {length:,} are "
                f"expected (the last field is {quoted(last.name)}). Check the layout, and that the file is "
                f"whole. If lines have lost their last spaces, set {request.key('short_lines')} = true."
            )
        yield line
