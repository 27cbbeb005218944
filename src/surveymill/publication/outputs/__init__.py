"""The public files of a release."""

from pathlib import Path

from surveymill.publication.release import Release


def write_release(release: Release, folder: Path) -> None:
    """Write every public file into a folder that exists."""
    from surveymill.publication.outputs.bulletin import write_bulletin
    from surveymill.publication.outputs.flat import write_estimates, write_parquet, write_revisions
    from surveymill.publication.outputs.sdmx import write_sdmx
    from surveymill.publication.outputs.workbook import write_workbook

    write_estimates(release, folder / "estimates.csv")
    write_parquet(release, folder / "estimates.parquet")
    write_revisions(release, folder / "revisions.csv")
    write_sdmx(release, folder)
    write_workbook(release, folder / "estimates.xlsx")
    write_bulletin(release, folder / "bulletin.html")
