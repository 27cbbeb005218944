"""The beginning and the end of a run: its lock and scratch folder, and what a failure leaves behind."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from surveymill.core import periods
from surveymill.core.errors import InputError, TransientError, UsageError
from surveymill.expectations import checkpoints
from surveymill.expectations.gates import Blocked
from surveymill.spec import load_spec
from surveymill.store.access import ensure_key, openness
from surveymill.store.commit import recover
from surveymill.store.faults import storage_faults
from surveymill.store.files import make_folder, move
from surveymill.store.home import Home
from surveymill.store.outbox import Outbox
from surveymill.store.rebasing import first_wave
from surveymill.store.run import Run
from surveymill.store.vintages import EXPECTATIONS, released
from surveymill.tasks.cluster import cluster_faults
from surveymill.tasks.events import announce, announce_releases
from surveymill.tasks.guard import SealedError
from surveymill.tasks.notices import show_checks
from surveymill.tasks.progress import say, tell, warn


def _leave_report(
    home: Home, survey: str, wave: str, error: SealedError, gathered: Path | None = None
) -> None:
    """`gathered` is the folder of what the gates have found."""
    folder = home.reports / survey / wave / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    with suppress(OSError):  # On a full disk the words must still reach the terminal.
        if gathered and gathered.exists():
            checkpoints.write_data_docs(gathered / EXPECTATIONS)
            move(gathered, folder)
        make_folder(folder)
        (folder / "message.txt").write_text(error.words + "\n", encoding="utf-8")
        home.share(folder)
        ending = f"Nothing was published. The report is in {folder}"
        error.words, error.args = f"{error.words}\n\n{ending}", (f"{error} {ending}",)


@contextmanager
def reporting(home: Path, survey: str, wave: str) -> Iterator[None]:
    """Around a task that comes before a run: keep the words that Prefect may not have."""
    try:
        yield
    except SealedError as error:
        if not error.refusal or error.refusal.quotes_data:
            _leave_report(Home.created(home), survey, wave, error)
        raise


def show_failure(survey: str, wave: str, error: Exception) -> None:
    if isinstance(error, SealedError) and isinstance(error.refusal, Blocked):
        show_checks(survey, wave, error.refusal.checks)


def _cause(error: Exception) -> dict[str, str]:
    refusal = error.refusal if isinstance(error, SealedError) else error
    if not isinstance(refusal, InputError):
        return {"cause": "fault", "code": "fault"}
    cause = refusal.code if refusal.code in ("overdue", "damaged", "cancelled") else "refused"
    return {"cause": "passing" if isinstance(refusal, TransientError) else cause, "code": refusal.code}


@contextmanager
def announcing_failure(survey: str, wave: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        show_failure(survey, wave, error)
        announce("run.failed", survey, wave, message=str(error), **_cause(error))
        raise


@contextmanager
def opened_run(spec: Path, wave: str, home: Path, reopen: bool, first: str | None = None) -> Iterator[Run]:
    parsed = load_spec(spec)
    survey = parsed.survey
    if first and not parsed.index:
        raise UsageError("Only an index has a back series. For a survey, use `surveymill backfill`.")
    wave = periods.given(wave, survey.frequency)
    with announcing_failure(survey.name, wave), storage_faults(), cluster_faults():
        place = Home.created(home)
        with place.working_on(survey.name, tell) as scratch:
            recover(place)
            ensure_key(place)
            warn(openness(place), quote_data=False)
            Outbox(place, survey.name).open(parsed, spec.parent)
            announce_releases(place, survey.name)
            first = first_wave(parsed, wave, released(place, survey.name), first)
            run = Run(place, survey.name, wave, scratch, reopen, first)
            run.begin(spec)
            say(f"{survey.name}, wave {wave}")
            try:
                yield run
            except SealedError as error:
                _leave_report(place, survey.name, wave, error, run.report)
                raise
