"""Make the public table: withhold, round, and mark what was revised."""

from collections.abc import Sequence

from surveymill.publication.flags import flags_of
from surveymill.publication.review import History, Review, cell_of, cells_behind
from surveymill.publication.revisions import same_estimate
from surveymill.publication.rounding import rounded
from surveymill.publication.status import MEANINGS, REVISED, joined, withholding, words_of
from surveymill.results import Row
from surveymill.spec import Spec
from surveymill.spec.publication import Publication


def protect(spec: Spec, rows: Sequence[Row], earlier: Sequence[Row], review: Review) -> list[Row]:
    """A public copy of each row. `earlier` is the public rows in force that bear on them."""
    rules = spec.publication or Publication()
    roundings = {name: rules.rounding_of(name) for name in {row.name for row in rows}}
    public = [rounded(row, roundings[row.name]) for row in rows]
    history = history_of(public, earlier, review) if rules.withholds else History()
    before = {row.key: row for row in earlier if row.estimate is not None}
    for row, flag in zip(public, flags_of(spec, rows, review, history), strict=True):
        row.flag = flag
        if not withholding(row) and row.key in before and not same_estimate(before[row.key], row):
            row.flag = joined([*words_of(row), REVISED])
    with_gaps = {row.name for row in public if withholding(row)}
    for row in public:
        if row.name in with_gaps:
            _drop_variance_function(row)
    return [_blank(row, word) if (word := withholding(row)) else row for row in public]


def history_of(rows: Sequence[Row], earlier: Sequence[Row], review: Review) -> History:
    """What `earlier` shows of each cell. `rows` are rounded as they would be published."""
    now = {cell_of(row): row for row in rows if row.measure == "level"}
    then = {cell_of(row): row for row in earlier if row.measure == "level"}
    shown = {c for row in earlier if row.estimate is not None for c in cells_behind(row, review.trees)}
    moved = {cell for cell in now.keys() & then.keys() if not same_estimate(then[cell], now[cell])}
    withheld = {cell: word for cell, row in then.items() if (word := withholding(row))}
    return History(shown - (moved - withheld.keys()), withheld)


def _drop_variance_function(row: Row) -> None:
    """The function was fitted to the withheld cells too, so its coefficients are equations in them."""
    row.gvf_cv_pct = None
    row.note = "; ".join(note for note in row.note.split("; ") if "GVF" not in note)


def _blank(row: Row, word: str) -> Row:
    """Only the labels are copied, so no figure can slip through."""
    return Row(
        *row.key,
        estimate=None,
        method=row.method,
        flag=row.flag,
        note=MEANINGS[word],
        other_waves=row.other_waves,
    )
