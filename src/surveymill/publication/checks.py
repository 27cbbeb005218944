"""The rules of the last gate, which looks at the release itself."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from surveymill.core.database import Database
from surveymill.core.results import COLUMNS, CONTRIBUTION, DIFF, PCT, TEXT_COLUMNS, Row
from surveymill.core.rules import Fault, Rule, as_rules
from surveymill.core.stages import Descriptions
from surveymill.publication.disclosure.review import Cell, Review, base_of, cell_of, cells_behind
from surveymill.publication.protect import ReleaseTables, history_of
from surveymill.publication.revisions import compare, same_figure
from surveymill.publication.status import UNRELIABLE, withholding
from surveymill.spec import Publication, Spec
from surveymill.spec.publication import Limits

_FIGURES = [column for column in COLUMNS if column not in TEXT_COLUMNS]
_OUR_FAULT = "Nothing was published. This is a fault in surveymill: please report it, with the spec."
_LIMITS = "Check the data behind them. If they are right, raise the limits in [publication.{}]."

# Each rule's name, with its problem and its remedy.
_WORDING = {
    "figures are unique": ("The release has a figure twice", _OUR_FAULT),
    "figures are finite": ("The release has an infinite figure, or a negative standard error", _OUR_FAULT),
    "intervals are in order": (
        "The release has a confidence interval that ends before it starts",
        _OUR_FAULT,
    ),
    "empty figures are explained": ("The release has an empty figure with no note", _OUR_FAULT),
    "shares add up": ("The categories of a proportion do not add up to 1", _OUR_FAULT),
    "contributions add up": ("Contributions do not add up to their parent's change", _OUR_FAULT),
    "withheld figures are blank": ("A withheld figure has kept its value or its precision", _OUR_FAULT),
    "withheld figures are in no other": ("A published figure is computed from a withheld one", _OUR_FAULT),
    "withheld figures cannot be derived": ("A withheld figure can be worked out by subtraction", _OUR_FAULT),
    "withheld figures were never public": (
        "These figures are now withheld, but an earlier release shows them",
        "A release never changes, so withdraw its copies if they disclose a respondent.",
    ),
    "sensitive figures have their range": (
        "No cover leaves a reader as unsure of these withheld figures as the rules ask",
        "Earlier releases or identities narrow them down. The review page shows their ranges.",
    ),
    "movements are plausible": ("These figures moved by more than expected", _LIMITS.format("movements")),
    "revisions are plausible": (
        "These figures were revised by more than expected",
        _LIMITS.format("revisions"),
    ),
}


REVISIONS_DISCLOSE = "revisions disclose no company"
# That one of these gave a warning is itself a hint, so no public file lists them.
UNLISTED = ("withheld figures were never public", "sensitive figures have their range", REVISIONS_DISCLOSE)


def release_rules(db: Database, spec: Spec, tables: ReleaseTables, descriptions: Descriptions) -> list[Rule]:
    """The rules on a release as it would be published."""
    rows, public, earlier, review = tables.rows, tables.public, tables.earlier, tables.review
    rules = spec.publication or Publication()
    faults = {
        "figures are unique": _repeated(public),
        "figures are finite": filter(_is_not_finite, public),
        "intervals are in order": (
            r for r in public if r.ci_low is not None and r.ci_high is not None and r.ci_low > r.ci_high
        ),
        "empty figures are explained": (r for r in public if r.estimate is None and not r.note),
        "shares add up": _shares_off(descriptions, rows),
        "contributions add up": _contributions_off(rows, review),
    }
    if rules.withholds:
        known = history_of(rows, earlier, review).shown
        narrow = tables.pattern(rules).narrow
        faults |= {
            "withheld figures are blank": (r for r in public if withholding(r) and _has_figures(r)),
            "withheld figures are in no other": _built_on_withheld(public, earlier, review),
            "withheld figures cannot be derived": _derivable(rules, public, review),
            "sensitive figures have their range": (
                r for r in public if r.measure == "level" and cell_of(r) in narrow
            ),
            "withheld figures were never public": (
                r for r in public if r.measure == "level" and withholding(r) and cell_of(r) in known
            ),
        }
    named = {name: [row.title for row in found] for name, found in faults.items()}
    tests = {name for name, one in descriptions.estimates.items() if one.is_test}
    estimates = [row for row in public if row.name not in tests]
    named["movements are plausible"] = _implausible_movements(spec, estimates, earlier)
    named["revisions are plausible"] = _implausible_revisions(spec, estimates, earlier)
    blocks = {
        "withheld figures were never public": False,
        "sensitive figures have their range": False,
        "movements are plausible": rules.movements.severity == "block",
        "revisions are plausible": rules.revisions.severity == "block",
    }
    return as_rules(db, (Fault(name, named[name], *_WORDING[name], blocks.get(name, True)) for name in named))


def _repeated(rows: Sequence[Row]) -> Iterator[Row]:
    last = {row.key: place for place, row in enumerate(rows)}
    return (row for place, row in enumerate(rows) if last[row.key] != place)


def _has_figures(row: Row) -> bool:
    return any(getattr(row, column) is not None for column in _FIGURES)


def _is_not_finite(row: Row) -> bool:
    return (row.se or 0) < 0 or not all(math.isfinite(getattr(row, column) or 0) for column in _FIGURES)


def _adds_up(parts: Sequence[Row], whole: float | None) -> bool:
    values = [row.estimate for row in parts if row.estimate is not None]
    return (
        whole is None
        or len(values) < len(parts)
        or math.isclose(sum(values), whole, rel_tol=1e-6, abs_tol=1e-6)
    )


def _shares_off(descriptions: Descriptions, rows: Sequence[Row]) -> Iterator[Row]:
    names = {name for name, one in descriptions.estimates.items() if one.terms_add_to_one}
    domains: dict[Cell, list[Row]] = {}
    for row in rows:
        if row.name in names and row.measure == "level":
            domains.setdefault(base_of(cell_of(row)), []).append(row)
    return (shares[0] for shares in domains.values() if not _adds_up(shares, 1.0))


def _contributions_off(rows: Sequence[Row], review: Review) -> Iterator[Row]:
    parts: dict[tuple[str, str, str | None, str], list[Row]] = {}
    for row in rows:
        if row.kind is CONTRIBUTION:
            parent, _ = review.trees[row.name][row.codes[0][1]]
            parts.setdefault(
                (row.wave, row.name, parent, row.measure.replace("contribution", "pct")), []
            ).append(row)
    for row in rows:
        children = row.name in review.trees and parts.get((row.wave, row.name, row.codes[0][1], row.measure))
        if children and not _adds_up(children, row.estimate):
            yield row


def _built_on_withheld(public: Sequence[Row], earlier: Sequence[Row], review: Review) -> Iterator[Row]:
    levels = {cell_of(row): row for row in (*earlier, *public) if row.measure == "level"}
    withheld = {cell for cell, row in levels.items() if withholding(row)} | review.primary.keys()
    return (r for r in public if _has_figures(r) and not withheld.isdisjoint(cells_behind(r, review.trees)))


def _derivable(rules: Publication, public: Sequence[Row], review: Review) -> Iterator[Row]:
    """Audit the table as it stands, by another method than the one that chose what to withhold."""
    if not review.sums:
        return
    shown = {c for row in public if row.estimate is not None for c in cells_behind(row, review.trees)}
    shown |= set(map(base_of, shown))
    equations = review.equations
    unknown = np.array([cell not in shown for cell in equations.cells])
    for place in np.flatnonzero(unknown & ~equations.undetermined(unknown, exact_only=True)):
        cell = equations.cells[place]
        primary = review.primary.get(cell)
        if (
            primary
            and cell in review.sizes
            and not review.is_wholly_imputed(cell)
            and (primary.flag != UNRELIABLE or rules.protect_unreliable)
        ):
            yield Row(cell.wave, cell.name, cell.codes, cell.term, "level", None)


DEFAULT_MOVEMENTS = Limits(max_pct=25, max_se=3)
DEFAULT_REVISIONS = Limits(max_pct=5, max_se=2)


def _in_force(given: Limits, default: Limits) -> Limits:
    return given if given.max_pct or given.max_se else default


def _over(limits: Limits, old: float, new: float, se: float | None) -> bool:
    size = abs(new - old)
    in_percent = limits.max_pct is None or size > limits.max_pct / 100 * abs(old)
    in_errors = limits.max_se is None or size > limits.max_se * (se or 0)
    return in_percent and in_errors and not same_figure(old, new, se or 0)


def _from_to(row: Row, old: float, new: float) -> str:
    return f"{row.title} (from {old:,.6g} to {new:,.6g})"


def _implausible_movements(spec: Spec, public: Sequence[Row], earlier: Sequence[Row]) -> list[str]:
    """The latest wave's levels against the last wave released, or else against their shortest change."""
    limits = _in_force((spec.publication or Publication()).movements, DEFAULT_MOVEMENTS)
    wave = max((row.wave for row in public), default="")
    previous = max((row.wave for row in (*earlier, *public) if row.wave < wave), default="")
    levels = {r.key[1:4]: r for r in (*earlier, *public) if r.wave == previous and r.measure == "level"}
    changes = [r for r in public if r.wave == wave and r.kind in (DIFF, PCT)]
    shortest = {r.key[1:4]: r for r in sorted(changes, key=lambda r: (r.other_waves, r.measure < "pct"))}
    found = []
    for row in public:
        if row.wave == wave and row.measure == "level" and row.estimate is not None:
            start = _start(row, levels.get(row.key[1:4]), shortest.get(row.key[1:4]))
            if start and _over(limits, start[0], row.estimate, start[1]):
                found.append(_from_to(row, start[0], row.estimate))
    return found


def _start(row: Row, before: Row | None, change: Row | None) -> tuple[float, float | None] | None:
    """Where a level moved from, and the standard error of the move. That of a change counts the overlap."""
    level = row.estimate or 0.0
    if change and change.estimate is not None and (before is None or before.wave in change.other_waves):
        if change.kind is DIFF:
            return level - change.estimate, change.se
        if change.estimate != -100:
            old = level / (1 + change.estimate / 100)
            return old, abs(old) * (change.se or 0) / 100
    if before and before.estimate is not None:
        return before.estimate, math.hypot(before.se or 0, row.se or 0)
    return None


def _implausible_revisions(spec: Spec, public: Sequence[Row], earlier: Sequence[Row]) -> list[str]:
    limits = _in_force((spec.publication or Publication()).revisions, DEFAULT_REVISIONS)
    return [
        _from_to(one.row, one.old, one.new)
        for one in compare(earlier, public)
        if one.row.measure == "level"
        and one.old is not None
        and one.new is not None
        and _over(limits, one.old, one.new, one.new_se)
    ]
