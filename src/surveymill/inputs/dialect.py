"""Find the delimiter, the header and the quoting of a CSV file from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from surveymill.inputs import limits
from surveymill.inputs.grid import FileRow, find_header
from surveymill.inputs.request import Request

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


def _regularity(rows: Sequence[FileRow]) -> int:
    """How many rows have the usual number of fields, if that is more than one."""
    widths = Counter(len(row.fields) for row in rows if len(row.fields) > 1)
    return max(widths.values(), default=0)


def _is_one_column(rows: Sequence[FileRow]) -> bool:
    """Whether the rows are a name above figures such as 12,5, which a comma would seem to split."""
    texts = [row.text.strip() for row in rows if not row.is_blank]
    figures = all(re.fullmatch(r"[-\d.,]+|NA", text) for text in texts[1:])
    return len(texts) > 1 and figures and len(next(row for row in rows if not row.is_blank).fields) == 1
