"""Have a worker end an embargo."""

from datetime import datetime
from pathlib import Path

from prefect import get_client
from prefect.exceptions import ObjectNotFound
from prefect.states import Scheduled

from surveymill.flows.embargo import publish


def schedule_publication(home: Path, survey: str, moment: datetime) -> bool:
    """False if the survey is not deployed with this home."""
    with get_client(sync_client=True) as client:
        try:
            deployment = client.read_deployment_by_name(f"{publish.name}/{survey}")
        except ObjectNotFound:
            return False
        if is_ours := Path(deployment.parameters["home"]).resolve() == home.resolve():
            client.create_flow_run_from_deployment(deployment.id, state=Scheduled(scheduled_time=moment))
    return is_ours
