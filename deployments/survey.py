"""The deployments of one survey, made from its spec. They name modules, so a worker needs no checkout."""

import asyncio
from datetime import datetime
from pathlib import Path
from typing import Any, cast
from zoneinfo import ZoneInfo

from prefect import Flow, get_client, serve
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker

from surveymill.core.errors import SpecError, quoted
from surveymill.flows.backfill import backfill
from surveymill.flows.embargo import publish
from surveymill.flows.runtime.session import OFFLINE
from surveymill.flows.scheduled import scheduled_release
from surveymill.spec import Spec
from surveymill.spec.schedule import Schedule


def next_runs(schedule: Schedule, count: int) -> list[datetime]:
    """As Prefect's scheduler reads the cron."""
    try:
        parsed = CronSchedule(cron=schedule.cron or "", timezone=schedule.timezone)
        return [one.astimezone(ZoneInfo(schedule.timezone)) for one in asyncio.run(parsed.get_dates(count))]
    except ValueError:
        raise SpecError(
            f"Prefect cannot run the cron schedule {quoted(schedule.cron)}. "
            '"0 7 15 * *" is 07:00 on each 15th, and "0 7 L * *" on the last day of each month.'
        ) from None


def deployments_of(
    spec: Spec, schedule: Schedule, path: Path, home: Path, dask: str | None, pool: str | None
) -> list[RunnerDeployment]:
    """The scheduled release, a backfill to start by hand, and the end of an embargo.

    None has a concurrency limit: a restart of the server would lose its lease, and crash a waiting run.
    The survey's lock keeps runs apart.
    """
    shared = {"spec": str(path.absolute()), "home": str(home.absolute()), "dask": dask}

    def deployment(flow: Flow[..., Any], parameters: dict[str, Any], **options: Any) -> RunnerDeployment:
        made = flow.to_deployment(
            spec.survey.name,
            parameters=parameters,
            tags=["surveymill"],
            entrypoint_type=EntrypointType.MODULE_PATH,
            work_pool_name=pool,
            job_variables={"env": OFFLINE} if pool else None,
            **options,
        )
        return cast(RunnerDeployment, made)

    cron = Cron(cast(str, schedule.cron), timezone=schedule.timezone)
    # The zone is a parameter too, so that it stays the cron's when the spec is edited.
    timing = {"timezone": schedule.timezone, "lag": schedule.lag}
    return [
        deployment(scheduled_release, shared | timing, schedule=cron),
        deployment(backfill, shared),
        deployment(publish, {"home": shared["home"], "survey": spec.survey.name}),
    ]


def ensure_pool(name: str) -> None:
    """Make a pool of process workers, unless one of any kind has the name."""
    with get_client(sync_client=True) as client:
        try:
            client.read_work_pool(name)
        except ObjectNotFound:
            template = ProcessWorker.get_default_base_job_template()
            client.create_work_pool(WorkPoolCreate(name=name, type="process", base_job_template=template))


def deploy(deployments: list[RunnerDeployment], pool: str) -> None:
    ensure_pool(pool)
    for deployment in deployments:
        deployment.apply()


def serve_forever(deployments: list[RunnerDeployment]) -> None:
    """The schedule stays on when this stops, so that runs missed meanwhile are made up at the next start."""
    serve(*deployments, pause_on_shutdown=False, print_starting_message=False)
