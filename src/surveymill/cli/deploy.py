"""surveymill deploy and serve: put a survey on a schedule."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from surveymill.cli.common import Commands, add_dask, add_home, say
from surveymill.core.errors import InputError

if TYPE_CHECKING:
    from prefect.deployments.runner import RunnerDeployment


def register(commands: Commands) -> None:
    pooled = commands.add_parser("deploy", help="schedule a survey on a Prefect server's work pool")
    pooled.add_argument("--pool", default="surveymill", help="made if it does not exist; default: surveymill")
    pooled.set_defaults(action=deploy)
    served = commands.add_parser("serve", help="schedule a survey and run it from this process, with no pool")
    served.set_defaults(action=serve, pool=None)
    for parser in (pooled, served):
        parser.add_argument("spec", type=Path, metavar="SPEC", help="the survey's TOML file")
        add_home(parser)
        add_dask(parser)
        parser.add_argument("--cron", metavar="CRON", help="in place of schedule.cron")
        parser.add_argument("--timezone", metavar="ZONE", help="in place of schedule.timezone")
        parser.add_argument("--lag", type=int, metavar="N", help="in place of schedule.lag")


def _deployments(arguments: argparse.Namespace) -> list["RunnerDeployment"]:
    from surveymill.flows.runtime.session import require_server, stay_offline
    from surveymill.spec import load_spec
    from surveymill.spec.schedule import Schedule
    from surveymill.store.home import Home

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
