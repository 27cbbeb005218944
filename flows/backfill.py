"""Release a span of waves in order."""

from pathlib import Path

from prefect import flow

from surveymill import periods
from surveymill.errors import InputError
from surveymill.flows import progress
from surveymill.flows.release import Outcome, release_wave
from surveymill.flows.session import task_runner
from surveymill.inputs import FileInputs, wave_source
from surveymill.spec import load_spec
from surveymill.store.finality import final_waves
from surveymill.store.home import Home
from surveymill.store.vintages import newest_of, released


@flow(name="surveymill-backfill", persist_result=False, log_prints=False)
def backfill(
    spec: str, home: str, first: str, last: str, reason: str = "", dask: str | None = None
) -> list[Outcome]:
    """Stop at the first wave that is refused. A wave that is done adds nothing, so a second try resumes."""
    parsed, place = load_spec(Path(spec)), Home.created(home)
    name, frequency = parsed.survey.name, parsed.survey.frequency
    waves = periods.span(first, last, frequency)
    if not waves:
        raise InputError(f"Wave {first} is after {last}. Give the earlier one with --from.")
    files = FileInputs(parsed, Path(spec).parent)
    release = release_wave.with_options(task_runner=task_runner(dask))
    outcomes = []
    for wave in waves:
        vintages = released(place, name)
        done, has_file = newest_of(vintages, wave), files.exists(wave_source(parsed, wave))
        if done and (wave in final_waves(vintages) or not has_file):
            progress.say(
                f"{name}, wave {wave}: released already, and {'final' if has_file else 'its file is gone'}"
            )
            outcomes.append(Outcome(done, is_new=False))
        elif wave in final_waves(vintages):
            progress.say(f"{name}, wave {wave}: final already, in the release of a later wave")
        elif not has_file and not parsed.index and wave not in (waves[0], waves[-1]):
            progress.warn(
                [f"Wave {wave} has no file, so it is skipped."]
            )  # Not every survey is held every period.
        else:
            outcomes.append(release(spec, wave, home, reason))
    return outcomes
