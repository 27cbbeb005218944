"""Wait for a wave's files."""

import time
from pathlib import Path

from surveymill.core.errors import first_few
from surveymill.inputs.sources import FileInputs, wave_source
from surveymill.spec import load_spec
from surveymill.store.faults import TransientError
from surveymill.store.home import Home
from surveymill.store.ingest import file_stamps
from surveymill.store.sources import ArchivedInputs
from surveymill.store.vintages import released
from surveymill.tasks.base import release_task

SETTLE_SECONDS = 2.0


class NotArrivedError(TransientError):
    pass


def _let_settle() -> None:
    time.sleep(SETTLE_SECONDS)


@release_task
def await_wave(spec: Path, wave: str, home: Path) -> None:
    """Fail, to be tried again, until every file that the wave needs is there and has stopped growing."""
    parsed, place = load_spec(spec), Home.created(home)
    files = FileInputs(parsed, spec.parent)
    inputs = ArchivedInputs(files, place, wave, released(place, parsed.survey.name))
    own = wave_source(parsed, wave)
    sources = inputs.needed() if inputs.exists(own) else [own]
    if missing := [source.label for source in sources if not inputs.exists(source)]:
        raise NotArrivedError(f"Wave {wave} is waiting for {first_few(dict.fromkeys(missing))}.")
    before = file_stamps(files, sources)
    _let_settle()
    if file_stamps(files, sources) != before:
        raise NotArrivedError(f"The files of wave {wave} are still being written.")
