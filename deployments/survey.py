"""The deployments of one survey, made from its spec. They name modules, so a worker needs no checkout."""

from pathlib import Path
from typing import Any, cast

from prefect import Flow, serve
from prefect.client.orchestration import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker

from surveymill.flows.backfill import backfill
from surveymill.flows.runtime.session import OFFLINE
from surveymill.flows.scheduled import scheduled_release
from surveymill.spec import Spec
from surveymill.spec.schedule import Schedule


def deployments_of(
    spec: Spec, schedule: Schedule, path: Path, home: Path, dask: str | None, pool: str | None
) -> list[RunnerDeployment]:
    """The scheduled release, and a backfill to start by hand."""
    shared = {"spec": str(path.absolute()), "home": str(home.absolute()), "dask": dask}

    def deployment(flow: Flow[..., Any], parameters: dict[str, Any], **options: Any) -> RunnerDeployment:
        return RunnerDeployment.from_flow(
            flow,
            name=spec.survey.name,
            parameters=shared | parameters,
            tags=["surveymill"],
            concurrency_limit=1,
            entrypoint_type=EntrypointType.MODULE_PATH,
            work_pool_name=pool,
            job_variables={"env": OFFLINE} if pool else None,
            **options,
        )

    cron = Cron(cast(str, schedule.cron), timezone=schedule.timezone)
    # The zone is a parameter too, so that it stays the cron's when the spec is edited.
    timing = {"timezone": schedule.timezone, "lag": schedule.lag}
    return [deployment(scheduled_release, timing, schedule=cron), deployment(backfill, {})]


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
