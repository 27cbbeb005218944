"""Release a span of waves in order."""

from pathlib import Path

from prefect import flow

from surveymill.flows.release import Outcome, release_wave
from surveymill.flows.runtime.session import task_runner
from surveymill.tasks import progress
from surveymill.tasks.backlog import backlog


@flow(name="surveymill-backfill", persist_result=False, log_prints=False)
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
    release = release_wave.with_options(task_runner=task_runner(dask))
    outcomes = []
    for wave, skipped_because in backlog(Path(spec), Path(home), first, last).items():
        if skipped_because:
            progress.say(f"Wave {wave} is skipped: {skipped_because}.")
        else:
            outcomes.append(release(spec, wave, home, reason))
    return outcomes
