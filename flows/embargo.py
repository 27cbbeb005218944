"""The flow that ends an embargo. `surveymill approve` schedules a run of it for the stated moment."""

from datetime import timedelta

from prefect import flow

from surveymill.store.approval import await_embargo
from surveymill.store.home import Home
from surveymill.tasks.dispatch import dispatch, lift
from surveymill.tasks.notices import show_release
from surveymill.tasks.progress import tell

_EARLY = timedelta(minutes=5)  # A worker takes a run before it is due, and two clocks may differ.


@flow(name="surveymill-publish", flow_run_name="{survey} publish", persist_result=False, log_prints=False)
def publish(home: str, survey: str) -> None:
    """Release the approved drafts whose moment has come, and send the events and copies that are owed."""
    place = Home.existing(home)
    await_embargo(place, survey, tell, _EARLY)
    with place.working_on(survey, tell) as scratch:
        lifted = lift.submit(place, survey, scratch)
        for vintage in lifted.result():
            tell(f"Released {vintage.manifest.title}")
            show_release(vintage)
        dispatch(place, survey, wait_for=[lifted])
