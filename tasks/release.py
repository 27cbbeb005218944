"""The tasks of a release, in their order. Only `ingest` reads source files, and only `publish` commits."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from prefect.runtime import flow_run

from surveymill.estimation.preview import in_spec_order
from surveymill.estimation.steps import Diagnostics, VarianceJob
from surveymill.expectations.gates import Verdict, release_gate, wave_gate, weights_gate
from surveymill.publication.flags import assign_flags
from surveymill.publication.protection import protect as apply_rules
from surveymill.results import Row
from surveymill.store import ingest as intake
from surveymill.store.assemble import Tables, assemble, write_weights
from surveymill.store.commit import commit, keep_as_draft
from surveymill.store.figures import bearing_on
from surveymill.store.finality import kept_final, still_open
from surveymill.store.run import Run
from surveymill.store.vintages import Vintage
from surveymill.tasks.base import Kept, keep, release_task
from surveymill.tasks.workbench import Step, ready_for


@dataclass(frozen=True)
class Job:
    label: str
    parts: int
    kept: Kept[VarianceJob]


@lru_cache(maxsize=1)
def _estimator(job: Job) -> VarianceJob:
    """A job's sums can be large and its blocks many, so a process loads them once."""
    return job.kept.load()


@release_task
def ingest(run: Run, folder: Path) -> intake.Intake:
    return intake.ingest(run, folder)


@release_task
def validate(run: Run) -> Verdict:
    with ready_for(run, Step.VALIDATE) as estimations:
        return wave_gate(run.spec(), run.inputs(), run.wave, estimations, run.report)


@release_task
def weight(run: Run) -> tuple[Verdict, Kept[list[Diagnostics]]]:
    with ready_for(run, Step.WEIGHT) as estimations:
        diagnostics = [estimation.weight() for estimation in estimations]
        verdict = weights_gate(estimations, run.report)
        write_weights(run, estimations)
    return verdict, keep(run, diagnostics)


@release_task
def aggregate(run: Run) -> list[Job]:
    with ready_for(run, Step.AGGREGATE) as estimations:
        jobs = [job for estimation in estimations for job in estimation.aggregate()]
    return [Job(job.label, job.parts, keep(run, job)) for job in jobs]


@release_task
def estimate_block(run: Run, job: Job, part: int) -> Kept[Any]:
    return keep(run, _estimator(job).run(part))


@release_task
def estimate(run: Run, job: Job, blocks: list[Kept[Any]]) -> Kept[list[Row]]:
    """Finish a variance estimator from its blocks. One that has a single block runs it here."""
    estimator = _estimator(job)
    _estimator.cache_clear()
    results = [block.load() for block in blocks] or [estimator.run(part) for part in range(job.parts)]
    return keep(run, estimator.finish(results))


@release_task
def protect(
    run: Run,
    estimates: list[Kept[list[Row]]],
    diagnostics: Kept[list[Diagnostics]],
    verdicts: list[Verdict],
    reason: str,
) -> Verdict:
    """Apply the publication rules, pass the release gate, and write the files into the run's parcel."""
    spec, vintages = run.spec(), run.earlier_releases()
    computed = in_spec_order(spec, [row for table in estimates for row in table.load()])
    rows = still_open(computed, run.wave, vintages, run.reopen)
    earlier = bearing_on(rows, vintages, spec.publication)
    with ready_for(run, Step.PROTECT) as estimations:
        review = assign_flags(spec, rows, estimations)
        tables = Tables(rows, kept_final(apply_rules(spec, rows, earlier, review), vintages), earlier, review)
        verdict = release_gate(run, tables, estimations)
    checks = [check for one in (*verdicts, verdict) for check in one.checks]
    assemble(run, tables, diagnostics.load(), checks, reason, flow_run.id)
    return verdict


@release_task
def publish(run: Run) -> Vintage:
    publication = run.spec().publication
    return (keep_as_draft if publication and publication.sign_off else commit)(run.home, run.parcel)
