"""A reference to one run of one wave. It is all that tasks pass on: the rest is in the home's files."""

from dataclasses import dataclass
from pathlib import Path

from surveymill.core.errors import InputError
from surveymill.core.stages import Scope
from surveymill.spec import Spec, load_spec
from surveymill.store.files import make_folder
from surveymill.store.home import Home
from surveymill.store.manifest import Ingested
from surveymill.store.snapshots import SnapshotInputs
from surveymill.store.vintages import SPEC, StagedRelease, Vintage, released


@dataclass(frozen=True)
class Run:
    home: Home
    survey: str
    wave: str
    scratch: Path
    reopen: bool = False  # whether it may change an index's final figures
    first_wave: str | None = None  # see `Manifest.first_wave`

    @property
    def scope(self) -> Scope:
        return Scope(first=self.first_wave)

    @property
    def staged(self) -> StagedRelease:
        return StagedRelease(self.scratch / "staged")

    @property
    def report(self) -> Path:
        """What its gates find. This goes to reports/ if the run fails, and stays with the vintage if not."""
        return self.scratch / "report"

    def begin(self, spec: Path) -> None:
        """Keep a copy of the spec, which every step reads, so that an edit cannot reach a run under way."""
        for folder in (self.staged.internal, self.staged.snapshots):
            make_folder(folder)
        (self.staged.internal / SPEC).write_bytes(spec.read_bytes())

    def spec(self) -> Spec:
        if not self.scratch.exists():
            raise InputError(
                f"A worker cannot see the home folder {self.home.root}. "
                "Put it on storage that every Dask worker mounts at the same path."
            )
        return load_spec(self.staged.internal / SPEC)

    def earlier_releases(self) -> list[Vintage]:
        return released(self.home, self.survey)

    def keep(self, ingested: Ingested) -> None:
        (self.scratch / "ingested.json").write_bytes(ingested.model_dump_json().encode())

    def inputs(self) -> SnapshotInputs:
        ingested = Ingested.model_validate_json((self.scratch / "ingested.json").read_bytes())
        return SnapshotInputs(ingested, (self.home.snapshots, self.staged.snapshots))
