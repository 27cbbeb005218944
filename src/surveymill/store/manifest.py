"""manifest.json: all that is needed to prove a release. It is public, so it holds no respondent's data."""

import json
import platform
from datetime import datetime
from functools import lru_cache
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from surveymill.core import VERSION
from surveymill.core.errors import DamageError
from surveymill.inputs.sources import Source
from surveymill.store.files import file_hash, files_under, value_hash
from surveymill.store.home import FORMAT, refuse_newer_format

MANIFEST = "manifest.json"
_PACKAGES = ("duckdb", "great-expectations", "numpy", "pandas", "prefect", "pyarrow", "scipy")


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class Snapshot(Record):
    """One input table, as it was read."""

    source: Source
    sha256: str  # of the Parquet file, which it also names
    rows: int
    files: dict[str, str]  # the hash of each source file
    reading: str  # the hash of the settings that they were read with
    detected: dict[str, Any]

    @property
    def file_name(self) -> str:
        return f"{self.sha256}.parquet"


class Ingested(Record):
    """The input of a release, with the answers that ingest gave about which files and waves exist."""

    snapshots: list[Snapshot]
    present: list[Source]
    absent: list[Source]
    waves: list[str]


class CheckResult(Record):
    gate: str
    name: str
    blocking: bool
    failed: int  # how many rows break the rule

    @property
    def outcome(self) -> str:
        return "passed" if not self.failed else "failed" if self.blocking else "warning"


class Approval(Record):
    by: str
    at: datetime
    embargo: datetime | None = None  # the moment until which it was held, in the zone that it was given in
    lifted_at: datetime | None = None  # when it was then released


class Manifest(Record):
    format: int = FORMAT
    edition: int = 1  # of the rules that made its figures and flags
    survey: str
    wave: str
    vintage: int
    reason: str
    created_at: datetime
    approval: Approval | None = None
    sequence: int = 0  # its place among the home's releases, from 1; 0 for a draft
    previous: str | None = None  # the hash of the manifest before it in that order
    purge: str | None = None  # the hash of the last record of a purge before it
    key_id: str | None = None  # names the key of its confidential hashes: see keys.py
    basis: int  # the sequence of the survey's last release when this one was computed
    final_waves: list[str]  # the waves whose index figures it publishes as final
    reopened: bool  # whether it was allowed to change final figures
    first_wave: str | None = None  # from which it gives the whole series of its index, final waves too
    fingerprint: str  # of the spec's content and the snapshots: a rerun with the same one adds nothing
    spec_sha256: str
    inputs: Ingested
    seeds: dict[str, int]
    checks: list[CheckResult]
    flow_run_id: str | None
    packages: dict[str, str]
    sql: dict[str, str]
    outputs: dict[str, str]
    internal: dict[str, str]

    @property
    def released_at(self) -> datetime:
        return (self.approval.lifted_at or self.approval.at) if self.approval else self.created_at

    @property
    def place(self) -> Path:
        """Its folder, under releases/ and under internal/."""
        return Path(self.survey, self.wave, f"v{self.vintage}")

    @property
    def title(self) -> str:
        return f"{self.survey} {self.wave} v{self.vintage}"


def write_manifest(manifest: Manifest, folder: Path) -> None:
    path = folder / MANIFEST
    path.unlink(missing_ok=True)  # A draft's is read-only.
    path.write_bytes(manifest.model_dump_json(indent=1).encode() + b"\n")


@lru_cache(maxsize=2048)  # Each step of a run looks at every earlier release.
def _parsed(content: bytes, path: Path) -> Manifest:
    refuse_newer_format(json.loads(content)["format"], path)
    return Manifest.model_validate_json(content)


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        return _parsed(path.read_bytes(), path)
    except (OSError, ValueError, KeyError, TypeError, ValidationError):
        raise DamageError(f"{path} is missing or damaged. Restore it from a backup of the home.") from None


def package_versions() -> dict[str, str]:
    versions = {name: metadata.version(name) for name in _PACKAGES}
    return {"surveymill": VERSION, "python": platform.python_version()} | versions


def sql_hashes() -> dict[str, str]:
    """One hash for the queries of each stage."""
    stages: dict[str, dict[str, str]] = {}
    for name, path in files_under(Path(str(resources.files("surveymill.sql")))).items():
        if path.suffix == ".sql":
            stages.setdefault(name.partition("/")[0], {})[name] = file_hash(path)
    return {stage: value_hash(hashes) for stage, hashes in stages.items()}
