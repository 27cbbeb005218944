"""A home folder: where everything lies in it, its format version, and its locks.

Nothing in a home names the home's own path, so it can be moved or copied.
"""

import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from surveymill.core.errors import DamageError, InputError, UsageError
from surveymill.store.files import make_folder, set_modes, write_whole

FORMAT = 1
REPAIR = "Run `surveymill repair`, or restore it from a backup of the home."


def refuse_newer_format(found: int, path: Path) -> None:
    if found > FORMAT:
        raise InputError(
            f"{path} has format version {found}, which is newer than this surveymill can read "
            f"(up to {FORMAT}). Upgrade surveymill. Nothing was changed."
        )


@dataclass(frozen=True)
class Home:
    root: Path

    @classmethod
    def at(cls, root: str | Path) -> "Home":
        # Path has made one slash of the two by now.
        if scheme := re.match(r"([A-Za-z][\w+.-]+):[/\\]", str(root)):
            raise UsageError(
                f"A home cannot be at an address such as {scheme[1]}://, since it needs locks and renames. "
                "Give --home a folder, and copy the public files onward with [delivery]."
            )
        return cls(Path(root).absolute())

    @classmethod
    def existing(cls, root: str | Path) -> "Home":
        home = cls.at(root)
        if not home._stamp.is_file() and not home._holds_releases():
            raise UsageError(f"{root} is not a surveymill home. Give --home the folder that `run` was given.")
        home.check_format()
        return home

    @classmethod
    def created(cls, root: str | Path) -> "Home":
        """The home at a path, made if there is none yet."""
        home = cls.at(root)
        if home.root.is_file():
            raise UsageError(f"{root} is a file. Give --home a folder.")
        home.check_format()
        home.root.mkdir(parents=True, exist_ok=True)
        if not home._stamp.exists():
            write_whole(home._stamp, json.dumps({"format": FORMAT}).encode() + b"\n")
        for folder in home.private_folders:
            if not folder.exists():
                folder.mkdir(0o700, exist_ok=True)
                home.share(folder)
        home.releases.mkdir(exist_ok=True)
        return home

    def check_format(self) -> None:
        """Refuse a home that this version must not touch. A folder with no home in it yet passes."""
        if not self._holds_releases() and not self._stamp.exists():
            return
        try:
            found = int(json.loads(self._stamp.read_bytes())["format"])
        except (OSError, ValueError, KeyError, TypeError):
            found = 0
        if found < 1:
            raise DamageError(f"{self._stamp} is missing or damaged. Restore it from a backup of the home.")
        refuse_newer_format(found, self.root)

    def _holds_releases(self) -> bool:
        return self.warehouse.exists() or any(self.releases.glob("*/*/v*"))

    @property
    def _stamp(self) -> Path:
        return self.root / "format.json"

    @property
    def warehouse(self) -> Path:
        return self.root / "warehouse.duckdb"

    @property
    def releases(self) -> Path:
        return self.root / "releases"

    @property
    def internal(self) -> Path:
        return self.root / "internal"

    @property
    def snapshots(self) -> Path:
        return self.root / "snapshots"

    @property
    def cache(self) -> Path:
        """What can be made again from the snapshots."""
        return self.root / "cache"

    @property
    def drafts(self) -> Path:
        return self.root / "drafts"

    @property
    def reports(self) -> Path:
        return self.root / "reports"

    @property
    def pending(self) -> Path:
        """The release that is being committed, if any."""
        return self.root / "pending"

    @property
    def purges(self) -> Path:
        return self.root / "purges"

    @property
    def outbox(self) -> Path:
        return self.root / "outbox"

    @property
    def scratch(self) -> Path:
        return self.root / "scratch"

    @property
    def private_folders(self) -> list[Path]:
        """All that is made in one takes its access."""
        return [
            self.internal,
            self.snapshots,
            self.cache,
            self.drafts,
            self.reports,
            self.purges,
            self.outbox,
            self.scratch,
            self.root / "locks",
        ]

    @property
    def group(self) -> str | None:
        """The team that shares the home."""
        group: str | None = (
            json.loads(self._stamp.read_bytes()).get("group") if self._stamp.exists() else None
        )
        return group

    def set_group(self, group: str | None) -> None:
        stamp = json.loads(self._stamp.read_bytes()) | {"group": group}
        write_whole(self._stamp, json.dumps(stamp).encode() + b"\n")

    @property
    def private_mode(self) -> int:
        """Of a folder. In a team's, new files take the group."""
        return 0o2770 if self.group else 0o700

    def share(self, path: Path) -> None:
        """Close a path, and all under it, to everyone but its owner and the team."""
        if group := self.group:
            for one in (path, *path.rglob("*")):
                if one.group() != group:
                    shutil.chown(one, group=group)
        set_modes(path, self.private_mode)

    def label(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    @contextmanager
    def _lock(self, name: str, waiting: Callable[[], None]) -> Iterator[None]:
        if not os.access(self.root, os.W_OK):  # An auditor's read-only copy has no writer to wait for.
            yield
            return
        lock = FileLock(self.root / "locks" / f"{name}.lock", mode=self.private_mode & 0o666)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            waiting()
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """The one writer's turn. The system frees a lock whose holder dies."""
        with self._lock("writer", lambda: None):
            yield

    @contextmanager
    def working_on(self, survey: str, say: Callable[[str], None]) -> Iterator[Path]:
        """One survey has one run at a time. Gives a scratch folder, and clears those of killed runs."""
        scratches = self.scratch / survey
        with self._lock(f"survey-{survey}", lambda: say(f"Waiting for another run of {survey} to end.")):
            shutil.rmtree(scratches, ignore_errors=True)
            self.scratch.mkdir(self.private_mode, exist_ok=True)
            scratch = scratches / uuid.uuid4().hex
            make_folder(scratch)
            try:
                yield scratch
            finally:
                shutil.rmtree(scratches, ignore_errors=True)
