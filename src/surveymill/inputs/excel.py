"""A sheet of an Excel or OpenDocument workbook."""

import html
import re
import zipfile
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surveymill.core.errors import InputError, quoted
from surveymill.inputs import grid, limits
from surveymill.inputs.assembly import check_width
from surveymill.inputs.cells import store
from surveymill.inputs.request import Content, Request
from surveymill.inputs.text_values import interpret
from surveymill.inputs.typed import as_code, choose

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

Place = tuple[int, int]  # row and column, from 0

_CELL = rb'<(?:\w+:)?c\b(?=[^>]*\br="([A-Z]+)(\d+)")'
_ERROR = re.compile(_CELL + rb'[^>]*\bt="e"[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)', re.DOTALL)
_UNCALCULATED = re.compile(
    _CELL + rb'(?![^>]*\bt="str")[^>]*(?<!/)><(?:\w+:)?f\b[^>]*>(?:[^<]*</(?:\w+:)?f>)?'
    rb"(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></(?:\w+:)?v>)?</(?:\w+:)?c>"
)
_FILLED = re.compile(rb' r="([A-Z]+)(\d+)"[^>]*(?<!/)>')


def read_workbook(request: Request, path: Path) -> Content:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        faulty = _faulty_cells(request, path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            name = choose(request, "sheet", request.options.sheet, _candidates(request, book))
            return _content(request, book.get_sheet_by_name(name), faulty.get(name, {}))
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{request.label} cannot be opened as a workbook ({error}). Save it again, with no password."
        ) from None


def _candidates(request: Request, book: "CalamineWorkbook") -> list[str]:
    """The sheets that may be meant. Unless one is named, that leaves out hidden ones and pages of notes."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if request.options.sheet:
        return [sheet.name for sheet in sheets]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    widths = {name: book.get_sheet_by_name(name).width for name in visible}
    return [name for name in visible if widths[name] > 1] or [name for name in visible if widths[name]]


def _content(request: Request, sheet: "CalamineSheet", faulty: dict[Place, str]) -> Content:
    import pyarrow

    values: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for (row, column), text in faulty.items():
        if row < len(values) and column < len(values[row]):
            values[row][column] = text
    records = [grid.FileRow(number, [as_code(v) for v in row]) for number, row in enumerate(values, 1)]
    header = grid.find_header(request, records[: grid.HEAD_ROWS + (request.options.header_row or 0)])
    check_width(request, len(header.fields))
    notes: list[int] = []
    rows = list(grid.body(request, records, header, notes))
    _refuse_merged(request, sheet, {row.line - 1 for row in rows})
    places = range(len(header.fields))
    texts = {f"c{n}": pyarrow.array([row.fields[n] for row in rows], pyarrow.string()) for n in places}
    cells = store(request, request.db.arrow_view("sheet", texts), header.fields)
    with_point = {f"c{n}" for n in places if any(_is_fraction(values[row.line - 1][n]) for row in rows)}
    detected = {"format": "workbook", "sheet": sheet.name, "header_row": header.line, "footer_lines": notes}
    return interpret(cells, detected, with_point=with_point)


def _is_fraction(value: object) -> bool:
    return isinstance(value, float) and not value.is_integer()


def _refuse_merged(request: Request, sheet: "CalamineSheet", data_rows: set[int]) -> None:
    for (top, _), (bottom, _) in sheet.merged_cell_ranges or []:
        if top in data_rows and bottom > top:
            raise InputError(
                f"In {request.label}, cells of rows {top + 1} to {bottom + 1} are merged, "
                "so only the first has the value. Unmerge them and fill in each row."
            )


def _faulty_cells(request: Request, path: Path) -> dict[str, dict[Place, str]]:
    """Check a workbook's size, and find each sheet's cells, such as #DIV/0!, that calamine gives as empty."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        limit = limits.unpacked_bytes(path.stat().st_size, limits.UNPACKED_WORKBOOK_BYTES)
        if sum(part.file_size for part in archive.infolist()) > limit:
            raise limits.exceeded(request.label, limit, "bytes when unpacked", "Save the sheet as CSV.")
        faulty = {}
        for name, part in _sheet_parts(archive).items():
            xml = archive.read(part)
            _check_extent(request, name, xml)
            errors = _ERROR.findall(xml) if b't="e"' in xml else []
            blanks = _UNCALCULATED.findall(xml) if re.search(rb"[<:]f[ >]", xml) else []
            faulty[name] = {_place(letters, row): text.decode() for letters, row, text in errors} | {
                _place(letters, row): "#UNCALCULATED" for letters, row in blanks
            }
        return faulty


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The part of an .xlsx file that holds each sheet."""
    present = set(archive.namelist())

    def elements(part: str, tag: str) -> list[dict[str, str]]:
        xml = archive.read(part).decode(errors="replace") if part in present else ""
        found = re.findall(rf'<(?:\w+:)?{tag}((?:\s+[\w:]+="[^"]*")+)', xml)
        return [{k: html.unescape(v) for k, v in re.findall(r'(\w+)="([^"]*)"', one)} for one in found]

    targets = {
        link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/xl/")
        for link in elements("xl/_rels/workbook.xml.rels", "Relationship")
    }
    parts = {
        one.get("name", ""): targets.get(one.get("id"), "") for one in elements("xl/workbook.xml", "sheet")
    }
    return {name: part for name, part in parts.items() if part in present}


def _check_extent(request: Request, sheet: str, xml: bytes) -> None:
    """A sheet is held as a full rectangle, so one stray cell in a far corner could exhaust memory."""
    columns, rows = set(), 0
    for cell in _FILLED.finditer(xml):
        columns.add(cell[1])
        rows = max(rows, int(cell[2]))
    if rows * max((_place(letters, b"1")[1] + 1 for letters in columns), default=0) > limits.SHEET_CELLS:
        subject = f"Sheet {quoted(sheet)} of {request.label}"
        raise limits.exceeded(subject, limits.SHEET_CELLS, "cells", "Clear stray cells, or save it as CSV.")


def _place(letters: bytes, row: bytes) -> Place:
    column = 0
    for letter in letters:
        column = column * 26 + letter - ord("A") + 1
    return int(row) - 1, column - 1
