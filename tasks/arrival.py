"""Wait for a wave's files."""

import time
from contextlib import closing
from pathlib import Path

from surveymill.core.errors import InputError, TransientError, first_few
from surveymill.inputs.sources import FileInputs, wave_source
from surveymill.spec import load_spec
from surveymill.store.home import Home
from surveymill.store.sources import ArchivedInputs
from surveymill.store.vintages import released
from surveymill.tasks.base import release_task

SETTLE_SECONDS = 2.0


class NotArrivedError(TransientError):
    pass


class OverdueError(InputError):
    code, quotes_data = "overdue", False


def _let_settle() -> None:
    time.sleep(SETTLE_SECONDS)


@release_task
def await_wave(spec: Path, wave: str, home: Path) -> None:
    """Fail, to be tried again, until every file that the wave needs is there and has stopped growing."""
    parsed, place = load_spec(spec), Home.created(home)
    with closing(FileInputs(parsed, spec.parent)) as files:
        _check_arrival(ArchivedInputs(files, place, wave, released(place, parsed.survey.name)))


def _check_arrival(inputs: ArchivedInputs) -> None:
    files, wave = inputs.files, inputs.wave
    own = wave_source(files.spec, wave)
    sources = inputs.needed() if inputs.exists(own) else [own]
    if missing := [source.label for source in sources if not inputs.exists(source)]:
        raise NotArrivedError(f"Wave {wave} is waiting for {first_few(dict.fromkeys(missing))}.")
    before = files.stamps(sources)
    _let_settle()
    if files.stamps(sources) != before:
        raise NotArrivedError(f"The files of wave {wave} are still being written.")
