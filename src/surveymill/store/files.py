"""Hashing files, and putting them in place so that a crash leaves all or nothing."""

import hashlib
import json
import os
import shutil
import stat
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def value_hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def files_under(folder: Path) -> dict[str, Path]:
    """Every file at any depth, by its name relative to the folder."""
    found = (path for path in sorted(folder.rglob("*")) if not path.is_dir())
    return {path.relative_to(folder).as_posix(): path for path in found}


def folder_hashes(folder: Path) -> dict[str, str]:
    return {name: file_hash(path) for name, path in files_under(folder).items()}


def flush(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    if os.name == "nt":  # Windows flushes only what is open for writing.
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def seal(folder: Path) -> None:
    """Flush a folder's files and make them read-only."""
    for path in (*folder.rglob("*"), folder):
        flush(path)
        if path.is_file() and os.name != "nt":  # Windows could not delete a discarded one.
            path.chmod(path.stat().st_mode & ~(stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH))


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, each open to just those whom the one above it is open to."""
    if not folder.is_dir():
        make_folder(folder.parent)
        with suppress(FileExistsError):
            folder.mkdir(0o700)
            folder.chmod(stat.S_IMODE(folder.parent.stat().st_mode))


def set_modes(path: Path, mode: int) -> None:
    """Give a folder and all in it, or a file, the access of a folder's mode. What is read-only stays so."""
    for one in (path, *path.rglob("*")):
        found = one.lstat().st_mode
        wanted = mode if stat.S_ISDIR(found) else mode & (0o666 if found & stat.S_IWUSR else 0o444)
        if not stat.S_ISLNK(found) and stat.S_IMODE(found) != wanted and os.name != "nt":
            with suppress(PermissionError):  # It is a colleague's, and has the mode that the team gave it.
                one.chmod(wanted)


def move(source: Path, target: Path, mode: int | None = None) -> None:
    """It takes the access of the folder that it goes to, unless a mode is given."""
    make_folder(target.parent)
    set_modes(source, stat.S_IMODE(target.parent.stat().st_mode) if mode is None else mode)
    source.replace(target)
    flush(target.parent)


def write_whole(path: Path, content: bytes) -> None:
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)
        flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # Some file systems have no hard links.
        shutil.copyfile(source, target)
