"""surveymill approve and publish: from a draft to a release, and on to those who wait for it."""

import argparse
import os
from datetime import datetime

from surveymill.cli.audit import chosen
from surveymill.cli.printing import say, shown, warn
from surveymill.core.errors import InputError
from surveymill.flows.runtime.session import prefect_session
from surveymill.store import approval
from surveymill.store.commit import recover
from surveymill.store.delivery import deliver
from surveymill.store.faults import storage_faults
from surveymill.store.home import Home
from surveymill.store.vintages import Vintage


def _released(vintage: Vintage) -> None:
    print(f"Released {vintage.manifest.title} in {shown(vintage.public)}", flush=True)


def _dispatch(home: Home, survey: str) -> None:
    """Without a server, the event stays owed until the survey's next run."""
    if os.environ.get("PREFECT_API_URL"):
        try:
            with prefect_session():
                from surveymill.tasks.events import announce_releases

                announce_releases(home, survey)
        except InputError as error:
            warn(f"Prefect has not been told of the release yet. {error}")
    deliver(home, survey, None, say)


def _schedule(home: Home, survey: str, moment: datetime) -> bool:
    try:
        with prefect_session():
            from surveymill.deployments.embargo import schedule_publication

            return schedule_publication(home.root, survey, moment)
    except InputError as error:
        warn(str(error))
        return False


def approve(arguments: argparse.Namespace) -> None:
    home, survey, wave = chosen(arguments)
    embargo = arguments.embargo
    with storage_faults():
        vintage = approval.approve(Home.created(home.root), survey, wave or "", arguments.by, say, embargo)
        if not embargo:
            _released(vintage)
            with home.working_on(survey, say):
                _dispatch(home, survey)
            return
    print(f"Approved {vintage.manifest.title}. It is under embargo until {embargo.isoformat()}.")
    if os.environ.get("PREFECT_API_URL") and _schedule(home, survey, embargo):
        say("A run of surveymill-publish is scheduled for then.")
    else:
        warn("No deployment will release it. Run `surveymill publish` then, or now with --wait.")


def publish(arguments: argparse.Namespace) -> None:
    home, survey, _ = chosen(arguments)
    with storage_faults():
        if arguments.wait:
            approval.await_embargo(home, survey, say)
        with Home.created(home.root).working_on(survey, say) as scratch:
            recover(home)
            for vintage in approval.lift_embargoes(home, survey, scratch):
                _released(vintage)
            _dispatch(home, survey)
    for wave, moment in approval.embargoes(home, survey).items():
        say(f"Wave {wave} stays under embargo until {moment.isoformat()}.")
