"""The tasks of a release, in their order. Only `ingest` reads source files, and only `publish` commits."""

from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from prefect.runtime import flow_run

from surveymill import pipeline
from surveymill.core.results import Row
from surveymill.core.stages import Diagnostics, Summary, VarianceJob
from surveymill.expectations import checkpoints
from surveymill.expectations.gates import Verdict
from surveymill.expectations.release import release_gate
from surveymill.expectations.wave import imputation_gate, wave_gate
from surveymill.expectations.weights import estimation_gate, weights_gate
from surveymill.inputs.sources import Source
from surveymill.publication.checks import UNLISTED
from surveymill.publication.disclosure.ranges import range_table
from surveymill.publication.outputs.review import write_review
from surveymill.store import ingest as intake
from surveymill.store.assemble import assemble, write_weights
from surveymill.store.commit import commit, keep_as_draft
from surveymill.store.figures import charted_past
from surveymill.store.finality import write_final_levels
from surveymill.store.run import Run
from surveymill.store.summaries import Summaries
from surveymill.store.vintages import EXPECTATIONS, REVIEW, Vintage
from surveymill.tasks.base import ResultReference, keep, release_task
from surveymill.tasks.cancellation import stop_if_cancelled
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
    with workbench(run) as bench:
        bench.validated, verdict = wave_gate(run, bench.db)
    return verdict


@release_task
def impute(run: Run) -> Verdict:
    with workbench(run) as bench:
        bench.imputed, verdict = imputation_gate(run, bench.db, bench.validated)
    return verdict


@release_task
def weight(run: Run) -> tuple[Verdict, ResultReference[list[Diagnostics]]]:
    with workbench(run) as bench:
        bench.weighted, verdict = weights_gate(run, bench.db, bench.imputed)
        write_weights(run, bench.weighted)
        return verdict, keep(run, [one.diagnostics() for one in bench.weighted])


@release_task
def aggregate(run: Run) -> tuple[Verdict, list[JobReference]]:
    with workbench(run) as bench:
        jobs, verdict = estimation_gate(run, bench.db, bench.weighted)
    return verdict, [JobReference(job.label, job.parts, keep(run, job)) for job in jobs]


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
    with workbench(run, is_last_use=True) as bench:
        tables, verdict = release_gate(run, bench.db, bench.weighted, computed)
        descriptions = pipeline.describe(spec, bench.weighted)
        write_final_levels(run, tables.rows, bench.weighted)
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
    checks = [check for one in (*verdicts, verdict) for check in one.checks if check.name not in UNLISTED]
    checkpoints.write_data_docs(run.report / EXPECTATIONS)
    assemble(run, tables, descriptions, diagnostics.load(), checks, reason, flow_run.id)
    return verdict


@release_task
def publish(run: Run) -> Vintage:
    stop_if_cancelled()
    publication = run.spec().publication
    return (keep_as_draft if publication and publication.sign_off else commit)(run.home, run.staged)
