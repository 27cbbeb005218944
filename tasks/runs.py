"""The beginning and the end of a run: its lock and scratch folder, and what a failure leaves behind."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from surveymill.core import periods
from surveymill.core.errors import InputError
from surveymill.expectations.gates import Blocked
from surveymill.spec import load_spec
from surveymill.store.access import ensure_key, openness
from surveymill.store.commit import recover
from surveymill.store.faults import TransientError, storage_faults
from surveymill.store.files import move
from surveymill.store.home import Home
from surveymill.store.rebasing import first_wave
from surveymill.store.run import Run
from surveymill.store.vintages import released
from surveymill.tasks.cluster import cluster_faults
from surveymill.tasks.guard import SealedError
from surveymill.tasks.notices import announce, show_checks
from surveymill.tasks.progress import say, warn


def _leave_report(run: Run, error: SealedError) -> None:
    folder = run.home.reports / run.survey / run.wave / f"{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    with suppress(OSError):  # On a full disk the words must still reach the terminal.
        run.report.mkdir(exist_ok=True)
        (run.report / "message.txt").write_text(error.words + "\n", encoding="utf-8")
        move(run.report, folder)
        ending = f"Nothing was published. The report is in {folder}"
        error.words, error.args = f"{error.words}\n\n{ending}", (f"{error} {ending}",)


def show_failure(survey: str, wave: str, error: Exception) -> None:
    if isinstance(error, SealedError) and isinstance(error.refusal, Blocked):
        show_checks(survey, wave, error.refusal.checks)


def _cause(error: Exception) -> str:
    if isinstance(error, TransientError):
        return "passing"
    return (
        "refused"
        if isinstance(error.refusal if isinstance(error, SealedError) else error, InputError)
        else "fault"
    )


@contextmanager
def announcing_failure(survey: str, wave: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        show_failure(survey, wave, error)
        announce("run.failed", survey, wave, cause=_cause(error), message=str(error))
        raise


@contextmanager
def opened_run(spec: Path, wave: str, home: Path, reopen: bool, first: str | None = None) -> Iterator[Run]:
    parsed = load_spec(spec)
    survey = parsed.survey
    if first and not parsed.index:
        raise InputError("Only an index has a back series. For a survey, use `surveymill backfill`.")
    wave = periods.canonical(wave, survey.frequency)
    with announcing_failure(survey.name, wave), storage_faults(), cluster_faults():
        place = Home.created(home)
        with place.working_on(survey.name, say) as scratch:
            recover(place)
            ensure_key(place)
            warn(openness(place))
            first = first_wave(parsed, wave, released(place, survey.name), first)
            run = Run(place, survey.name, wave, scratch, reopen, first)
            run.begin(spec)
            say(f"{survey.name}, wave {wave}")
            try:
                yield run
            except SealedError as error:
                _leave_report(run, error)
                raise
