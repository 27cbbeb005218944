"""Which figures of an index are final. A release makes final the wave that leaves the revision window."""

from collections.abc import Iterable, Sequence

from surveymill import periods
from surveymill.results import Row
from surveymill.spec import Spec
from surveymill.store.vintages import Vintage


def final_waves(vintages: Iterable[Vintage]) -> set[str]:
    return {wave for vintage in vintages for wave in vintage.manifest.final_waves}


def still_open(rows: Sequence[Row], wave: str, vintages: Iterable[Vintage], reopen: bool) -> list[Row]:
    """The rows that a release of `wave` may hold: none of an earlier wave that is already final."""
    closed = set() if reopen else final_waves(vintages) - {wave}
    return [row for row in rows if row.wave not in closed]


def made_final(spec: Spec, wave: str, rows: Sequence[Row], vintages: Iterable[Vintage]) -> list[str]:
    """The waves among `rows` whose figures are final. A reopened wave stays final."""
    if not spec.index:
        return []
    newest = periods.shift(wave, -spec.index.revision_window, spec.survey.frequency)
    already = final_waves(vintages)
    return sorted(one for one in {row.wave for row in rows} if one <= newest or one in already)
