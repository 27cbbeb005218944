"""The release as a workbook, laid out for screen readers as the UK Analysis Function advises."""

import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import xlsxwriter
from xlsxwriter.utility import xl_range

from surveymill.core.results import DIFFERENCE, Row
from surveymill.publication.outputs import wording
from surveymill.publication.outputs.methods import methods_note
from surveymill.publication.outputs.sheet_rows import (
    MOST_DECIMALS,
    Figure,
    Line,
    SheetRows,
    fitted,
    write_with_rows,
)
from surveymill.publication.outputs.topics import Topic, topics_of
from surveymill.publication.outputs.two_way import two_way
from surveymill.publication.release import Release
from surveymill.publication.revisions import Revision

ROWS_PER_SHEET, MOST_COLUMNS = 1_000_000, 100
_LONGEST_HEADING = 200


@dataclass(frozen=True)
class _Sheet:
    name: str
    title: str
    columns: list[tuple[str, int]]  # each heading, and its width in characters
    items: Sequence[Any]
    line: Callable[[Any], Line] = tuple
    remark: str = ""
    figures: range = range(0)  # the columns that hold numbers

    @property
    def aligns(self) -> list[str]:
        return ["right" if column in self.figures else "left" for column in range(len(self.columns))]


def _figure(value: float | None, decimals: int, otherwise: str = wording.NOT_AVAILABLE) -> str | Figure:
    return otherwise if value is None else (value, decimals)


def _figure_columns(release: Release, topic: Topic) -> list[tuple[str, str, int | None]]:
    """Each heading, with its field of a row and its decimal places, unless those are the estimate's."""
    interval, errors = wording.interval_name(release), topic.has_errors
    columns: dict[tuple[str, str, int | None], object] = {
        ("Estimate" if errors else "Figure", "estimate", None): True,
        ("Standard error", "se", None): errors,
        (f"{interval}, lower", "ci_low", None): errors,
        (f"{interval}, upper", "ci_high", None): errors,
        ("CV (%)", "cv_pct", 1): errors,
        ("Sample size" if errors else "Prices", "n", 0): True,
        ("Imputed (% of weight)" if topic.tree else "Imputed (%)", "imputed_pct", 1): topic.has_imputed_share,
        ("Not sampled (% of weight)", "unsampled_pct", 1): topic.has_unsampled_share,
        ("p-value", "p_value", 3): topic.has_p_values or any(row.kind is DIFFERENCE for row in topic.rows),
    }
    return [column for column, is_shown in columns.items() if is_shown]


def _estimate_line(
    release: Release, topic: Topic, columns: Sequence[tuple[str, str, int | None]], row: Row
) -> Line:
    decimals, gap = topic.decimals(row), wording.gap(row)
    other = gap if row.se is None else wording.NOT_APPLICABLE
    return [
        row.wave,
        *topic.labels(row),
        wording.measure_name(row, release.spec.survey.frequency),
        *(
            _figure(getattr(row, name), decimals, gap)
            if own is None
            else _figure(getattr(row, name), own, other)
            for _, name, own in columns
        ),
        " ".join([*([gap] if row.estimate is None else []), *wording.marks(row), row.note]).strip(),
    ]


def _estimate_sheets(release: Release, number: int, topic: Topic) -> Iterator[_Sheet]:
    figures = _figure_columns(release, topic)
    labels = [("Wave", 10), *((column, 24) for column in topic.columns), ("Measure", 30)]
    unit = topic.unit or ("shares from 0 to 1" if topic.is_share else "")
    for part, start in enumerate(range(0, len(topic.rows), ROWS_PER_SHEET), 1):
        name = f"Table {number}" + (f" part {part}" if part > 1 else "")
        yield _Sheet(
            name,
            f"{name}: {topic.title}",
            [*labels, *((title, 16) for title, *_ in figures), ("Notes", 70)],
            topic.rows[start : start + ROWS_PER_SHEET],
            partial(_estimate_line, release, topic, figures),
            f"{topic.description}{f' ({unit})' if unit else ''}. The Notes sheet explains the symbols. "
            "The last column is empty where there is nothing to note.",
            range(len(labels), len(labels) + len(figures)),
        )


def _two_way_sheets(release: Release, number: int, topic: Topic) -> Iterator[_Sheet]:
    grid = (
        two_way(topic, topic.series(release.wave), MOST_COLUMNS)
        if len(topic.columns) == 2 and not topic.tree
        else None
    )
    if not grid:
        return

    def line(item: tuple[str, list[Row | None]]) -> Line:
        label, rows = item
        cells = (
            _figure(row.estimate, topic.decimals(row), wording.gap(row)) if row else wording.NOT_APPLICABLE
            for row in rows
        )
        marked = (
            f"{column}: {' '.join(wording.marks(row))}"
            for column, row in zip(grid.columns, rows, strict=True)
            if row and wording.marks(row)
        )
        return [label, *cells, "; ".join(marked)]

    yield _Sheet(
        f"Table {number} two-way",
        f"Table {number}, as rows and columns: {topic.title}",
        [
            (grid.row_heading, 24),
            *((f"{grid.column_heading}: {label}", 16) for label in grid.columns),
            ("Notes", 50),
        ],
        grid.lines[:ROWS_PER_SHEET],
        line,
        (
            f"It has the levels of {wording.wave_name(release.wave)}. Their "
            f"standard errors are in Table {number}."
        ),
        range(1, len(grid.columns) + 1),
    )


def _revision_line(release: Release, topics: dict[str, Topic], revision: Revision) -> Line:
    row = revision.row
    decimals = topics[row.name].decimals(row) if row.name in topics else 2
    gap = wording.gap(row) if revision.status == "withheld" else wording.NOT_APPLICABLE
    return [
        *(row.wave, row.name, row.domain or "All", row.term or wording.NOT_APPLICABLE),
        *(wording.measure_name(row, release.spec.survey.frequency), revision.status),
        *(_figure(value, decimals, gap) for value in (revision.old, revision.new, revision.difference)),
        *[_figure(revision.difference_in_se, 2, gap)] * release.has_errors,
    ]


def _revision_sheets(release: Release, topics: Sequence[Topic]) -> Iterator[_Sheet]:
    labels = [("Wave", 10), ("Table", 24), ("Domain", 30), ("Term", 16), ("Measure", 30), ("Status", 12)]
    figures = [
        (title, 16)
        for title in ("Old", "New", "Difference", *["Difference in standard errors"] * release.has_errors)
    ]
    for part, start in enumerate(range(0, len(release.revisions), ROWS_PER_SHEET), 1):
        yield _Sheet(
            "Revisions" + (f" part {part}" if part > 1 else ""),
            "Revisions to figures already published",
            labels + figures,
            release.revisions[start : start + ROWS_PER_SHEET],
            partial(_revision_line, release, {topic.name: topic for topic in topics}),
            "The Notes sheet explains the symbols.",
            range(len(labels), len(labels) + len(figures)),
        )


def _notes_sheet(release: Release) -> _Sheet:
    notes = [
        *((symbol, wording.sentence_case(meaning) + ".") for symbol, meaning in wording.key(release).items()),
        *methods_note(release).items(),
        *wording.diagnostics(release).items(),
    ]
    return _Sheet("Notes", "Symbols, methods and quality", [("Subject", 32), ("Note", 110)], notes)


def _distinct(headings: Sequence[str]) -> list[str]:
    """Excel refuses a table whose headings repeat, whatever their case."""
    seen: list[str] = []
    for text in headings:
        text = fitted(" ".join(text.split()), _LONGEST_HEADING)
        while text.casefold() in map(str.casefold, seen):
            text += " (again)"
        seen.append(text)
    return seen


class _WorkbookWriter:
    def __init__(self, file: io.BytesIO) -> None:
        self.rows: dict[int, SheetRows] = {}
        options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
        self.book = xlsxwriter.Workbook(
            file, options | {"default_format_properties": {"font_name": "Arial", "font_size": 11}}
        )
        self.style = cache(lambda **settings: self.book.add_format({"valign": "top", **settings}))

    def _start(self, name: str, title: str) -> Any:
        sheet = self.book.add_worksheet(name)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.write_string(0, 0, fitted(title), self.style(bold=True, font_size=15))
        return sheet

    def cover(self, release: Release) -> None:
        sheet = self._start("Cover", f"{release.title}: {wording.wave_name(release.wave)}")
        sheet.set_column(0, 0, 110)
        sheet.hide_gridlines(2)
        facts = {
            "Published by": release.rules.publisher,
            "Released": wording.date_name(release.time),
            "Vintage": str(release.vintage),
            "Reason for this vintage": release.reason,
            "Source": release.spec.survey.source,
            "Contact": release.rules.contact,
        }
        lines = [f"{label}: {text}" for label, text in facts.items() if text]
        lines.append("The Contents sheet lists the tables.")
        for place, text in enumerate(lines, 1):
            sheet.write_string(place, 0, fitted(text), self.style(text_wrap=True))

    def _headed(self, content: _Sheet) -> Any:
        sheet = self._start(content.name, content.title)
        sheet.write_string(1, 0, fitted(f"This sheet holds one table. {content.remark}".strip()))
        headings = _distinct([title for title, _ in content.columns])
        styles = [self.style(bold=True, text_wrap=True, bottom=1, align=align) for align in content.aligns]
        columns = [{"header": text} for text in headings]
        name = content.name.replace(" ", "_").replace("-", "_")
        settings = {"name": name, "columns": columns, "style": None, "autofilter": False}
        # XlsxWriter would make a note of every cell of the table, so its length is put right afterwards.
        sheet.add_table(2, 0, 3, len(headings) - 1, settings)
        sheet.tables[-1]["range"] = xl_range(2, 0, 2 + len(content.items), len(headings) - 1)
        for column, (text, style) in enumerate(zip(headings, styles, strict=True)):
            sheet.set_column(column, column, content.columns[column][1])
            sheet.write_string(2, column, text, style)
        sheet.repeat_rows(2)
        return sheet

    def _style_number(self, **settings: object) -> int:
        return int(self.style(**settings)._get_xf_index())

    def table(self, content: _Sheet) -> None:
        self._headed(content)
        # A label that did not wrap would be hidden by the cell beside it. The last column can run on.
        texts = [
            self._style_number(align=align, text_wrap=not content.figures or column < content.figures.start)
            for column, align in enumerate(content.aligns)
        ]
        numbers = [
            self._style_number(num_format=f"#,##0.{'0' * decimals}".rstrip("."))
            for decimals in range(MOST_DECIMALS + 1)
        ]
        lines, rows = map(content.line, content.items), range(4, 4 + len(content.items))
        self.rows[len(self.book.worksheets())] = SheetRows(lines, rows, texts, numbers)

    def contents(self, sheets: Sequence[_Sheet]) -> None:
        sheet = self._headed(_Sheet("Contents", "Contents", [("Sheet", 18), ("Title", 90)], sheets))
        for place, one in enumerate(sheets, 3):
            sheet.write_url(place, 0, f"internal:'{one.name}'!A1", string=one.name)
            sheet.write_string(place, 1, fitted(one.title), self.style(align="left", text_wrap=True))


def write_workbook(release: Release, path: Path) -> None:
    topics = topics_of(release)
    sheets = [
        _notes_sheet(release),
        *(
            sheet
            for number, topic in enumerate(topics, 1)
            for sheet in (*_estimate_sheets(release, number, topic), *_two_way_sheets(release, number, topic))
        ),
        *_revision_sheets(release, topics),
    ]
    file = io.BytesIO()
    writer = _WorkbookWriter(file)
    title = f"{release.title}: {wording.wave_name(release.wave)}"
    writer.book.set_properties({"title": title, "author": release.rules.publisher, "created": release.time})
    writer.cover(release)
    writer.contents(sheets)
    for sheet in sheets:
        writer.table(sheet)
    writer.book.close()
    write_with_rows(file, writer.rows, path)
