"""The stored state of an index, as one file of arrays.

Its name is its own hash, so a changed one is ignored.
"""

import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from surveymill.core import EDITION, VERSION
from surveymill.inputs.sources import Source
from surveymill.store.files import file_hash, move, value_hash
from surveymill.store.manifest import Ingested, sql_hashes
from surveymill.store.run import Run


class StoredStates:
    def __init__(self, run: Run, ingested: Ingested) -> None:
        self._run, self._folder = run, run.home.cache / run.survey
        self._hashes = {one.source: one.sha256 for one in ingested.snapshots}

    def digest(self, sources: Sequence[Source], settings: object) -> str:
        tables = [(source.role, self._hashes[source]) for source in sources]
        return value_hash([tables, settings, VERSION, EDITION, sql_hashes()["index"]])

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob("state-*.npz"))

    def load(self) -> Mapping[str, Any] | None:
        for path in self._files():
            if path.stem.endswith(file_hash(path)):
                with np.load(path, allow_pickle=False) as arrays:
                    return dict(arrays)
        return None

    def save(self, arrays: Mapping[str, Any]) -> None:
        unfinished = self._run.scratch / f"{uuid.uuid4().hex}.npz"
        np.savez(unfinished, **arrays)
        for path in self._files():
            path.unlink()
        move(unfinished, self._folder / f"state-{file_hash(unfinished)}.npz")
