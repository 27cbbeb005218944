"""Which figures are final. A release makes final the wave that leaves the revision window."""

import json
from collections.abc import Iterable, Sequence

from surveymill.core import periods
from surveymill.core.database import Database
from surveymill.core.results import DIFF, PROVISIONAL, Row
from surveymill.core.rules import Between, Fault, Rule, as_rules
from surveymill.core.stages import Weighted
from surveymill.publication.protect import Past
from surveymill.publication.revisions import TOLERANCE, same_figure
from surveymill.spec import Spec, load_spec
from surveymill.store.figures import bearing_on, intact, read_rows
from surveymill.store.run import Run
from surveymill.store.vintages import FINAL_LEVELS, RESULTS, SPEC, Vintage

REOPEN = "To change final figures, run the wave with --reopen and a --reason."


def final_waves(vintages: Iterable[Vintage]) -> set[str]:
    return {wave for vintage in vintages for wave in vintage.manifest.final_waves}


def past_of(spec: Spec, wave: str, vintages: Sequence[Vintage], reopen: bool, first: str | None) -> Past:
    """A release holds no earlier wave that is final, unless it reopens them or repeats them from `first`."""
    final = final_waves(vintages)
    closed = set() if reopen else {one for one in final - {wave} if not first or one < first}
    return Past(final, closed, lambda rows: bearing_on(rows, vintages, spec.publication))


def made_final(spec: Spec, wave: str, rows: Sequence[Row], vintages: Iterable[Vintage]) -> list[str]:
    """The waves among `rows` whose figures are final. A reopened wave stays final."""
    if spec.revision_window is None:
        return []
    newest = periods.shift(wave, -spec.revision_window, spec.survey.frequency)
    already = final_waves(vintages)
    unsettled = {row.wave for row in rows if PROVISIONAL in row.flag}
    return sorted(
        one
        for one in {row.wave for row in rows}
        if (one <= newest and one not in unsettled) or one in already
    )


def _made_final_by(wave: str, vintages: Sequence[Vintage]) -> Vintage:
    return next(one for one in reversed(vintages) if wave in one.manifest.final_waves)


def final_start_rules(db: Database, run: Run, rows: Sequence[Row]) -> list[Rule]:
    """A change is measured from today's computation of a final wave, which should be the published one."""
    vintages, levels = run.earlier_releases(), {row.key: row.estimate for row in rows}
    closed = final_waves(vintages) - {row.wave for row in rows}
    changes = [row for row in rows if row.kind is DIFF and closed.intersection(row.other_waves)]
    final = {
        row.key: row.estimate
        for wave in {row.other_waves[0] for row in changes}
        for row in read_rows(intact(_made_final_by(wave, vintages), RESULTS), wave)
    }
    moved = []
    for row in changes:
        now, then = (
            levels.get((*row.key[:4], "level")),
            final.get((row.other_waves[0], *row.key[1:4], "level")),
        )
        if now is not None and then is not None and not same_figure(row.estimate, now - then, then):
            moved.append(row.title)
    fault = Fault(
        "changes start from the final figures",
        moved,
        "These changes are not the difference from the final figure that was published",
        "The spec has changed since, or a late return has moved a backward imputation. A change compares "
        f"like with like, so the difference is a revision that the final figure has not had. {REOPEN}",
        blocking=False,
    )
    return as_rules(db, [fault]) if changes else []


def write_final_levels(run: Run, rows: Sequence[Row], weighted: Sequence[Weighted]) -> None:
    """Keep the levels of the last final wave before any rebasing, which open waves could still move."""
    wave = max(made_final(run.spec(), run.wave, rows, run.earlier_releases()), default="")
    if levels := [(*node, level) for one in weighted for node, level in one.levels(wave).items()]:
        (run.staged.internal / FINAL_LEVELS).write_text(json.dumps({wave: levels}), encoding="utf-8")


def _final_levels(holder: Vintage, wave: str, weighted: Sequence[Weighted]) -> list[tuple[str, float, float]]:
    """Each node, with its level as it was made final and as it is now."""
    kept = (
        json.loads(intact(holder, FINAL_LEVELS).read_bytes())
        if FINAL_LEVELS in holder.manifest.internal
        else {}
    )
    then, reference = {(name, code): level for name, code, level in kept.get(wave, ())}, list[str]()
    if not then:
        spec = load_spec(intact(holder, SPEC))
        reference = spec.index.reference_in(holder.manifest.wave, spec.survey.frequency) if spec.index else []
        rows = read_rows(intact(holder, RESULTS), wave) if max(reference, default="") <= wave else []
        then = {
            (row.name, row.codes[0][1]): row.estimate for row in rows if row.measure == "level" and row.codes
        }
    now = {node: level for one in weighted for node, level in one.levels(wave, reference).items()}
    return [
        (f"{name} code={code}", level, now[name, code])
        for (name, code), level in then.items()
        if level and (name, code) in now
    ]


def final_level_rules(run: Run, weighted: Sequence[Weighted]) -> list[Rule]:
    """An edit to the spec, or to a file that serves every wave, must not shift the index's final past."""
    # A later wave's release knew of late prices that this one cannot.
    holders = [one for one in run.earlier_releases() if one.manifest.wave <= run.wave]
    wave = max(final_waves(holders), default=None)
    if not wave or run.reopen:
        return []
    final = _final_levels(_made_final_by(wave, holders), wave, weighted)
    moves = dict(zip(("node", "final_level", "level_now"), map(list, zip(*final, strict=True)), strict=False))
    if not final:
        return []
    rule = Rule(
        "final levels stand",
        weighted[0].db.upload("final_levels", moves),
        "abs(level_now / final_level - 1)",
        Between(high=TOLERANCE),
        "format('{} (from {:.8g} to {:.8g})', node, final_level, level_now)",
        f"The index of {wave} is final, but today's spec and files give it other levels",
        f"Undo the change, or make it start at a link month that is not final. {REOPEN}",
    )
    return [rule]
