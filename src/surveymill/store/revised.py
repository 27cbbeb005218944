"""Judge what a release revises against the returns that the earlier vintage was made from."""

from collections import defaultdict
from collections.abc import Sequence

from surveymill import pipeline
from surveymill.core.errors import InputError
from surveymill.core.results import Row
from surveymill.core.rules import Fault, Rule, already_passed, as_rules
from surveymill.core.stages import Scope, Weighted
from surveymill.publication.checks import REVISIONS_DISCLOSE
from surveymill.publication.disclosure.revised import disclosive
from surveymill.publication.protect import ReleaseTables
from surveymill.publication.status import REVISED, words_of
from surveymill.spec import load_spec
from surveymill.store.figures import intact, read_rows
from surveymill.store.run import Run
from surveymill.store.snapshots import SnapshotInputs
from surveymill.store.states import StoredStates
from surveymill.store.vintages import PUBLISHED, SPEC, Vintage


def revision_rules(run: Run, tables: ReleaseTables, weighted: Sequence[Weighted]) -> list[Rule]:
    spec, db = run.spec(), weighted[0].db
    if not spec.publication or not spec.publication.guards_respondents:
        return []
    by_wave, named = defaultdict(list), []
    for row in tables.public:
        if row.measure == "level" and REVISED in words_of(row):
            by_wave[row.wave].append(row)
    for vintage in reversed(run.earlier_releases()):
        held = [
            wave
            for wave in by_wave
            if wave <= vintage.manifest.wave and read_rows(intact(vintage, PUBLISHED), wave)
        ]
        if rows := [row for wave in held for row in by_wave.pop(wave)]:
            named += _judged(run, vintage, rows, weighted)
    fault = Fault(
        REVISIONS_DISCLOSE,
        named,
        "These revisions come from too few companies, so the two vintages together disclose their returns",
        'Hold them until more returns have come. publication.disclosive_revisions is "warn" or "block".',
        spec.publication.disclosive_revisions == "block",
    )
    return as_rules(db, [fault])


def _judged(run: Run, vintage: Vintage, rows: Sequence[Row], now: Sequence[Weighted]) -> list[str]:
    manifest = vintage.manifest
    inputs, scope = SnapshotInputs(manifest.inputs, [run.home.snapshots]), Scope(first=manifest.first_wave)
    try:
        spec, states = load_spec(intact(vintage, SPEC)), StoredStates(run, manifest.inputs)
        then = pipeline.validate(now[0].db, spec, inputs, manifest.wave, already_passed, scope, states=states)
        weighted = pipeline.weight(pipeline.impute(then, already_passed), already_passed)
        return [row.title for row in disclosive(run.spec(), rows, now, weighted)]
    except InputError:  # Its microdata are purged, or lack a column that names the companies.
        return [f"{row.title} (it cannot be compared with {manifest.title})" for row in rows]
