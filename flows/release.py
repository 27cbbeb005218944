"""The production cycle: one wave, from its files to a release."""

from dataclasses import dataclass
from pathlib import Path

from prefect import flow

from surveymill.core import EDITION, periods
from surveymill.core.errors import InputError, counted, first_few
from surveymill.core.results import Row
from surveymill.expectations.gates import Verdict
from surveymill.spec import load_spec
from surveymill.store.run import Run
from surveymill.store.vintages import Vintage
from surveymill.tasks import progress
from surveymill.tasks import release as tasks
from surveymill.tasks.base import ResultReference
from surveymill.tasks.notices import announce_release, show_release
from surveymill.tasks.runs import opened_run


@dataclass(frozen=True)
class Outcome:
    vintage: Vintage
    is_new: bool


def _passed(step: str, verdict: Verdict) -> None:
    warned = f", {counted(len(verdict.warnings), 'warning')}" if verdict.warnings else ""
    passed = counted(len(verdict.checks) - len(verdict.warnings), "check")
    progress.step(
        step,
        f"{verdict.gate} gate: " + (f"{passed} passed{warned}" if verdict.checks else "nothing to check"),
    )
    progress.warn(verdict.warnings)


def _unit_values(run: Run) -> None:
    task = tasks.unit_values.with_options(task_run_name="unit values of {source.wave}")
    futures = [task.submit(run, *one) for one in tasks.unsummarised(run)]
    for future in futures:
        future.result()
    progress.step("Reduce", f"unit values for {counted(len(futures), 'new wave')}")


def _estimate(run: Run, jobs: list[tasks.JobReference]) -> list[ResultReference[list[Row]]]:
    """Every estimator is a task, and so is each block of one that has several."""
    block = tasks.estimate_block.with_options(task_run_name="{job.label}, block {part}")
    estimate = tasks.estimate.with_options(task_run_name="{job.label}")
    blocks = [[block.submit(run, job, part) for part in range(job.parts) if job.parts > 1] for job in jobs]
    estimates = [
        estimate.submit(run, job, [future.result() for future in futures])
        for job, futures in zip(jobs, blocks, strict=True)
    ]
    return [future.result() for future in estimates]


@flow(name="surveymill-release", flow_run_name="release-{wave}", persist_result=False, log_prints=False)
def release_wave(
    spec: str, wave: str, home: str, reason: str = "", reopen: bool = False, first: str | None = None
) -> Outcome:
    """Ingest, validate, impute, weight, aggregate, estimate, protect and publish one wave.

    With `first`, the release gives an index's whole series from that wave on.
    """
    if reopen and not reason.strip():
        raise InputError("Final figures are changed only with a reason. Give one with --reason.")
    first = first and periods.canonical(first, load_spec(Path(spec)).survey.frequency)
    with opened_run(Path(spec), wave, Path(home), reopen, first) as run:
        intake = tasks.ingest(run, Path(spec).parent, first)
        progress.step("Ingest", intake.summary)
        progress.warn(intake.notices)
        # A reason on unchanged input asks for the corrections of a later edition.
        if intake.unchanged and not (reason and intake.unchanged.manifest.edition < EDITION):
            show_release(intake.unchanged)
            return Outcome(intake.unchanged, is_new=False)

        if (index := run.spec().index) and index.has_transactions:
            _unit_values(run)
        verdicts = [tasks.validate.submit(run).result()]
        _passed("Validate", verdicts[-1])
        if run.spec().impute:
            verdicts.append(tasks.impute.submit(run).result())
            _passed("Impute", verdicts[-1])
        weights_verdict, diagnostics = tasks.weight.submit(run).result()
        _passed("Weight", weights_verdict)
        jobs = tasks.aggregate.submit(run).result()
        progress.step("Aggregate", f"sums for {counted(len(jobs), 'variance estimator')}")
        estimates = _estimate(run, jobs)
        progress.step("Estimate", first_few(job.label for job in jobs))
        verdicts.append(weights_verdict)
        _passed("Protect", tasks.protect.submit(run, estimates, diagnostics, verdicts, reason).result())

        vintage = tasks.publish(run)
        progress.step(
            "Publish", f"{'draft of ' if vintage.is_draft else ''}vintage {vintage.manifest.vintage}"
        )
        announce_release(vintage)
        show_release(vintage)
        return Outcome(vintage, is_new=True)
