"""The tasks that follow a commit, and the one that makes a commit at the end of an embargo."""

from pathlib import Path

from surveymill.store.approval import lift_embargoes
from surveymill.store.commit import recover
from surveymill.store.delivery import deliver
from surveymill.store.home import Home
from surveymill.store.vintages import Vintage
from surveymill.tasks.base import release_task
from surveymill.tasks.events import announce_releases
from surveymill.tasks.progress import tell


@release_task
def dispatch(home: Home, survey: str, vintage: Vintage | None = None) -> None:
    """Tell Prefect of the releases, and copy them onward. The caller holds the survey's lock."""
    try:
        announce_releases(home, survey)
    finally:
        deliver(home, survey, vintage, tell)


@release_task
def lift(home: Home, survey: str, scratch: Path) -> list[Vintage]:
    recover(home)
    return list(lift_embargoes(home, survey, scratch))
