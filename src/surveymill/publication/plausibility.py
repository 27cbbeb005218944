"""Movements and revisions that are larger than expected. Only public figures are named."""

import math
from collections.abc import Sequence

from surveymill.core.results import DIFF, PCT, Row
from surveymill.publication.revisions import compare, same_figure
from surveymill.spec import Spec
from surveymill.spec.publication import Limits, Publication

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


def movements(spec: Spec, public: Sequence[Row], earlier: Sequence[Row]) -> list[str]:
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


def revisions(spec: Spec, public: Sequence[Row], earlier: Sequence[Row]) -> list[str]:
    limits = _in_force((spec.publication or Publication()).revisions, DEFAULT_REVISIONS)
    return [
        _from_to(one.row, one.old, one.new)
        for one in compare(earlier, public)
        if one.row.measure == "level"
        and one.old is not None
        and one.new is not None
        and _over(limits, one.old, one.new, one.new_se)
    ]
