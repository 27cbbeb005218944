"""The flow that a schedule starts: work out the wave, wait for it, and release it."""

import math
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from surveymill.core import periods
from surveymill.flows.naming import named_by
from surveymill.flows.release import Outcome, release_wave
from surveymill.flows.runtime.session import task_runner
from surveymill.spec import Spec, load_spec
from surveymill.spec.schedule import Schedule
from surveymill.tasks.arrival import NotArrivedError, OverdueError, await_wave
from surveymill.tasks.events import announce
from surveymill.tasks.guard import is_transient
from surveymill.tasks.notices import show_release
from surveymill.tasks.runs import announcing_failure, reporting, show_failure


def _until(deadline: datetime, schedule: Schedule) -> dict[str, Any]:
    """Task options that retry a passing fault up to a deadline. A run that starts after it has one try."""
    seconds, left = 60 * schedule.poll_minutes, (deadline - datetime.now(UTC)).total_seconds()

    def in_time(*attempt: Any) -> bool:
        return is_transient(*attempt) and datetime.now(UTC) < deadline

    return {
        "retries": max(math.ceil(left / seconds), 0),
        "retry_delay_seconds": seconds,
        "retry_condition_fn": in_time,
    }


@task(name="release", cache_policy=NO_CACHE, persist_result=False)
def _release(survey: str, spec: str, wave: str, home: str, dask: str | None) -> Outcome:
    with announcing_failure(survey, wave):
        runner = task_runner(dask)
    return release_wave.with_options(task_runner=runner)(spec, wave, home)


def _due(spec: Spec, given: dict[str, Any]) -> tuple[Schedule, str]:
    """The schedule, and the wave of this run."""
    schedule = (spec.schedule or Schedule()).with_values(timezone=given["timezone"], lag=given["lag"])
    if given["wave"]:
        return schedule, periods.given(given["wave"], spec.survey.frequency)
    return schedule, schedule.wave_at(flow_run.scheduled_start_time, spec.survey.frequency)


@flow(
    name="surveymill-scheduled",
    flow_run_name=named_by(lambda *run: f"{_due(*run)[1]}, scheduled"),
    persist_result=False,
    log_prints=False,
)
def scheduled_release(
    spec: str,
    home: str,
    wave: str | None = None,
    timezone: str | None = None,
    lag: int | None = None,
    dask: str | None = None,
) -> Outcome:
    """Release the wave that was due when this run was scheduled, however late it starts.

    `wave` names another instead. `timezone` and `lag` replace those of the spec's [schedule].
    """
    parsed = load_spec(Path(spec))
    survey = parsed.survey
    with announcing_failure(survey.name, wave or ""):
        schedule, wave = _due(parsed, {"wave": wave, "timezone": timezone, "lag": lag})
    deadline = flow_run.scheduled_start_time + timedelta(hours=schedule.wait_hours)
    with announcing_failure(survey.name, wave), reporting(Path(home), survey.name, wave):
        try:
            waiting = await_wave.with_options(**_until(deadline, schedule))
            arrived: Any = waiting(Path(spec), wave, Path(home), return_state=True)
            arrived.result()
        except NotArrivedError as error:
            announce("wave.overdue", survey.name, wave, deadline=deadline.isoformat())
            raise OverdueError(
                f"{error} The deadline has passed. Run the deployment with this wave once it is in."
            ) from None
    try:
        release = _release.with_options(**_until(deadline, schedule))
        outcome = release(survey.name, spec, wave, home, dask, wait_for=[arrived])
    except Exception as error:
        show_failure(survey.name, wave, error)
        raise
    show_release(outcome.vintage)
    return outcome
