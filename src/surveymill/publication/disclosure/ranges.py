"""What a reader can work out of each withheld figure, for the review page."""

import math
from collections.abc import Sequence

import numpy as np

from surveymill.core.results import Row
from surveymill.core.stages import ReviewTable
from surveymill.publication.disclosure.review import Review, base_of, cell_of, cells_behind
from surveymill.publication.status import withholding

_MOST_WORK = 50_000  # each exact range takes two linear programmes over the withheld cells
_MOST_LINES = 5000
_NOTE = (
    "A range holds every value that fits the published figures, their sums and cells that are not negative. "
    "In a large table, only the first ranges are exact, and the others "
    "are the least that the cover guarantees."
)


def range_table(rows: Sequence[Row], public: Sequence[Row], review: Review) -> ReviewTable | None:
    """The sensitive cells first, and the largest of those first."""
    pairs = zip(rows, public, strict=True)
    withheld = [
        row
        for row, shown in pairs
        if row.measure == "level" and withholding(shown) and row.estimate is not None
    ]
    if not withheld:
        return None
    withheld.sort(key=lambda row: (cell_of(row) not in review.primary, -abs(row.estimate or 0)))
    equations = review.equations
    shown = {cell for row in public if row.estimate is not None for cell in cells_behind(row, review.trees)}
    shown |= set(map(base_of, shown))
    unknown = np.array(
        [cell not in shown and (cell.base or cell in review.sizes) for cell in equations.cells], dtype=bool
    )
    sizes, work = np.array([review.sizes.get(cell, np.inf) for cell in equations.cells]), 0
    lines: list[Sequence[str | float | None]] = []
    for row in withheld[:_MOST_LINES]:
        cell, value = cell_of(row), row.estimate or 0.0
        primary, size, place = review.primary.get(cell), review.sizes.get(cell, 0), equations.place.get(cell)
        reach, kind = (size, math.inf), "no sum holds it"
        if place is not None and work < _MOST_WORK:
            others = np.flatnonzero(unknown & (equations.table == equations.table[place]))
            reach, kind, work = (
                equations.reach(place, others, sizes),
                "exact",
                work + max(len(others), 100) * (1 + len(others) // 300),
            )
        elif place is not None:
            reach, kind = (primary.margin_below, primary.margin) if primary else (0, 0), "at least"
        low, high = (
            value + sign * abs(value) * far / size if 0 < size < math.inf else math.nan
            for sign, far in zip((-1, 1), reach, strict=True)
        )
        ends = [None if math.isnan(end) else "no limit" if math.isinf(end) else end for end in (low, high)]
        lines.append([row.title, primary.reason if primary else "cover", value, *ends, kind])
    note = _NOTE + f" {len(withheld) - len(lines):,} smaller cells are not listed." * (
        len(withheld) > len(lines)
    )
    return ReviewTable(
        "What a reader can tell of each withheld figure",
        note,
        ["Figure", "Why", "Value", "From", "To", "Range"],
        lines,
    )
