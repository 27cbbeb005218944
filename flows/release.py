"""The production cycle: one wave, from its files to a release."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prefect import flow

from surveymill.core import EDITION, periods
from surveymill.core.errors import UsageError, counted, first_few
from surveymill.expectations.gates import Verdict
from surveymill.flows.naming import named_by
from surveymill.flows.runtime.session import task_runner
from surveymill.spec import load_spec
from surveymill.store.run import Run
from surveymill.store.vintages import Vintage
from surveymill.tasks import progress
from surveymill.tasks import release as tasks
from surveymill.tasks.cancellation import mark_cancelled, stop_if_cancelled
from surveymill.tasks.dispatch import dispatch
from surveymill.tasks.events import announce, announce_draft
from surveymill.tasks.notices import show_release
from surveymill.tasks.runs import opened_run


@dataclass(frozen=True)
class Outcome:
    vintage: Vintage
    is_new: bool  # False if the input was that of the wave's last release or draft

    @property
    def folder(self) -> Path:
        """Of the public files."""
        return self.vintage.public

    @property
    def is_draft(self) -> bool:
        return self.vintage.is_draft


def _passed(step: str, verdict: Verdict) -> None:
    warned = f", {counted(len(verdict.warnings), 'warning')}" if verdict.warnings else ""
    passed = counted(len(verdict.checks) - len(verdict.warnings), "check")
    progress.step(
        step,
        f"{verdict.gate} gate: " + (f"{passed} passed{warned}" if verdict.checks else "nothing to check"),
    )
    progress.warn(verdict.warnings)
    for check in verdict.checks:
        if check.failed:
            progress.log(
                f"Not met: {check.name}. The release's internal files have the report.", logging.WARNING
            )
    stop_if_cancelled()


def _unit_values(run: Run, ingested: Any) -> list[Any]:
    task = tasks.unit_values.with_options(task_run_name="unit values of {source.wave}")
    futures = [
        task.submit(run, *one, wait_for=[ingested]) for one in tasks.unsummarised(run, wait_for=[ingested])
    ]
    for future in futures:
        future.result()
    progress.step("Reduce", f"unit values for {counted(len(futures), 'new wave')}")
    return futures


def _estimate(run: Run, jobs: list[tasks.JobReference], aggregated: Any) -> list[Any]:
    """Every estimator is a task, and so is each block of one that has several."""
    block = tasks.estimate_block.with_options(task_run_name="{job.label}, block {part}")
    estimate = tasks.estimate.with_options(task_run_name="{job.label}")
    blocks = [
        [block.submit(run, job, part, wait_for=[aggregated]) for part in range(job.parts) if job.parts > 1]
        for job in jobs
    ]
    return [
        estimate.submit(run, job, [one.result() for one in futures], wait_for=futures or [aggregated])
        for job, futures in zip(jobs, blocks, strict=True)
    ]


def _produce(run: Run, ingested: Any, reason: str) -> Any:
    """Stage a release from the snapshots. Each task waits for those whose work it reads from the home."""
    before = _unit_values(run, ingested) if (index := run.spec().index) and index.has_transactions else []
    last = tasks.validate.submit(run, wait_for=before or [ingested])
    verdicts = [last.result()]
    _passed("Validate", verdicts[-1])

    if run.spec().impute:
        last = tasks.impute.submit(run, wait_for=[last])
        verdicts.append(last.result())
        _passed("Impute", verdicts[-1])

    weighted = tasks.weight.submit(run, wait_for=[last])
    of_weights, diagnostics = weighted.result()
    _passed("Weight", of_weights)

    aggregated = tasks.aggregate.submit(run, wait_for=[weighted])
    of_estimation, jobs = aggregated.result()
    progress.step("Aggregate", f"sums for {counted(len(jobs), 'variance estimator')}")
    estimates = _estimate(run, jobs, aggregated)
    tables = [one.result() for one in estimates]
    progress.step("Estimate", first_few(job.label for job in jobs))

    verdicts += [of_weights, of_estimation]
    protected = tasks.protect.submit(run, tables, diagnostics, verdicts, reason, wait_for=estimates)
    _passed("Protect", protected.result())
    return protected


@flow(
    name="surveymill-release",
    flow_run_name=named_by(lambda spec, given: periods.given(given["wave"], spec.survey.frequency)),
    task_runner=task_runner(None),
    on_failure=[mark_cancelled],
    persist_result=False,
    log_prints=False,
)
def release_wave(
    spec: str, wave: str, home: str, reason: str = "", reopen: bool = False, first: str | None = None
) -> Outcome:
    """Ingest, validate, impute, weight, aggregate, estimate, protect and publish one wave.

    With `first`, the release gives an index's whole series from that wave on.
    """
    if reopen and not reason.strip():
        raise UsageError("Final figures are changed only with a reason. Give one with --reason.")
    first = first and periods.given(first, load_spec(Path(spec)).survey.frequency)
    with opened_run(Path(spec), wave, Path(home), reopen, first) as run:
        last: Any = tasks.ingest(run, Path(spec).parent, first, return_state=True)
        intake = last.result()
        progress.step("Ingest", intake.summary)
        progress.warn(intake.notices, quote_data=False)
        if intake.notices:
            announce("run.warned", run.survey, run.wave, messages=intake.notices)

        # A reason on unchanged input asks for the corrections of a later edition.
        if intake.unchanged and not (reason and intake.unchanged.manifest.edition < EDITION):
            outcome = Outcome(intake.unchanged, is_new=False)
            progress.log(f"Nothing has changed since {outcome.vintage.manifest.title}.")
        else:
            last = tasks.publish(run, wait_for=[_produce(run, last, reason)], return_state=True)
            outcome = Outcome(last.result(), is_new=True)
            progress.step(
                "Publish", f"{'draft of ' * outcome.is_draft}vintage {outcome.vintage.manifest.vintage}"
            )
            if outcome.is_draft:
                announce_draft(outcome.vintage)
        dispatch(run.home, run.survey, outcome.vintage, wait_for=[last])
        show_release(outcome.vintage)
        return outcome
