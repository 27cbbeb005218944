"""Decide which waves a backfill runs."""

from pathlib import Path

from surveymill.core import periods
from surveymill.core.errors import UsageError
from surveymill.inputs.sources import FileInputs, wave_source
from surveymill.spec import load_spec
from surveymill.store.finality import final_waves
from surveymill.store.home import Home
from surveymill.store.vintages import newest_of, released
from surveymill.tasks.base import release_task


@release_task
def backlog(spec: Path, home: Path, first: str | None, last: str | None) -> dict[str, str | None]:
    """Each wave of the span, with the reason to skip it if there is one."""
    parsed = load_spec(spec)
    files, vintages = FileInputs(parsed, spec.parent), released(Home.created(home), parsed.survey.name)
    found = [wave for wave in files.waves() if not parsed.index or wave >= parsed.index.base]
    first, last = (one and periods.given(one, parsed.survey.frequency) for one in (first, last))
    first, last = first or min(found, default=None), last or max(found, default=None)
    if not first or not last:
        raise UsageError("No wave has a file of its own. Give the first and the last wave.")
    waves = periods.span(first, last, parsed.survey.frequency)
    if not waves:
        raise UsageError(f"Wave {first} is after {last}. Give the earlier one first.")
    final = final_waves(vintages)

    def reason_to_skip(wave: str) -> str | None:
        if wave in final:
            return "its figures are final"
        if files.exists(wave_source(parsed, wave)):
            return None
        if newest_of(vintages, wave):
            return "it is released, and its file is gone"
        # An index needs every period, but not every survey is held in each.
        return None if parsed.index or wave in (waves[0], waves[-1]) else "it has no file"

    return {wave: reason_to_skip(wave) for wave in waves}
