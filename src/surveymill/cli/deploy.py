"""surveymill deploy and serve: put a survey on a schedule."""

import argparse
from typing import TYPE_CHECKING

from surveymill.cli.printing import say, warn
from surveymill.core.errors import SpecError, listed
from surveymill.flows.runtime.session import require_server, stay_offline
from surveymill.spec import load_spec
from surveymill.spec.schedule import Schedule
from surveymill.store.home import Home

if TYPE_CHECKING:
    from prefect.deployments.runner import RunnerDeployment


def _deployments(arguments: argparse.Namespace) -> list["RunnerDeployment"]:
    spec = load_spec(arguments.spec)
    schedule = (spec.schedule or Schedule()).with_values(
        cron=arguments.cron, timezone=arguments.timezone, lag=arguments.lag
    )
    if not schedule.cron:
        raise SpecError(
            f'{arguments.spec} has no schedule. Add [schedule] with cron = "0 7 15 * *", or give --cron.'
        )
    Home.at(arguments.home).check_format()
    stay_offline()
    from surveymill.deployments.survey import deployments_of, next_runs

    coming = next_runs(schedule, 3)
    require_server()
    for due in coming:
        say(
            f"A run is due on {due:%a %Y-%m-%d at %H:%M %Z}, for wave "
            f"{schedule.wave_at(due, spec.survey.frequency)}."
        )
    fields = schedule.cron.split()
    if len(fields) > 4 and not {"*", "?"} & {fields[2], fields[4]}:
        warn("The cron gives days of the month and of the week. Prefect runs on each day that fits either.")
    return deployments_of(spec, schedule, arguments.spec, arguments.home, arguments.dask, arguments.pool)


def deploy(arguments: argparse.Namespace) -> None:
    deployments = _deployments(arguments)
    from surveymill.deployments import survey

    survey.deploy(deployments, arguments.pool)
    for deployment in deployments:
        print(f"Deployed {deployment.full_name}")
    say(f'Start a worker where the files are: prefect worker start --pool "{arguments.pool}"')


def serve(arguments: argparse.Namespace) -> None:
    deployments = _deployments(arguments)
    from surveymill.deployments import survey

    say(f"Serving {listed([one.full_name for one in deployments])}. Ctrl-C stops it.")
    survey.serve_forever(deployments)
