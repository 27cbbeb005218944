"""Which cells a release withholds: the sensitive and unreliable ones, and their cover."""

from collections.abc import Sequence

from surveymill.core.results import Row
from surveymill.publication.disclosure.primary import unreliable
from surveymill.publication.disclosure.review import Cell, History, Pattern, Review, cell_of, cells_behind
from surveymill.publication.status import CONFIDENTIAL, SECONDARY, UNRELIABLE
from surveymill.spec import Publication


def pattern_of(rules: Publication, rows: Sequence[Row], review: Review, history: History) -> Pattern:
    for known, pattern in review.patterns:
        if known == history:
            return pattern
    review.patterns.append((history, pattern := _search(rules, rows, review, history)))
    return pattern


def _search(rules: Publication, rows: Sequence[Row], review: Review, history: History) -> Pattern:
    behind = [cells_behind(row, review.trees) for row in rows]
    # A level that this release does not repeat stays as its own release left it.
    levels = {cell_of(row) for row in rows if row.measure == "level"}
    drawn_on = {cell for cells in behind for cell in cells}
    withheld = {cell: history.withheld[cell] for cell in (drawn_on - levels) & history.withheld.keys()}
    withheld |= {cell: primary.flag for cell, primary in review.primary.items()}
    for row, cells in zip(rows, behind, strict=True):
        # An average is unreliable through one of its levels: if none is withheld, one that was never judged.
        if unreliable(row, rules) and withheld.keys().isdisjoint(cells):
            unjudged = [cell for cell in cells[1:] if cell not in history.known]
            withheld |= dict.fromkeys(unjudged or cells[:1], UNRELIABLE)
    targets = [cell for cell, flag in withheld.items() if flag != UNRELIABLE or rules.protect_unreliable]
    targets = [cell for cell in targets if not review.is_wholly_imputed(cell)]
    if not targets or not review.sums:
        return Pattern(withheld)
    from surveymill.publication.disclosure.secondary import Suppression

    shown: dict[Cell, None] = dict.fromkeys(
        cell for cells in behind if withheld.keys().isdisjoint(cells) for cell in cells
    )
    search = Suppression(review, review.equations, withheld, shown, history)
    hidden = search.protect(targets)
    # Where respondents are at stake, the flag must not tell a sensitive cell from its cover.
    return Pattern(
        dict.fromkeys(hidden, CONFIDENTIAL if rules.guards_respondents else SECONDARY) | withheld,
        search.narrow,
    )
