"""The tasks of a release, in their order. Only `ingest` reads source files, and only `publish` commits."""

from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from prefect.runtime import flow_run

from surveymill import pipeline
from surveymill.core.results import Row
from surveymill.core.stages import Diagnostics, Summary, VarianceJob
from surveymill.expectations.gates import RecordingGate, Verdict
from surveymill.inputs.declared_checks import declared_rules
from surveymill.inputs.sources import Source
from surveymill.publication.checks import UNLISTED, release_rules
from surveymill.publication.disclosure.ranges import range_table
from surveymill.publication.outputs.review import write_review
from surveymill.publication.protect import protect as apply_rules
from surveymill.store import ingest as intake
from surveymill.store.assemble import assemble, write_weights
from surveymill.store.commit import commit, keep_as_draft
from surveymill.store.figures import charted_past
from surveymill.store.finality import final_level_rules, final_start_rules, past_of, write_final_levels
from surveymill.store.revised import revision_rules
from surveymill.store.run import Run
from surveymill.store.summaries import Summaries
from surveymill.store.vintages import REVIEW, Vintage
from surveymill.tasks.base import ResultReference, keep, release_task
from surveymill.tasks.given import given
from surveymill.tasks.workbench import workbench


@dataclass(frozen=True)
class JobReference:
    label: str
    parts: int
    stored: ResultReference[VarianceJob]


@lru_cache(maxsize=1)
def _estimator(job: JobReference) -> VarianceJob:
    """A job's sums can be large and its blocks many, so a process loads them once."""
    return job.stored.load()


@release_task
def ingest(run: Run, folder: Path, first: str | None) -> intake.Intake:
    return intake.ingest(run, folder, given(), first)


@release_task
def unsummarised(run: Run) -> list[tuple[Source, Summary]]:
    return Summaries(run).lacking(pipeline.summaries(run.spec(), run.inputs(), run.wave))


@release_task
def unit_values(run: Run, source: Source, summary: Summary) -> None:
    """Reduce one wave's transactions. Later releases use the result again."""
    Summaries(run).make(source, summary)


@release_task
def validate(run: Run) -> Verdict:
    """The wave gate: keys, types, design columns, weights and prices, then the checks of the spec."""
    spec, inputs = run.spec(), run.inputs()
    with workbench(run) as bench:
        gate = RecordingGate("wave", bench.db, run.report)
        bench.validated = bench.validate(gate)
        gate(declared_rules(bench.db, spec, inputs, run.wave))
    return gate.verdict


@release_task
def impute(run: Run) -> Verdict:
    """The imputation gate: the earlier returns that it reads, and a link for every class."""
    with workbench(run) as bench:
        gate = RecordingGate("imputation", bench.db, run.report)
        bench.imputed = pipeline.impute(bench.validated, gate)
    return gate.verdict


@release_task
def weight(run: Run) -> tuple[Verdict, ResultReference[list[Diagnostics]]]:
    """The weights gate: controls met, negative weights, and the range of g."""
    with workbench(run) as bench:
        gate = RecordingGate("weights", bench.db, run.report)
        bench.weighted = pipeline.weight(bench.imputed, gate)
        gate(pipeline.release_rules(bench.weighted))
        write_weights(run, bench.weighted)
        return gate.verdict, keep(run, [one.diagnostics() for one in bench.weighted])


@release_task
def aggregate(run: Run) -> list[JobReference]:
    with workbench(run) as bench:
        jobs = pipeline.aggregate(bench.weighted)
    return [JobReference(job.label, job.parts, keep(run, job)) for job in jobs]


@release_task
def estimate_block(run: Run, job: JobReference, part: int) -> ResultReference[Any]:
    return keep(run, _estimator(job).run(part))


@release_task
def estimate(run: Run, job: JobReference, blocks: list[ResultReference[Any]]) -> ResultReference[list[Row]]:
    """Finish a variance estimator from its blocks. One that has a single block runs it here."""
    estimator = _estimator(job)
    _estimator.cache_clear()
    results = [block.load() for block in blocks] or [estimator.run(part) for part in range(job.parts)]
    return keep(run, estimator.finish(results))


@release_task
def protect(
    run: Run,
    estimates: list[ResultReference[list[Row]]],
    diagnostics: ResultReference[list[Diagnostics]],
    verdicts: list[Verdict],
    reason: str,
) -> Verdict:
    """Apply the publication rules, pass the release gate, and write the files."""
    spec = run.spec()
    computed = pipeline.result_table(spec, [table.load() for table in estimates])
    past = past_of(spec, run.wave, run.earlier_releases(), run.reopen, run.first_wave)
    with workbench(run, is_last_use=True) as bench:
        tables = apply_rules(spec, computed, bench.weighted, past)
        descriptions = pipeline.describe(spec, bench.weighted)
        write_final_levels(run, tables.rows, bench.weighted)
        gate = RecordingGate("release", bench.db, run.report)
        gate(final_level_rules(run, bench.weighted))
        gate(final_start_rules(bench.db, run, tables.rows))
        gate(release_rules(bench.db, spec, tables, descriptions))
        gate(revision_rules(run, tables, bench.weighted))
        write_review(
            spec,
            run.wave,
            tables.rows,
            bench.weighted,
            descriptions,
            run.staged.internal / REVIEW,
            partial(charted_past, vintages=run.earlier_releases()),
            range_table(tables.rows, tables.public, tables.review),
        )
    checks = [
        check for one in (*verdicts, gate.verdict) for check in one.checks if check.name not in UNLISTED
    ]
    assemble(run, tables, descriptions, diagnostics.load(), checks, reason, flow_run.id)
    return gate.verdict


@release_task
def publish(run: Run) -> Vintage:
    publication = run.spec().publication
    return (keep_as_draft if publication and publication.sign_off else commit)(run.home, run.staged)
