"""Decide each figure's publication status."""

from collections.abc import Sequence
from functools import cache

from surveymill.core import periods
from surveymill.core.errors import InputError, did_you_mean, quoted
from surveymill.core.results import CAUTION, PROVISIONAL, Row
from surveymill.core.stages import Weighted
from surveymill.publication.disclosure.pattern import pattern_of
from surveymill.publication.disclosure.primary import is_judged, needs_caution
from surveymill.publication.disclosure.review import History, Review, cell_of, cells_behind
from surveymill.publication.status import (
    WITHHOLDING,
    joined,
)
from surveymill.spec import Publication, Spec


def assign_flags(spec: Spec, rows: Sequence[Row], weighted: Sequence[Weighted]) -> Review:
    """Set `flag` on each row, and return what `protect` needs. Nothing is withheld here."""
    trees = {name: tree for one in weighted for name, tree in one.trees().items()}
    review = Review(trees=trees)
    if rules := spec.publication:
        _refuse_unknown_names(rules, [*(estimate.name for estimate in spec.estimate), *trees])
        if rules.withholds:
            from surveymill.publication.disclosure.identities import refuse_unknown_variables
            from surveymill.publication.disclosure.inspection import Inspection

            refuse_unknown_variables(spec)
            review = Inspection(rules, rows, weighted, trees).run()
    review.labels = {column: own for one in weighted for column, own in one.labels().items()}
    review.own_flags = {row.key: row.flag for row in rows if row.flag}
    if rules or trees or spec.revision_window:
        for row, flag in zip(rows, flags_of(spec, rows, review, History()), strict=True):
            row.flag = flag
            if row.measure == "level" and (primary := review.primary.get(cell_of(row))):
                row.add_note(f"to be withheld: {primary.reason}")
    return review


def flags_of(spec: Spec, rows: Sequence[Row], review: Review, history: History) -> list[str]:
    """Each row's flag. A row is withheld with any level that it is computed from."""
    rules = spec.publication or Publication()
    words = _withholding_words(rules, rows, review, history) if rules.withholds else [None] * len(rows)
    doubtful = {cell_of(row) for row in rows if row.measure == "level" and needs_caution(row, rules)}
    provisional, flags = _provisional_waves(spec, rows), []
    for row, word in zip(rows, words, strict=True):
        is_doubtful = needs_caution(row, rules) if is_judged(row) else doubtful and cell_of(row) in doubtful
        is_open = row.wave in provisional and (row.name in review.trees or bool(spec.survey.revision_window))
        flags.append(_flag(word, review.own_flags.get(row.key, ""), bool(is_doubtful), is_open))
    return flags


@cache
def _flag(withheld: str | None, own: str, is_doubtful: bool, is_provisional: bool) -> str:
    words = [withheld] if withheld else [*own.split(";"), CAUTION if is_doubtful else None]
    return joined([*words, PROVISIONAL if is_provisional else None])


def _withholding_words(
    rules: Publication, rows: Sequence[Row], review: Review, history: History
) -> list[str | None]:
    withheld = pattern_of(rules, rows, review, history).withheld
    reasons = (
        [withheld[cell] for cell in cells_behind(row, review.trees) if cell in withheld] for row in rows
    )
    return [min(found, key=WITHHOLDING.index, default=None) for found in reasons]


def _provisional_waves(spec: Spec, rows: Sequence[Row]) -> set[str]:
    if not spec.revision_window or not rows:
        return set()
    latest = max(row.wave for row in rows)
    return {periods.shift(latest, -back, spec.survey.frequency) for back in range(spec.revision_window)}


def _refuse_unknown_names(rules: Publication, names: Sequence[str]) -> None:
    faults = [
        f"publication.{key} names {quoted(name)}, but no estimate or index has that name."
        + (did_you_mean(name, names) or " Remove it.")
        for key, listed in (("rounding", rules.rounding), ("headlines", rules.headlines))
        for name in listed
        if name not in names
    ]
    if faults:
        raise InputError("\n".join(faults))
