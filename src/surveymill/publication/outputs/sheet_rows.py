"""The rows of a workbook's tables, as SpreadsheetML (ECMA-376, part 1, section 18.3).

XlsxWriter lays out the workbook. It takes ten times as long over a cell, so the rows are put in afterwards.
"""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import IO
from xml.sax.saxutils import escape

from xlsxwriter.utility import xl_col_to_name

Figure = tuple[float, int]  # a number and its decimal places
Line = Sequence[str | Figure]

MOST_DECIMALS, _LONGEST_TEXT = 30, 32_767  # Excel has room for no more.
_CUT = "… [cut short: Excel has no room for the rest]"
# What XML cannot hold is written _xHHHH_, and so is the underscore of a text that already looks like that.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_LINES_AT_A_TIME, _MAY_PASS_2_GIB = 2000, 500_000


def fitted(text: str, room: int = _LONGEST_TEXT) -> str:
    """Excel counts in units of UTF-16."""
    if len(text) <= room // 2 or len(units := text.encode("utf-16-le")) <= 2 * room:
        return text
    return units[: 2 * (room - len(_CUT))].decode("utf-16-le", "ignore") + _CUT


@lru_cache(maxsize=2**16)
def _inline(text: str) -> str:
    written = escape(_UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", fitted(text)))
    space = ' xml:space="preserve"' * (written != written.strip())
    return f't="inlineStr"><is><t{space}>{written}</t></is></c>'


@dataclass(frozen=True)
class SheetRows:
    """A style is its place among the workbook's formats."""

    lines: Iterable[Line]
    rows: range  # numbered from 1
    text_styles: Sequence[int]  # by column
    number_styles: Sequence[int]  # by decimal places

    def xml(self) -> Iterator[str]:
        starts = [f'<c r="{xl_col_to_name(column)}' for column in range(len(self.text_styles))]
        texts = [f'" s="{style}" ' for style in self.text_styles]
        numbers = [f'" s="{style}"><v>' for style in self.number_styles]
        for row, line in zip(map(str, self.rows), self.lines, strict=True):
            cells = [
                f"{start}{row}{style}{_inline(cell)}"
                if isinstance(cell, str)
                else f"{start}{row}{numbers[min(cell[1], MOST_DECIMALS)]}{cell[0]:.16g}</v></c>"
                for start, style, cell in zip(starts, texts, line, strict=True)
                if cell
            ]
            yield f'<row r="{row}">{"".join(cells)}</row>'

    def write(self, sheet: str, file: IO[bytes]) -> None:
        """After the rows that the sheet's XML already has."""
        head, end, tail = sheet.partition("</sheetData>")
        extent = f'<dimension ref="A1:{xl_col_to_name(len(self.text_styles) - 1)}{self.rows.stop - 1}"/>'
        file.write(re.sub("<dimension [^>]*>", extent, head, count=1).encode())
        rows = self.xml()
        while some := "".join(islice(rows, _LINES_AT_A_TIME)):
            file.write(some.encode())
        file.write((end + tail).encode())


def write_with_rows(workbook: io.BytesIO, rows: Mapping[int, SheetRows], path: Path) -> None:
    """`rows` are by the number of their sheet, from 1."""
    by_part = {f"xl/worksheets/sheet{number}.xml": one for number, one in rows.items()}
    with (
        zipfile.ZipFile(workbook) as laid_out,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as whole,
    ):
        for name in laid_out.namelist():
            if not (own := by_part.get(name)):
                whole.writestr(name, laid_out.read(name))
                continue
            with whole.open(name, "w", force_zip64=len(own.rows) > _MAY_PASS_2_GIB) as file:
                own.write(laid_out.read(name).decode(), file)
