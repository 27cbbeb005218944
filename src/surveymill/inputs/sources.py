"""Where an estimation gets its tables: the files that a spec names, or data frames in their place."""

import shutil
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Protocol
from weakref import WeakKeyDictionary

from surveymill.core.columns import Table
from surveymill.core.database import Database
from surveymill.core.errors import InputError, MissingError, first_few
from surveymill.core.scratch import scratch_folder
from surveymill.core.threads import side_by_side
from surveymill.inputs.addresses import is_address
from surveymill.inputs.files import read_files, read_frame, read_text
from surveymill.inputs.locations import LocalFiles, Location
from surveymill.inputs.remote import RemoteFiles
from surveymill.inputs.request import Request
from surveymill.inputs.waves import column_of, columns_of_waves, no_rows_of, rows_of, spellings_of_waves
from surveymill.spec import Spec
from surveymill.spec.input import FILES_OF_WAVES, TEXT_ROLES

# A file that holds every wave is read once for each database.
_whole_files: WeakKeyDictionary[Database, dict[tuple[object, ...], tuple[Table, dict[str, list[str]]]]] = (
    WeakKeyDictionary()
)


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
        """The waves that exist, oldest first. Empty if one table serves every wave."""


def wave_source(spec: Spec, wave: str) -> Source:
    return Source("wave", spec.input.waves or "", wave)


def reads_side_by_side(spec: Spec, source: Source) -> bool:
    """Whether DuckDB alone reads it, in a file of its own wave. Other formats need the interpreter."""
    is_native = source.path.lower().endswith((".csv", ".tsv", ".txt", ".gz", ".parquet", ".pq"))
    return is_native and not spec.input.reading(source.role).holds_many_waves


@dataclass(frozen=True)
class Given:
    """What a Python caller gives in place of the spec's files."""

    frames: Mapping[tuple[str, str | None], object] = field(default_factory=dict)  # by role and wave
    waves: str | None = None  # a path


@dataclass(frozen=True)
class FileInputs:
    """The files that a spec names, relative to its folder. A frame stands in for the file of its role."""

    spec: Spec
    folder: Path
    given: Given = field(default_factory=Given)
    _waves_found: dict[Source, list[str]] = field(default_factory=dict, init=False, compare=False)
    _locations: dict[tuple[str, str], Location] = field(default_factory=dict, init=False, compare=False)
    _name: str = field(default_factory=lambda: uuid.uuid4().hex, init=False, compare=False)

    @property
    def _copies(self) -> Path:
        """For what is fetched from elsewhere."""
        return scratch_folder() / self._name

    def close(self) -> None:
        shutil.rmtree(self._copies, ignore_errors=True)

    def _location(self, source: Source) -> Location:
        key = role, path = source.role, self._located(source).path
        if key not in self._locations:
            found = self._files_at(path)
            if path.lower().endswith(".sql") and role not in TEXT_ROLES:
                from surveymill.inputs.sql_database import DatabaseQuery

                found = DatabaseQuery(path, found, self.spec, role, self._copies)
            self._locations[key] = found
        return self._locations[key]

    def _files_at(self, path: str) -> Location:
        if is_address(path):
            return RemoteFiles(path, self.spec.survey.frequency, self.spec.connections, self._copies)
        return LocalFiles(self.folder, path, self.spec.survey.frequency)

    def _is_stored(self, source: Source) -> bool:
        return self._frame(source) is None and bool(self._located(source).path)

    def _layout(self, source: Source) -> Source:
        return Source("layout", self.spec.input.reading(source.role).layout or "", source.wave)

    def evidence(self, source: Source) -> dict[str, Path]:
        """The files of a source, and the layout that a fixed-width one is read with."""
        if not self._is_stored(source) or not (files := self._location(source).evidence(source.wave)):
            return {}
        return files | self.evidence(self._layout(source))

    def stamps(self, sources: Sequence[Source]) -> dict[str, object]:
        """They differ between two calls if a file was being written."""
        for location in self._locations.values():
            location.refresh()
        found = (self._location(one).stamps(one.wave) for one in sources if self._is_stored(one))
        return {name: stamp for stamps in found for name, stamp in stamps.items()}

    def exists(self, source: Source) -> bool:
        if self._frame(source) is not None:
            return True
        is_shared = (
            self.spec.input.reading(source.role).holds_many_waves
            and "{wave}" not in self._located(source).path
        )
        if source.role in FILES_OF_WAVES and is_shared:
            return source.wave in self._waves_within(source)
        return self._is_stored(source) and self._location(source).has(source.wave)

    def table(self, db: Database, source: Source) -> Table:
        reading = self.spec.input.reading(source.role)
        if (frame := self._frame(source)) is not None:
            table = read_frame(db, frame, f"the {source.role} data frame", self.spec.input, source.role)
            is_long = reading.period and table.find(reading.period)
            if not is_long and not (reading.wide and not table.find(reading.wide)):
                return table
            return self._of_wave(db, table, self._spellings(db, table, source), source)
        if not reading.holds_many_waves:
            return self._read(db, source)
        read = _whole_files.setdefault(db, {})
        key = (source.role, tuple(self._files(source).values()), self.spec.input.model_dump_json())
        if key not in read:
            table = self._read(db, source)
            read[key] = table, self._spellings(db, table, source)
        return self._of_wave(db, *read[key], source)

    def waves(self) -> list[str]:
        template = self.given.waves or self.spec.input.waves or ""
        found = {wave for role, wave in self.given.frames if role == "wave" and wave}
        if "{wave}" in template:
            found.update(self._location(wave_source(self.spec, "")).waves())
        elif self.spec.input.holds_many_waves:
            found.update(self._waves_within(wave_source(self.spec, "")))
        return sorted(found)

    def _waves_within(self, source: Source) -> list[str]:
        """Those of a file that holds them all."""
        source = replace(source, wave="")
        if not self._is_stored(source):
            return []
        if self._location(source).knows_periods:
            return self._location(source).waves()
        if source not in self._waves_found and self._location(source).has(""):
            with closing(Database()) as db:
                table = self._read(db, source, is_scanned_once=True)
                self._waves_found[source] = list(self._spellings(db, table, source))
        return self._waves_found.get(source, [])

    def _located(self, source: Source) -> Source:
        return (
            replace(source, path=self.given.waves) if source.role == "wave" and self.given.waves else source
        )

    def _frame(self, source: Source) -> object:
        return self.given.frames.get((source.role, source.wave), self.given.frames.get((source.role, None)))

    def _files(self, source: Source) -> dict[str, Path]:
        if not (source := self._located(source)).path:
            key = {"wave": "input.waves", "controls": "calibration.controls"}.get(source.role, source.role)
            raise InputError(f"The spec names no {source.role} file. Set {key}.")
        if not (files := self._location(source).files(source.wave)):
            others = self._location(source).waves()
            hint = (
                f"The latest there are for {first_few(others[::-1])}."
                if others
                else "Check its path in the spec."
            )
            place = source.label if is_address(source.path) else self.folder / source.label
            raise MissingError(f"The {source.role} file {place} does not exist. {hint}")
        return files

    def _read(self, db: Database, source: Source, is_scanned_once: bool = False) -> Table:
        files, label = self._files(source), self._located(source).label
        if len(files) == 1 and not Path(label).is_absolute():
            (label,) = files
        if source.role in TEXT_ROLES:
            return read_text(db, next(iter(files.values())), label)
        of_one_wave = (
            source.role in FILES_OF_WAVES and not self.spec.input.reading(source.role).holds_many_waves
        )
        only_prices = (
            of_one_wave and not self.spec.estimate and not (self.spec.index and self.spec.index.base_price)
        )
        layout = self._layout(source)
        return read_files(
            db,
            files,
            label,
            self.spec.input,
            source.role,
            lambda _name: next(iter(self._files(layout).values())),
            source.wave,
            is_scanned_once or only_prices,
        )

    def _spellings(self, db: Database, table: Table, source: Source) -> dict[str, list[str]]:
        request = Request(db, table.label, source.role, self.spec.input.reading(source.role))
        return (columns_of_waves if request.options.wide else spellings_of_waves)(
            request, table, self.spec.survey.frequency
        )

    def _of_wave(self, db: Database, table: Table, spellings: dict[str, list[str]], source: Source) -> Table:
        if source.wave not in spellings:
            raise no_rows_of(table.label, source.wave, spellings)
        reading = self.spec.input.reading(source.role)
        if reading.wide:
            return column_of(db, table, reading.wide, spellings, source.wave)
        return rows_of(db, table, reading.period or "", spellings[source.wave], source.wave)


class ReadAhead:
    """Inputs with some tables already in a database. A file is refused only once it is asked for.

    `likely` sources are read on a spare thread, for as long as nobody has asked for them.
    """

    def __init__(
        self,
        inputs: Inputs,
        db: Database,
        sources: Sequence[Source],
        spare: Executor,
        likely: Sequence[Source],
    ) -> None:
        self._inputs, self._db, attempt = inputs, db, partial(_attempt, inputs, db)
        self._coming = {source: spare.submit(attempt, source) for source in likely if source not in sources}
        self._read = dict(zip(sources, side_by_side(attempt, sources), strict=True))

    def table(self, db: Database, source: Source) -> Table:
        found = None
        if db.is_same(self._db):
            coming = self._coming.get(source)
            found = coming.result() if coming and not coming.cancel() else self._read.get(source)
        if isinstance(found, InputError):
            raise found
        return found or self._inputs.table(db, source)

    def exists(self, source: Source) -> bool:
        return self._inputs.exists(source)

    def waves(self) -> list[str]:
        return self._inputs.waves()


def _attempt(inputs: Inputs, db: Database, source: Source) -> Table | InputError:
    try:
        with db.on_own_cursor() as reader:
            return inputs.table(reader, source)
    except InputError as error:
        return error
