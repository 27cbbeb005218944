"""From the result table to the public one. A release and `verify` both go through `protect`."""

from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass

from surveymill.core.results import PROVISIONAL, Row
from surveymill.core.stages import Weighted
from surveymill.publication.disclosure.pattern import pattern_of
from surveymill.publication.disclosure.review import History, Pattern, Review, cell_of, cells_behind
from surveymill.publication.flags import assign_flags, flags_of
from surveymill.publication.revisions import is_revised
from surveymill.publication.rounding import rounded
from surveymill.publication.status import (
    MEANINGS,
    REVISED,
    SE_COARSENED,
    SE_WITHHELD,
    joined,
    withholding,
    words_of,
)
from surveymill.spec import Publication, Spec


@dataclass(frozen=True)
class Past:
    """What earlier releases have settled."""

    final_waves: Set[str] = frozenset()
    closed_waves: Set[str] = frozenset()  # those of them that this release may not hold
    # The public rows in force that bear on some rows.
    bearing_on: Callable[[Sequence[Row]], list[Row]] = lambda _rows: []


@dataclass(frozen=True)
class ReleaseTables:
    """A release's figures before and after protection, and the public ones that bear on them."""

    rows: list[Row]
    public: list[Row]
    earlier: list[Row]
    review: Review

    def pattern(self, rules: Publication) -> Pattern:
        roundings = {name: rules.rounding_of(name) for name in {row.name for row in self.rows}}
        history = (
            history_of([rounded(row, roundings[row.name]) for row in self.rows], self.earlier, self.review)
            if self.earlier
            else History()
        )
        return pattern_of(rules, self.rows, self.review, history)


def protect(
    spec: Spec,
    computed: Sequence[Row],
    weighted: Sequence[Weighted],
    past: Past,
    stand_in: Callable[[list[Row]], list[Row]] = lambda rows: rows,
) -> ReleaseTables:
    """Flag, withhold, round, and mark what was revised.

    `stand_in` may swap the flagged rows for equal ones, so that a last bit cannot tip a rounding.
    """
    rows = [row for row in computed if row.wave not in past.closed_waves]
    review, earlier = assign_flags(spec, rows, weighted), past.bearing_on(rows)
    public = public_rows(spec, stand_in(rows), earlier, review)
    for row in public:
        if row.wave in past.final_waves:  # A wave that is reopened does not become provisional again.
            row.flag = joined(set(words_of(row)) - {PROVISIONAL})
    return ReleaseTables(rows, public, earlier, review)


def public_rows(spec: Spec, rows: Sequence[Row], earlier: Sequence[Row], review: Review) -> list[Row]:
    """A public copy of each row. `earlier` is the public rows in force that bear on them."""
    rules = spec.publication or Publication()
    roundings = {name: rules.rounding_of(name) for name in {row.name for row in rows}}
    public = [rounded(row, roundings[row.name]) for row in rows]
    history = history_of(public, earlier, review) if rules.withholds else History()
    if rules.guards_respondents:
        from surveymill.publication.disclosure.precision import guarded

        safe = guarded(rules, rows, review, pattern_of(rules, rows, review, history), spec.survey.confidence)
        for place, (row, treated) in enumerate(zip(rows, safe, strict=True)):
            if treated is not row:
                public[place] = rounded(treated, roundings[row.name])
    before = {row.key: row for row in earlier if row.estimate is not None}
    for row, flag in zip(public, flags_of(spec, rows, review, history), strict=True):
        row.flag = flag
        if not withholding(row) and row.key in before and is_revised(before[row.key], row):
            row.flag = joined([*words_of(row), REVISED])
    with_gaps = {
        row.name for row in public if withholding(row) or row.note.endswith((SE_COARSENED, SE_WITHHELD))
    }
    for row in public:
        if row.name in with_gaps:
            _drop_variance_function(row)
    return [_blank(row, word) if (word := withholding(row)) else row for row in public]


def history_of(rows: Sequence[Row], earlier: Sequence[Row], review: Review) -> History:
    """What `earlier` shows of each cell. `rows` are rounded as they would be published."""
    now = {cell_of(row): row for row in rows if row.measure == "level"}
    then = {cell_of(row): row for row in earlier if row.measure == "level"}
    shown = {c for row in earlier if row.estimate is not None for c in cells_behind(row, review.trees)}
    moved = {cell for cell in now.keys() & then.keys() if is_revised(then[cell], now[cell])}
    withheld = {cell: word for cell, row in then.items() if (word := withholding(row))}
    return History(shown, shown - (moved - withheld.keys()), withheld)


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
        reference=row.reference,
        other_waves=row.other_waves,
    )
