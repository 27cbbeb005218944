"""Find the table among the rows of a file: its delimiter, its header below any title, and its end."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

from surveymill.core.errors import InputError
from surveymill.inputs import limits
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


_DELIMITERS = "\t;|,"  # A tie goes to the one that is least likely inside a value.
_QUOTED = re.compile(r'"[^"]*(?:""[^"]*)*"')


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: FileRow
    rows: Sequence[FileRow]  # the first few below the header

    def bare_columns(self) -> set[int] | None:
        """The columns with a value that is not quoted, NA aside. None if the file seems to quote nothing."""
        if not any('"' in record.text for record in (self.header, *self.rows)):
            return None
        return {
            n
            for record in self.rows
            for n, field in enumerate(_QUOTED.sub("", record.text).split(self.delimiter))
            if field.strip() not in ("", "NA")
        }


def records(lines: Iterable[str], delimiter: str) -> Iterator[FileRow]:
    """The rows of a file. A row whose quote never closes ends the file, or ends at the longest field."""
    consumed: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines:
            consumed.append(line)
            yield line

    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    start = 1
    try:
        for fields in csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True):
            yield FileRow(start, fields, "".join(consumed))
            start += len(consumed)
            consumed.clear()
    except csv.Error:
        yield FileRow(start, ["".join(consumed)], "".join(consumed))


def sniff(request: Request, head: list[str]) -> Dialect:
    delimiter = request.options.delimiter
    if head and (hint := re.fullmatch(r'"?sep=([^\w"])"?\W*', head[0], re.IGNORECASE)):  # as Excel takes it
        head, delimiter = ["\n", *head[1:]], delimiter or hint[1]
    head = head if request.options.header_row else _without_comments(head)
    text = "".join(head)
    candidates = [delimiter] if delimiter else [one for one in _DELIMITERS if one in text]
    parsed = {one: list(records(head, one)) for one in candidates or ","}
    scores = {one: _regularity(rows) for one, rows in parsed.items()}
    best = max(scores, key=scores.__getitem__)
    if not delimiter and (not scores[best] or _is_one_column(parsed[best])):
        best = ";" if best == "," and "," in text else ","
    rows = parsed.get(best) or list(records(head, best))
    header = find_header(request, rows)
    return Dialect(best, header, [row for row in rows if row.line > header.line and not row.is_blank])


def _without_comments(head: list[str]) -> list[str]:
    """Blank the lines at the top that start with # or //, unless the last of them is the header itself."""
    comments = len(list(takewhile(lambda line: re.match(r'\s*$|"?(#|//)', line), head)))
    marked = [place for place in range(comments) if head[place].strip()]
    if not marked or comments == len(head):
        return head
    last, following = (re.split(f"[{_DELIMITERS}]", head[place].strip()) for place in (marked[-1], comments))
    has_figures = any(_FIGURE.fullmatch(field.strip('" ')) for field in following)
    is_prose = re.match(r"[#/]+\s\S", last[0]) and not has_figures
    is_header = len(last) == len(following) > 1 and not is_prose
    blanked = marked[-1] if is_header else comments
    return ["\n"] * blanked + head[blanked:]


def _regularity(rows: Sequence[FileRow]) -> int:
    """How many rows have the usual number of fields, if that is more than one."""
    widths = Counter(len(row.fields) for row in rows if len(row.fields) > 1)
    return max(widths.values(), default=0)


def _is_one_column(rows: Sequence[FileRow]) -> bool:
    """Whether the rows are a name above figures such as 12,5, which a comma would seem to split."""
    texts = [row.text.strip() for row in rows if not row.is_blank]
    figures = all(re.fullmatch(r"[-\d.,]+|NA", text) for text in texts[1:])
    return len(texts) > 1 and figures and len(next(row for row in rows if not row.is_blank).fields) == 1
