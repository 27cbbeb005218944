"""The public files of a release."""

from pathlib import Path

from surveymill.publication.release import Release


def write_release(release: Release, folder: Path) -> None:
    """Write every public file into a folder that exists."""
    from surveymill.outputs.flat import write_flat_files

    write_flat_files(release, folder)
