"""Who can read a home's confidential files."""

import os
import secrets
import shlex
import shutil
import stat
from pathlib import Path

from surveymill.core.errors import InputError, first_few, quoted
from surveymill.store.files import flush, move
from surveymill.store.home import Home
from surveymill.store.keys import KEY, lost_key
from surveymill.store.manifest import MANIFEST, read_manifest


def _private(home: Home) -> list[Path]:
    return [
        path
        for path in (*home.private_folders, home.warehouse, home.pending, home.root / KEY)
        if path.exists()
    ]


def openness(home: Home) -> list[str]:
    """A warning, if users other than the owner and the team can read confidential files."""
    readers = stat.S_IROTH | stat.S_IXOTH | (0 if home.group else stat.S_IRGRP | stat.S_IXGRP)
    names = [path.name for path in _private(home) if path.stat().st_mode & readers and path.name != "locks"]
    if not names or not home.root.stat().st_mode & readers or os.name == "nt":
        return []
    return [
        f"Other users of this machine can read the confidential files of {home.root}: {first_few(names)}.\n"
        f"Close them with: surveymill secure --home {shlex.quote(str(home.root))}\nFor "
        "a team, add --group NAME."
    ]


def secure(home: Home, group: str | None) -> None:
    """Close the confidential files.

    `group` names the team from now on, and an empty name ends the sharing.
    """
    try:
        with home.writing():
            if group:
                shutil.chown(home.root, group=group)
            if group is not None:
                home.set_group(group or None)
            for path in _private(home):
                home.share(path)
            for folder in (
                home.root,
                home.releases,
                *(one for one in home.releases.rglob("*") if one.is_dir()),
            ):
                mode = stat.S_IMODE(folder.stat().st_mode)
                if team := home.group:
                    shutil.chown(folder, group=team)
                folder.chmod(mode | 0o2070 if team else mode & ~0o2022)
    except LookupError:
        raise InputError(
            f"This machine has no group {quoted(group)}. Give one that `id -Gn` lists."
        ) from None
    except PermissionError as error:
        raise InputError(
            f"{error.filename} could not be changed. Run this as its owner, who must be in the group."
        ) from None
    if still := openness(home):
        raise InputError(f"{still[0].splitlines()[0]}\nThey belong to another user. Run this as their owner.")


def ensure_key(home: Home) -> None:
    """Make the key of the manifests' hashes, unless a release or a draft has used one that is lost."""
    path = home.root / KEY
    if path.exists():
        return
    with home.writing():
        manifests = [*home.releases.glob(f"*/*/v*/{MANIFEST}"), *home.drafts.glob(f"*/*/release/{MANIFEST}")]
        if not path.exists():
            if any(read_manifest(one.parent).key_id for one in manifests):
                raise lost_key(path)
            unfinished = home.scratch / KEY
            unfinished.unlink(missing_ok=True)
            unfinished.write_text(secrets.token_hex(32) + "\n")
            unfinished.chmod(0o400)
            flush(unfinished)
            move(unfinished, path, home.private_mode)
