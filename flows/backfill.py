"""Release a span of waves in order."""

from pathlib import Path
from typing import Any

from prefect import flow

from surveymill.core.progress import tracked
from surveymill.flows.naming import named_by
from surveymill.flows.release import Outcome, release_wave
from surveymill.flows.runtime.session import task_runner
from surveymill.spec import Spec, load_spec
from surveymill.tasks import progress
from surveymill.tasks.backlog import backlog
from surveymill.tasks.runs import announcing_failure, reporting


def _span(_spec: Spec, given: dict[str, Any]) -> str:
    return f"backfill, {given['first'] or 'first'} to {given['last'] or 'last'}"


@flow(name="surveymill-backfill", flow_run_name=named_by(_span), persist_result=False, log_prints=False)
def backfill(
    spec: str,
    home: str,
    first: str | None = None,
    last: str | None = None,
    reason: str = "",
    dask: str | None = None,
) -> list[Outcome]:
    """Run the waves from `first` to `last`, by default all that have a file, and stop at one that is refused.

    A wave that is done adds nothing, so a second try resumes where the first stopped.
    """
    survey = load_spec(Path(spec)).survey.name
    with announcing_failure(survey, first or ""), reporting(Path(home), survey, "backfill"):
        release = release_wave.with_options(task_runner=task_runner(dask))
        planned: Any = backlog(Path(spec), Path(home), first, last, return_state=True)
        waves = planned.result()
    outcomes, before = [], planned
    for wave, skipped_because in tracked("Waves", waves.items()):
        if skipped_because:
            progress.tell(f"Wave {wave} is skipped: {skipped_because}.")
        else:
            before = release(spec, wave, home, reason, wait_for=[before], return_state=True)
            outcomes.append(before.result())
    return outcomes
