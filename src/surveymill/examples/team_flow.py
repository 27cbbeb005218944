"""A team's own flow around a release. Copy it, and put your steps in place of these two."""

import shutil
from pathlib import Path

from prefect import flow, task

from surveymill.flows.release import release_wave


@task
def collect(inbox: Path, waves: Path, wave: str) -> None:
    """Rename the file into place, so that no run can read a part of it."""
    waves.mkdir(exist_ok=True)
    Path(shutil.copyfile(inbox / f"{wave}.csv", waves / ".incoming")).replace(waves / f"{wave}.csv")


@task
def update_website(release: Path, website: Path) -> None:
    shutil.copytree(release, website, copy_function=shutil.copyfile, dirs_exist_ok=True)


@flow
def monthly_round(spec: str, wave: str, home: str, inbox: str, website: str) -> None:
    collect(Path(inbox), Path(spec).parent / "waves", wave)
    outcome = release_wave(spec, wave, home)
    if not outcome.is_draft:
        update_website(outcome.folder, Path(website))
