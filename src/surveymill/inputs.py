"""Where an estimation gets its tables: the files that a spec names, or data frames in their place."""

import glob
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from surveymill import periods
from surveymill.database import Database
from surveymill.errors import InputError
from surveymill.reading import Table, read_files, read_frame
from surveymill.spec import Spec

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, order=True)
class Source:
    """One input table: its role ("wave", "controls", ...), its path as the spec has it, and its wave."""

    role: str
    path: str
    wave: str

    @property
    def label(self) -> str:
        return self.path.replace("{wave}", self.wave)


class Inputs(Protocol):
    def table(self, db: Database, source: Source) -> Table:
        """Read a table, or refuse."""

    def exists(self, source: Source) -> bool: ...

    def waves(self) -> list[str]:
        """The waves that exist, oldest first. Empty if one file serves every wave."""


def wave_source(spec: Spec, wave: str) -> Source:
    return Source("wave", spec.input.waves or "", wave)


@dataclass(frozen=True)
class FileInputs:
    """The files that a spec names, relative to its folder. A frame stands in for the file of its role."""

    spec: Spec
    folder: Path
    frames: Mapping[tuple[str, str | None], "pd.DataFrame"] = field(default_factory=dict)

    def paths(self, source: Source) -> list[Path]:
        """The files of a source that exist."""
        path = self.folder / source.label
        return [path] if path.is_file() else []

    def _frame(self, source: Source) -> "pd.DataFrame | None":
        return self.frames.get((source.role, source.wave), self.frames.get((source.role, None)))

    def exists(self, source: Source) -> bool:
        return self._frame(source) is not None or bool(self.paths(source))

    def table(self, db: Database, source: Source) -> Table:
        if (frame := self._frame(source)) is not None:
            return read_frame(db, frame, f"the {source.role} data frame", self.spec.input, source.role)
        if not source.path:
            raise InputError(
                f"The spec names no {source.role} file. Set input.waves or calibration.controls."
            )
        if not (paths := self.paths(source)):
            raise InputError(f"The {source.role} file {self.folder / source.label} does not exist.")
        return read_files(db, paths, source.label, self.spec.input, source.role)

    def waves(self) -> list[str]:
        template, frequency = self.spec.input.waves or "", self.spec.survey.frequency
        found = {wave for role, wave in self.frames if role == "wave" and wave}
        if "{wave}" in template:
            whole = str(self.folder / template)
            pattern = re.escape(whole).replace(re.escape("{wave}"), "(.+)")
            names = glob.glob(glob.escape(whole).replace("{wave}", "*"))
            found |= {m[1] for name in names if (m := re.fullmatch(pattern, name))}
        return sorted(wave for wave in found if periods.is_wave(wave, frequency))
