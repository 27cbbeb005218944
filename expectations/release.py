"""The release gate."""

from collections.abc import Sequence

from surveymill import pipeline
from surveymill.core.database import Database
from surveymill.core.results import Row
from surveymill.core.stages import Weighted
from surveymill.expectations.gates import RecordingGate, Verdict
from surveymill.publication.checks import release_rules
from surveymill.publication.protect import ReleaseTables, protect
from surveymill.store.finality import final_level_rules, final_start_rules, past_of
from surveymill.store.revised import revision_rules
from surveymill.store.run import Run


def release_gate(
    run: Run, db: Database, weighted: Sequence[Weighted], computed: list[Row]
) -> tuple[ReleaseTables, Verdict]:
    """Final figures stand; the tables add up, are plausible and disclose nothing; nor do their revisions."""
    spec = run.spec()
    past = past_of(spec, run.wave, run.earlier_releases(), run.reopen, run.first_wave)
    with RecordingGate("release", db, run.report).opened() as gate:
        tables = protect(spec, computed, weighted, past)
    gate([*final_level_rules(run, weighted), *final_start_rules(db, run, tables.rows)])
    gate(release_rules(db, spec, tables, pipeline.describe(spec, weighted)))
    gate(revision_rules(run, tables, weighted))
    if spec.publication and spec.publication.withholds:
        gate.report.write()  # Whether there is one must tell the manifest's reader nothing.
    return tables, gate.verdict
