"""Run the production flows from this process, as the command line and the Python interface do.

Importing this imports no Prefect, and what can be refused at once is, before a server is started.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from surveymill.core import periods
from surveymill.flows.runtime.session import prefect_session, task_runner
from surveymill.spec import load_spec
from surveymill.store.faults import storage_faults
from surveymill.store.home import Home
from surveymill.tasks.guard import plain_errors
from surveymill.tasks.progress import listening

if TYPE_CHECKING:
    from surveymill.flows.release import Outcome


@contextmanager
def production(say: Callable[[str], None]) -> Iterator[None]:
    """One Prefect session for any number of runs."""
    with storage_faults(), prefect_session("surveymill.flows.release"), listening(say), plain_errors():
        yield


def _checked(spec: Path, home: Path, *waves: str) -> list[str]:
    frequency = load_spec(spec).survey.frequency
    Home.at(home).check_format()
    return [periods.given(wave, frequency) for wave in waves]


def run_wave(
    spec: Path,
    wave: str,
    home: Path,
    say: Callable[[str], None],
    *,
    reason: str = "",
    reopen: bool = False,
    first: str | None = None,
    dask: str | None = None,
) -> "Outcome":
    wave, _ = _checked(spec, home, wave, first or wave)
    with production(say):
        from surveymill.flows.release import release_wave

        release = release_wave.with_options(task_runner=task_runner(dask))
        return release(str(spec.absolute()), wave, str(home.absolute()), reason, reopen, first)


def run_waves(
    spec: Path,
    first: str,
    last: str,
    home: Path,
    say: Callable[[str], None],
    *,
    reason: str = "",
    dask: str | None = None,
) -> list["Outcome"]:
    first, last = _checked(spec, home, first, last)
    with production(say):
        from surveymill.flows.backfill import backfill

        return backfill(str(spec.absolute()), str(home.absolute()), first, last, reason, dask)
