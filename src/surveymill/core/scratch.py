"""A private temporary folder for each process, for DuckDB's spill and for unpacked files."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

_PREFIX, _LOCK = "surveymill-", "in-use"
_held: list[IO[bytes]] = []


def scratch_folder() -> Path:
    folder = _folder(os.getpid(), tempfile.gettempdir())
    if not folder.is_dir():  # A cleaner of old temporary files took it from a long-lived worker.
        _folder.cache_clear()
        return scratch_folder()
    return folder


@cache
def _folder(process: int, parent: str) -> Path:
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    atexit.register(lambda: shutil.rmtree(folder, ignore_errors=True) if os.getpid() == process else None)
    if sys.platform != "win32":
        _hold(folder)
    return folder


def _hold(folder: Path) -> None:
    """Lock it for as long as this process lives, and remove the folders of those that were killed."""
    import fcntl

    _held.append((folder / "opening").open("wb"))
    fcntl.flock(_held[-1], fcntl.LOCK_EX)
    (folder / "opening").rename(folder / _LOCK)
    for other in folder.parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if other.lstat().st_uid == os.getuid() and other != folder:
                with (other / _LOCK).open("r+b") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(other)
