"""The table of revisions between two publications of the same figures."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from surveymill.core.results import Row
from surveymill.publication.status import withholding

COLUMNS = (
    *("wave", "name", "domain", "term", "measure", "status"),
    *("old", "new", "difference", "difference_in_se", "old_se", "new_se"),
)
# Parallel sums differ in their last bits from run to run, which is no revision.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Revision:
    """`row` names the figure. `status` is revised, added, removed, withheld or released."""

    row: Row
    status: str
    old: float | None = None
    new: float | None = None
    old_se: float | None = None
    new_se: float | None = None

    @property
    def difference(self) -> float | None:
        if self.old is None or self.new is None:
            return None
        # In decimal, so that 108.4 - 108.3 is 0.1 and not 0.10000000000000853.
        return float(Decimal(str(self.new)) - Decimal(str(self.old)))

    @property
    def difference_in_se(self) -> float | None:
        """The difference over the new standard error."""
        if self.difference is None or not self.new_se or self.new_se < TOLERANCE * abs(self.new or 0):
            return None
        return self.difference / self.new_se

    def cells(self) -> list[str | float | None]:
        labels = [getattr(self.row, column) for column in COLUMNS[:5]]
        return labels + [getattr(self, column) for column in COLUMNS[5:]]


def same_figure(old: float | None, new: float | None, scale: float = 0.0) -> bool:
    """Whether two figures differ by no more than arithmetic noise in numbers of the size `scale`."""
    if old is None or new is None:
        return old is new
    return math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=TOLERANCE * abs(scale))


def same_estimate(old: Row, new: Row) -> bool:
    return same_figure(old.estimate, new.estimate, _scale(new))


def _scale(row: Row) -> float:
    return 1.0 if row.kind.in_percent else row.se or 0.0


def on_other_reference(old: Row, new: Row) -> bool:
    """A rebase is no revision. Any true one shows in the changes, which no reference moves."""
    return (
        None not in (old.reference_period, new.reference_period)
        and old.reference_period != new.reference_period
    )


def is_rebased(old: Iterable[Row], new: Sequence[Row]) -> bool:
    latest = {row.key[1:]: row for row in new if row.measure == "level"}
    return any(on_other_reference(row, latest[row.key[1:]]) for row in old if row.key[1:] in latest)


def is_revised(old: Row, new: Row) -> bool:
    return not same_estimate(old, new) and not on_other_reference(old, new)


def _revision(old: Row | None, new: Row) -> Revision | None:
    if old is None:
        return Revision(new, "added", new=new.estimate, new_se=new.se)
    if withholding(new):
        # The old figure is left out too: it is a close guess at the one now withheld.
        return None if withholding(old) else Revision(new, "withheld")
    if withholding(old):
        return Revision(new, "released", new=new.estimate, new_se=new.se)
    if on_other_reference(old, new):
        return None
    if same_estimate(old, new) and same_figure(old.se, new.se, max(_scale(new), abs(new.estimate or 0))):
        return None
    return Revision(new, "revised", old.estimate, new.estimate, old.se, new.se)


def compare(old: Iterable[Row], new: Sequence[Row]) -> list[Revision]:
    """How `new` differs from `old`, in the waves that both have."""
    waves = {row.wave for row in new}
    before = {row.key: row for row in old if row.wave in waves}
    published = {row.wave for row in before.values()}
    found = [_revision(before.pop(row.key, None), row) for row in new if row.wave in published]
    # Of its earlier waves a release repeats only the index, so a figure missing there still stands.
    latest = max(waves, default=None)
    found += [Revision(row, "removed") for row in before.values() if row.wave == latest]
    return [revision for revision in found if revision]
