"""Give a draft's bulletin and workbook the date on which it is released. Nothing else in them changes."""

import datetime
import io
import re
import zipfile
from pathlib import Path

from surveymill.publication.outputs.wording import date_name


def _bulletin(page: str, old: datetime.datetime, new: datetime.datetime) -> str:
    """A user's own words have no < in them, so they cannot match."""
    stamp = f'<time datetime="{new.date().isoformat()}">{date_name(new)}</time>'
    page = re.sub(r'<time datetime="[\d-]+">[^<]*</time>', stamp, page)
    return re.sub(rf"(</cite>, vintage \d+, released ){date_name(old)}", rf"\g<1>{date_name(new)}", page)


def _workbook(content: bytes, old: datetime.datetime, new: datetime.datetime) -> bytes:
    lines = [f">Released: {date_name(time)}<".encode() for time in (old, new)]
    created = rb"\g<1>" + f"{new.astimezone(datetime.UTC):%Y-%m-%dT%H:%M:%SZ}".encode()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for part in source.infolist():
            xml = source.read(part)
            if part.filename in ("xl/sharedStrings.xml", "xl/worksheets/sheet1.xml"):
                xml = xml.replace(lines[0], lines[1], 1)
            elif part.filename == "docProps/core.xml":
                xml = re.sub(rb'(W3CDTF">)[^<]*', created, xml)
            target.writestr(part, xml)
    return copy.getvalue()


def redate(folder: Path, old: datetime.datetime, new: datetime.datetime) -> None:
    bulletin, workbook = folder / "bulletin.html", folder / "estimates.xlsx"
    if old.date() != new.date():
        page = _bulletin(bulletin.read_bytes().decode(), old, new).encode()
        for path, content in {bulletin: page, workbook: _workbook(workbook.read_bytes(), old, new)}.items():
            path.unlink()  # It is a link to the draft's own file.
            path.write_bytes(content)
