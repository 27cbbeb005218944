"""Files at an fsspec address. Each is copied to a private folder, where it is read as any other file is."""

import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from surveymill.core import periods
from surveymill.inputs.addresses import file_system, remote_faults
from surveymill.inputs.locations import NamedFiles
from surveymill.inputs.request import is_part

_VERSION_KEYS = ("size", "ETag", "etag", "LastModified", "last_modified", "mtime", "generation")


class RemoteFiles(NamedFiles):
    def __init__(
        self, address: str, frequency: periods.Frequency, connections: Mapping[str, str], copies: Path
    ) -> None:
        self._system, path = file_system(address, connections)
        super().__init__(path, frequency)
        self._address, self._start, self._copies = address, address.rstrip("/").removesuffix(path), copies
        self._listing: dict[str, dict[str, Any]] | None = None
        self._copied: dict[str, Path] = {}

    def _listed(self, wildcard: str) -> Iterable[str]:
        if self._listing is None:
            with remote_faults(self._address):
                self._listing = self._system.glob(wildcard, detail=True)
        return self._listing or ()

    def _contents(self, name: str) -> dict[str, dict[str, Any]]:
        """The files by their place within `name`, which is empty for a single file."""
        with remote_faults(self._start + name):
            try:
                about = self._system.info(name)
            except FileNotFoundError:
                return {}
            if about["type"] != "directory":
                return {"": about}
            found = self._system.find(name, detail=True)
        inside = {one.removeprefix(name).lstrip("/"): about for one, about in sorted(found.items())}
        return {one: about for one, about in inside.items() if ".." not in one.split("/") and one[-1:] != "/"}

    def _holds_table(self, name: str) -> bool:
        if (self._listing or {}).get(name, {}).get("type") == "file":
            return True
        return any(not one or is_part(PurePosixPath(one)) for one in self._contents(name))

    def _copy(self, name: str) -> Path:
        """A folder's other files come too, since they may show it to be a table that cannot be read."""
        if name not in self._copied:
            copy = self._copies / uuid.uuid4().hex / PurePosixPath(name).name
            for inside in self._contents(name):
                (copy / inside).parent.mkdir(parents=True, exist_ok=True)
                with remote_faults(self._start + name):
                    self._system.get_file(f"{name}/{inside}".rstrip("/"), str(copy / inside))
            self._copied[name] = copy
        return self._copied[name]

    def files(self, wave: str) -> dict[str, Path]:
        return {self._start + name: self._copy(name) for name in self.names(wave)}

    def stamps(self, wave: str) -> dict[str, object]:
        return {
            f"{self._start}{name}/{inside}".rstrip("/"): tuple(str(about.get(key)) for key in _VERSION_KEYS)
            for name in self.names(wave)
            for inside, about in self._contents(name).items()
        }

    def refresh(self) -> None:
        self._listing = None
