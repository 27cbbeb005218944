"""Which figures of an index are final. A release makes final the wave that leaves the revision window."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from surveymill import periods
from surveymill.checks.rules import Between, Rule
from surveymill.estimation.steps import Estimation
from surveymill.index.estimation import IndexEstimation
from surveymill.publication.revisions import TOLERANCE
from surveymill.publication.status import PROVISIONAL, joined, words_of
from surveymill.results import Row
from surveymill.spec import Spec, load_spec
from surveymill.store.figures import intact, read_rows
from surveymill.store.run import Run
from surveymill.store.vintages import RESULTS, SPEC, Vintage

REOPEN = "To change final figures, run the wave with --reopen and a --reason."


def final_waves(vintages: Iterable[Vintage]) -> set[str]:
    return {wave for vintage in vintages for wave in vintage.manifest.final_waves}


def still_open(rows: Sequence[Row], wave: str, vintages: Iterable[Vintage], reopen: bool) -> list[Row]:
    """The rows that a release of `wave` may hold: none of an earlier wave that is already final."""
    closed = set() if reopen else final_waves(vintages) - {wave}
    return [row for row in rows if row.wave not in closed]


def kept_final(public: list[Row], vintages: Iterable[Vintage]) -> list[Row]:
    """A wave that is reopened does not become provisional again."""
    final = final_waves(vintages)
    return [
        replace(row, flag=joined(set(words_of(row)) - {PROVISIONAL})) if row.wave in final else row
        for row in public
    ]


def made_final(spec: Spec, wave: str, rows: Sequence[Row], vintages: Iterable[Vintage]) -> list[str]:
    """The waves among `rows` whose figures are final. A reopened wave stays final."""
    if not spec.index:
        return []
    newest = periods.shift(wave, -spec.index.revision_window, spec.survey.frequency)
    already = final_waves(vintages)
    return sorted(one for one in {row.wave for row in rows} if one <= newest or one in already)


def final_level_rules(run: Run, estimations: Sequence[Estimation]) -> list[Rule]:
    """An edit to the spec, or to a file that serves every wave, must not shift the index's final past."""
    index = next((one for one in estimations if isinstance(one, IndexEstimation)), None)
    # A later wave's release knew of late prices that this one cannot.
    holders = [one for one in run.earlier_releases() if one.manifest.wave <= run.wave]
    wave = max(final_waves(holders), default=None)
    if not index or not wave or wave not in index.plan.waves or run.reopen:
        return []
    holder = next(one for one in reversed(holders) if wave in one.manifest.final_waves)
    settings = load_spec(intact(holder, SPEC)).index
    levels = index.levels(wave, settings.reference if settings else ())
    final = [
        (row, levels[row.name, row.codes[0][1]])
        for row in read_rows(intact(holder, RESULTS), wave)
        if row.measure == "level" and row.estimate and row.codes
        if (row.name, row.codes[0][1]) in levels
    ]
    moves = {
        "node": [f"{row.name} {row.domain}" for row, _ in final],
        "final_level": [row.estimate for row, _ in final],
        "level_now": [level for _, level in final],
    }
    rule = Rule(
        "final levels stand",
        index.db.upload("final_levels", moves),
        "abs(level_now / final_level - 1)",
        Between(high=TOLERANCE),
        "format('{} (from {:.8g} to {:.8g})', node, final_level, level_now)",
        f"The index of {wave} is final, but today's spec and files give it other levels",
        f"Undo the change, or make it start at a link month that is not final. {REOPEN}",
    )
    return [rule] if final else []
