"""surveymill deploy and serve: put a survey on a schedule."""

import argparse
from typing import TYPE_CHECKING

from surveymill.cli.printing import say
from surveymill.core.errors import InputError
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
        raise InputError(
            f'{arguments.spec} has no schedule. Add [schedule] with cron = "0 7 15 * *", or give --cron.'
        )
    Home(arguments.home.absolute()).check_format()
    stay_offline()
    require_server()
    from surveymill.deployments.survey import deployments_of

    due = schedule.next_run()
    wave = schedule.wave_at(due, spec.survey.frequency)
    say(f"The next run is at {due:%Y-%m-%d %H:%M %Z}, for wave {wave}.")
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

    say(f"Serving {' and '.join(deployment.full_name for deployment in deployments)}. Ctrl-C stops it.")
    survey.serve_forever(deployments)
