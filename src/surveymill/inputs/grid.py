"""Find the table among the rows of a file: below its title, and above its notes."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from surveymill.core.errors import InputError
from surveymill.inputs.request import Request

HEAD_ROWS = 60  # how far down a header is looked for
_FIGURE = re.compile(r"[-+]?[\d.,\s]+([eE][-+]?\d+)?|NA")


class FileRow(NamedTuple):
    line: int  # where it starts in the file, from 1
    fields: Sequence[str]
    text: str = ""  # as the file has it

    @property
    def filled(self) -> list[str]:
        return [text for field in self.fields if (text := field.strip())]

    @property
    def is_blank(self) -> bool:
        return not any(map(str.strip, self.fields))


def find_header(request: Request, head: Sequence[FileRow]) -> FileRow:
    """The row with the most words, down to the first that is as full as the rows of data."""
    rows = [record for record in head if not record.is_blank]
    if not rows:
        raise InputError(f"{request.label} is empty. Export it again.")
    if line := request.options.header_row:
        if declared := next((record for record in rows if record.line == line), None):
            return declared
        raise InputError(f"{request.label} has no names on line {line}. Correct {request.key('header_row')}.")
    if len(rows[0].filled) == len(rows[0].fields) - 1 and not rows[0].fields[0].strip():
        return rows[0]  # R and pandas give no name to their row numbers.
    sizes = [len(record.filled) for record in rows]
    repeated = [size for size, count in Counter(sizes).items() if count > 1 and size > 1]
    usual = max(repeated or sizes)
    last = next(n for n, size in enumerate(sizes) if size >= usual)
    return max(rows[: last + 1], key=lambda record: (_words(record), len(record.filled)))


def _words(record: FileRow) -> int:
    return sum(not _FIGURE.fullmatch(field) for field in record.filled)


def _is_note(record: FileRow, header: FileRow) -> bool:
    """Whether a row is one cell of prose, and too empty to be a row of the table."""
    too_empty = len(header.filled) > 2 or len(record.fields) < len(header.fields)
    return too_empty and len(record.filled) == 1 and " " in record.filled[0]


def body(
    request: Request, records: Iterable[FileRow], header: FileRow, notes: list[int]
) -> Iterator[FileRow]:
    """The rows of data. `notes` gets the lines of a footer: prose after a blank row, to the file's end."""
    declared = request.options.footer_rows
    held: list[FileRow] = []  # the latest rows, which may yet prove to be the footer
    in_notes = False
    for record in records:
        if record.line <= header.line:
            continue
        if record.is_blank:
            in_notes = not declared
            continue
        held.append(record)
        in_notes = in_notes and _is_note(record, header)
        while not in_notes and len(held) > declared:
            yield held.pop(0)
    notes.extend(record.line for record in held)
