"""Copy a release's public files to a folder or a bucket. Whoever sees its manifest there sees all of it."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from surveymill.core.errors import DamageError, InputError, TransientError
from surveymill.inputs.addresses import file_system, is_address, remote_faults
from surveymill.store.files import folder_hashes
from surveymill.store.home import Home
from surveymill.store.manifest import MANIFEST
from surveymill.store.outbox import Outbox
from surveymill.store.vintages import Vintage


class DeliveryError(TransientError):
    code = "delivery"


def _hash_at(system: Any, path: str) -> str | None:
    return hashlib.sha256(system.cat_file(path)).hexdigest() if system.exists(path) else None


def copy_release(vintage: Vintage, destination: str, connections: Mapping[str, str]) -> None:
    """A file that is there already, and right, is not sent again."""
    manifest, hashes = vintage.manifest, folder_hashes(vintage.public)
    if hashes != manifest.outputs | {MANIFEST: hashes[MANIFEST]}:
        raise DamageError(f"{vintage.public} is not as it was released. Run `surveymill verify`.")
    address = destination if is_address(destination) else f"file://{Path(destination).absolute().as_posix()}"
    system, root = file_system(address, connections)
    folder = f"{root.rstrip('/')}/{manifest.place.as_posix()}"
    with remote_faults(destination):
        if (there := _hash_at(system, f"{folder}/{MANIFEST}")) == hashes[MANIFEST]:
            return
        if there:
            raise InputError(
                f"{destination} has another release as {manifest.title}. Move it, or deliver elsewhere."
            )
        # A bucket has no folders, shows a file only once it is whole, and would be made by `makedirs`.
        has_folders = not hasattr(system, "split_path")
        if has_folders:
            system.makedirs(folder, exist_ok=True)
        for name in (*manifest.outputs, MANIFEST):
            if _hash_at(system, target := f"{folder}/{name}") != hashes[name]:
                written = f"{folder}/.{name}.partial" if has_folders else target
                system.pipe_file(written, (vintage.public / name).read_bytes())
                if written != target:
                    system.mv(written, target)


def deliver(home: Home, survey: str, also: Vintage | None, say: Callable[[str], None]) -> None:
    """Make the copies that are owed, and those of one release more. The caller holds the survey's lock."""
    outbox, faults = Outbox(home, survey), list[str]()

    def send(destination: str, vintage: Vintage) -> None:
        copy_release(vintage, destination, outbox.account.connections)
        say(f"{vintage.manifest.title} is at {destination}")

    for destination in outbox.destinations:
        try:
            is_sent = (
                also and not also.is_draft and also.manifest.sequence <= outbox.account.sent[destination]
            )
            outbox.settle(destination, partial(send, destination))
            if also and is_sent:
                send(destination, also)
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise DeliveryError(
            f"The release stands, but its copy failed. {' '.join(faults)}\n"
            "Run the wave again, or `surveymill publish`, and the copy goes on from where it stopped."
        )
