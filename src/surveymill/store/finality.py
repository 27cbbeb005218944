"""Which figures of an index are final. A release makes final the wave that leaves the revision window."""

from collections.abc import Iterable, Sequence

from surveymill import periods
from surveymill.checks.rules import Between, Rule
from surveymill.estimation.steps import Estimation
from surveymill.index.estimation import IndexEstimation
from surveymill.publication import status
from surveymill.publication.flags import assign_flags
from surveymill.publication.review import Review
from surveymill.publication.revisions import TOLERANCE
from surveymill.results import Row
from surveymill.spec import Spec, load_spec
from surveymill.store.figures import intact, read_rows
from surveymill.store.run import Run
from surveymill.store.vintages import RESULTS, SPEC, Vintage

REOPEN = "To change final figures, run the wave with --reopen and a --reason."


def final_waves(vintages: Iterable[Vintage]) -> set[str]:
    return {wave for vintage in vintages for wave in vintage.manifest.final_waves}


def flagged(
    spec: Spec,
    wave: str,
    computed: Sequence[Row],
    estimations: Sequence[Estimation],
    vintages: Iterable[Vintage],
    reopen: bool,
) -> tuple[list[Row], Review]:
    """The rows of a release, with their flags. An earlier wave that is final is left out, unless reopened."""
    final = final_waves(vintages)
    rows = [row for row in computed if reopen or row.wave == wave or row.wave not in final]
    review = assign_flags(spec, rows, estimations)
    for row in rows:
        if row.wave in final:
            row.flag = status.joined(set(status.words_of(row)) - {status.PROVISIONAL})
    return rows, review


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
        for row in read_rows(intact(holder, RESULTS))
        if (row.wave, row.measure) == (wave, "level") and row.estimate and row.codes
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
