"""Prove a home: every file against its manifest, the chain of manifests, the warehouse, and the figures."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from surveymill.core.errors import InputError, counted
from surveymill.store import warehouse
from surveymill.store.commit import recover
from surveymill.store.faults import storage_faults
from surveymill.store.figures import read_rows
from surveymill.store.files import file_hash, files_under, folder_hashes
from surveymill.store.home import Home
from surveymill.store.manifest import MANIFEST, package_versions
from surveymill.store.recompute import csv_differences, differences, recompute
from surveymill.store.vintages import PUBLISHED, RESULTS, Vintage, read_vintage, vintage_folders


@dataclass(frozen=True)
class Proof:
    releases: list[str]
    head: str | None  # the hash of the newest manifest, which stands for the whole home


def _compare(folder: str, listed: dict[str, str], found: dict[str, str]) -> Iterator[str]:
    for name in sorted(listed.keys() | found.keys()):
        if name not in found:
            yield f"{folder}/{name} is missing."
        elif name not in listed:
            yield f"{folder}/{name} was added: no manifest lists it."
        elif listed[name] != found[name]:
            yield f"{folder}/{name} was changed: its hash is not the manifest's."


def file_faults(home: Home, vintage: Vintage) -> list[str]:
    public = folder_hashes(vintage.public)
    del public[MANIFEST]
    return [
        *_compare(home.label(vintage.public), vintage.manifest.outputs, public),
        *_compare(home.label(vintage.internal), vintage.manifest.internal, folder_hashes(vintage.internal)),
    ]


def _read_all(home: Home) -> tuple[list[Vintage], list[str]]:
    """The releases whose manifests can be read, in order, and the faults of the others."""
    vintages, faults = [], []
    for folder in (one for survey in sorted(home.releases.glob("*")) for one in vintage_folders(survey)):
        try:
            vintage = read_vintage(home, folder)
        except InputError as error:
            faults.append(str(error))
            continue
        if folder == home.releases / vintage.manifest.place:
            vintages.append(vintage)
        else:
            faults.append(f"{home.label(folder)} holds the manifest of {vintage.manifest.title}.")
    return sorted(vintages, key=lambda vintage: vintage.manifest.sequence), faults


def _stray_faults(home: Home, vintages: Sequence[Vintage]) -> Iterator[str]:
    places = {vintage.manifest.place.as_posix() for vintage in vintages}
    for parent in (home.releases, home.internal):
        found = {"/".join(name.split("/")[:3]) for name in files_under(parent)}
        yield from (f"{parent.name}/{name} belongs to no intact release." for name in sorted(found - places))


def _chain_faults(vintages: Sequence[Vintage]) -> Iterator[str]:
    for before, vintage in zip([None, *vintages], vintages, strict=False):
        manifest = vintage.manifest
        if manifest.sequence != (before.manifest.sequence if before else 0) + 1:
            yield f"The chain is broken: the release before {manifest.title} is missing."
        elif manifest.previous != (before.sha256 if before else None):
            earlier = before.manifest.title if before else "no release"
            yield f"The chain is broken: {manifest.title} does not carry the hash of {earlier}."


def _figure_faults(home: Home, vintage: Vintage, vintages: Sequence[Vintage]) -> Iterator[str]:
    manifest = vintage.manifest
    before = [
        v for v in vintages if v.manifest.survey == manifest.survey and v.manifest.sequence <= manifest.basis
    ]
    try:
        again = recompute(vintage, [home.snapshots], before)
    except InputError as error:
        yield f"{manifest.title} cannot be recomputed: {error}"
        return
    published = read_rows(vintage.internal / PUBLISHED)
    found = differences(read_rows(vintage.internal / RESULTS), again.rows) or differences(
        published, again.public
    )
    if found:
        now = package_versions()
        made_with = ", ".join(
            f"{name} {old}" for name, old in manifest.packages.items() if old != now.get(name)
        )
        hint = f" It was made with other software: {made_with}." if made_with else ""
        yield f"{manifest.title} does not recompute from its snapshots, in {found}.{hint}"
    if found := csv_differences(vintage.public / "estimates.csv", published):
        yield f"{home.label(vintage.public)}/estimates.csv is not the stored table: {found}."


def _stored_faults(home: Home) -> tuple[list[Vintage], list[str]]:
    """The releases, and how what is stored departs from their manifests."""
    with home.writing():  # A commit adds to all of these together.
        vintages, faults = _read_all(home)
        damage = [file_faults(home, vintage) for vintage in vintages]
        intact = [vintage for vintage, found in zip(vintages, damage, strict=True) if not found]
        faults += [fault for found in damage for fault in found]
        faults += [*_stray_faults(home, vintages), *warehouse.audit(home, vintages, intact)]
        snapshots = files_under(home.snapshots)
    listed = {one.file_name: one.sha256 for vintage in vintages for one in vintage.manifest.inputs.snapshots}
    found = {name: file_hash(path) for name, path in snapshots.items()}
    return vintages, [*faults, *_compare("snapshots", listed, found), *_chain_faults(vintages)]


def _refuse(home: Home, faults: Sequence[str], remedy: str) -> None:
    if faults:
        lines = "".join(f"  - {fault}\n" for fault in faults)
        count = counted(len(faults), "difference")
        raise InputError(f"{home.root} fails verification, with {count}:\n{lines}{remedy}")


def verify(home: Home, say: Callable[[str], None], head: str | None = None) -> Proof:
    """Refuse, naming every difference. `head` is a manifest's hash, kept elsewhere, that must be there."""
    with storage_faults():
        recover(home)
        vintages, faults = _stored_faults(home)
        if head and head.lower() not in {vintage.sha256 for vintage in vintages}:
            faults.append(f"No release has the manifest hash {head}.")
        _refuse(home, faults, "Restore what differs from a backup, remove what was added, and verify again.")
        for vintage in vintages:
            wrong = list(_figure_faults(home, vintage, vintages))
            say(f"{vintage.manifest.title}: recomputed, and {'DIFFERENT' if wrong else 'the same'}")
            faults += wrong
    _refuse(home, faults, "Verify with the software that the manifest names, and compare with a backup.")
    return Proof([vintage.manifest.title for vintage in vintages], vintages[-1].sha256 if vintages else None)
