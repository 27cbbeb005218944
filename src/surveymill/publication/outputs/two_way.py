"""Lay the levels of a table of two classifications out as rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass

from surveymill.core.results import Row
from surveymill.publication.outputs.topics import TableLine, Topic


@dataclass(frozen=True)
class TwoWayTable:
    row_heading: str
    column_heading: str
    columns: list[str]
    lines: list[tuple[str, list[Row | None]]]  # None where no unit has both codes


def two_way(topic: Topic, series: Sequence[TableLine], most_columns: int) -> TwoWayTable | None:
    """The second classification runs across, unless only the first is short enough. Margins come last."""
    if topic.tree or topic.has_p_values or len(topic.columns) != 2:
        return None
    levels = [line.rows["level"] for line in series]
    cells = {tuple(code for _, code in topic.codes(row)): row for row in levels if len(topic.codes(row)) == 2}
    labels = [{codes[side]: topic.labels(row)[side] for codes, row in cells.items()} for side in (0, 1)]
    down, across = (0, 1) if len(labels[1]) <= most_columns else (1, 0)
    if not cells or len(labels[across]) > most_columns:
        return None
    rows, columns = (sorted(labels[side], key=lambda code: code is None) for side in (down, across))
    lines = [
        (labels[down][one], [cells.get((other, one) if down else (one, other)) for other in columns])
        for one in rows
    ]
    return TwoWayTable(
        topic.columns[down], topic.columns[across], [labels[across][code] for code in columns], lines
    )
