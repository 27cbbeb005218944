"""Prove a home: every file against its manifest, the chain of manifests, the warehouse, and the figures."""

from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass

from surveymill.core import EDITION
from surveymill.core.errors import DamageError, InputError, NewRefusalError, counted, quoted
from surveymill.core.progress import tracked
from surveymill.core.results import Row
from surveymill.spec import load_spec
from surveymill.store import warehouse
from surveymill.store.commit import recover
from surveymill.store.editions import FLAGS, EarlierRelease
from surveymill.store.faults import storage_faults
from surveymill.store.figures import read_rows
from surveymill.store.files import file_hash, files_under, folder_hashes
from surveymill.store.home import Home
from surveymill.store.keys import KEY, HomeKey, lost_key
from surveymill.store.manifest import MANIFEST, package_versions
from surveymill.store.purges import Purge, newest_purge, purge_files, read_purge
from surveymill.store.recompute import Difference, csv_differences, differences, recompute, summary
from surveymill.store.snapshots import SnapshotInputs
from surveymill.store.vintages import PUBLISHED, RESULTS, SPEC, Vintage, read_vintage, vintage_folders


class VerificationError(DamageError):
    quotes_data = True  # It may give the refusal of a recomputation.


@dataclass(frozen=True)
class Proof:
    releases: list[str]
    head: str | None  # the hash of the newest manifest or record of a purge, which stands for the whole home
    corrected: list[str]  # the releases that a later edition of the rules would change
    purged: list[str]  # those that are proven by their hashes alone


def _compare(folder: str, listed: dict[str, str], found: dict[str, str]) -> Iterator[str]:
    for name in sorted(listed.keys() | found.keys()):
        if name not in found:
            yield f"{folder}/{name} is missing."
        elif name not in listed:
            yield f"{folder}/{name} was added: no manifest lists it."
        elif listed[name] != found[name]:
            yield f"{folder}/{name} was changed: its hash is not the manifest's."


def file_faults(home: Home, vintage: Vintage, purged: Set[str] = frozenset()) -> list[str]:
    """`purged` has the paths that may be missing."""
    public, folder = folder_hashes(vintage.public), home.label(vintage.internal)
    del public[MANIFEST]
    found = folder_hashes(vintage.internal)
    listed = {
        name: one
        for name, one in vintage.manifest.internal.items()
        if name in found or f"{folder}/{name}" not in purged
    }
    return [
        *_compare(home.label(vintage.public), vintage.manifest.outputs, public),
        *_compare(folder, listed, HomeKey.above(home.root).as_listed(found, listed)),
    ]


def _purges(home: Home, vintages: Sequence[Vintage]) -> tuple[list[Purge], list[str]]:
    """The sound records of purges, and how the others, or their places in the chain, are wrong."""
    key, by_sequence = HomeKey.above(home.root), {one.manifest.sequence: one for one in vintages}
    records, faults, hashes = [], [], list[str | None]([None])
    for path in purge_files(home):
        record = read_purge(path)
        follows = by_sequence.get(record.sequence)
        if record.signature != key.keyed(record.content):
            faults.append(f"{home.label(path)} was changed: its signature does not match.")
        elif record.previous != hashes[-1] or not follows or follows.sha256 != record.release:
            faults.append(
                f"The chain is broken: {home.label(path)} does not carry the hashes of what came before it."
            )
        else:
            records.append(record)
        hashes.append(file_hash(path))
    faults += [
        f"The chain is broken: the record of a purge before {one.manifest.title} is missing."
        for one in vintages
        if one.manifest.purge not in hashes
    ]
    return records, faults


def _gone(purges: Sequence[Purge], vintage: Vintage) -> set[str]:
    """The paths that were purged after a release was made."""
    return {name for one in purges if one.sequence >= vintage.manifest.sequence for name in one.deleted}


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


def _figure_faults(
    home: Home, vintage: Vintage, vintages: Sequence[Vintage], later: list[str]
) -> Iterator[str]:
    """`later` gets what the rules of a later edition would change, which is no fault."""
    manifest, published = vintage.manifest, read_rows(vintage.internal / PUBLISHED)
    before = [
        v for v in vintages if v.manifest.survey == manifest.survey and v.manifest.sequence <= manifest.basis
    ]
    try:
        if manifest.edition < EDITION:
            found = _of_earlier_edition(home, vintage, before, published, later)
        else:
            again = recompute(vintage, [home.snapshots], before)
            found = differences(read_rows(vintage.internal / RESULTS), again.rows) or differences(
                published, again.public
            )
    except InputError as error:
        yield f"{manifest.title} cannot be recomputed: {error}"
        return
    if found:
        now = package_versions()
        made_with = ", ".join(
            f"{name} {old}" for name, old in manifest.packages.items() if old != now.get(name)
        )
        hint = f" It was made with other software: {made_with}." if made_with else ""
        yield f"{manifest.title} does not recompute from its snapshots, in {summary(found)}.{hint}"
    if words := csv_differences(vintage.public / "estimates.csv", published):
        yield f"{home.label(vintage.public)}/estimates.csv is not the stored table: {words}."


def _of_earlier_edition(
    home: Home, vintage: Vintage, before: Sequence[Vintage], published: Sequence[Row], later: list[str]
) -> list[Difference]:
    """The differences that no later correction explains."""
    manifest, results = vintage.manifest, read_rows(vintage.internal / RESULTS)
    inputs = SnapshotInputs(manifest.inputs, [home.snapshots])
    release = EarlierRelease(manifest.edition, load_spec(vintage.internal / SPEC), inputs)
    misprinted, refused = release.misprinted(results, published), list[str]()
    try:
        again = recompute(vintage, [home.snapshots], before, refused)
    except NewRefusalError as error:
        later.append(
            f"its spec would now be refused, so its figures are proven by their hashes alone. {error}"
        )
        return misprinted
    explained, unexplained = release.explain(differences(results, again.rows))
    listed = {one.row.key for found in explained.values() for one in found}
    explained[FLAGS] += [
        one._replace(columns=("flag",))
        for one in differences(published, again.public)
        if "flag" in one.columns and one.row.key not in listed
    ]
    later += [f"its input would now be refused, by the check {quoted(name)}" for name in refused]
    later += [f"{words}, in {summary(found)}" for words, found in explained.items() if found]
    return unexplained or misprinted


def release_faults(home: Home) -> tuple[list[Vintage], list[Vintage], list[Purge], list[str]]:
    """The releases, the intact ones and the purges, with their faults. The caller holds the writer's lock."""
    vintages, faults = _read_all(home)
    if any(one.manifest.key_id not in (None, HomeKey.above(home.root).id) for one in vintages):
        raise lost_key(home.root / KEY)
    purges, of_purges = _purges(home, vintages)
    damage = [file_faults(home, vintage, _gone(purges, vintage)) for vintage in vintages]
    intact = [vintage for vintage, found in zip(vintages, damage, strict=True) if not found]
    faults += [fault for found in damage for fault in found]
    return (
        vintages,
        intact,
        purges,
        [*faults, *of_purges, *_stray_faults(home, vintages), *_chain_faults(vintages)],
    )


def _stored_faults(home: Home) -> tuple[list[Vintage], list[Purge], list[str]]:
    """The releases and purges, and how what is stored departs from their records."""
    with home.writing():  # A commit adds to all of these together.
        vintages, intact, purges, faults = release_faults(home)
        faults += warehouse.audit(home, vintages, intact)
        snapshots, key = files_under(home.snapshots), HomeKey.above(home.root)
    listed: dict[str, str] = {}
    for vintage in vintages:
        gone, read = _gone(purges, vintage), vintage.manifest.inputs.snapshots
        listed |= {
            one.file_name: one.sha256
            for one in read
            if one.file_name in snapshots or f"snapshots/{one.file_name}" not in gone
        }
    found = key.as_listed({name: file_hash(path) for name, path in snapshots.items()}, listed)
    return vintages, purges, [*faults, *_compare("snapshots", listed, found)]


def _refuse(home: Home, faults: Sequence[str], remedy: str) -> None:
    if faults:
        lines = "".join(f"  - {fault}\n" for fault in faults)
        count = counted(len(faults), "difference")
        raise VerificationError(f"{home.root} fails verification, with {count}:\n{lines}{remedy}")


def verify(home: Home, say: Callable[[str], None], head: str | None = None) -> Proof:
    """Refuse, naming every difference. `head` is a manifest's hash, kept elsewhere, that must be there."""
    with storage_faults():
        recover(home)
        vintages, purges, faults = _stored_faults(home)
        if head and head.lower() not in {
            *(vintage.sha256 for vintage in vintages),
            *map(file_hash, purge_files(home)),
        }:
            faults.append(f"No release has the manifest hash {head}.")
        _refuse(
            home,
            faults,
            (
                "Remove what was added, and restore what differs from a backup. `surveymill "
                "repair` can rebuild the warehouse and snapshots."
            ),
        )
        corrected, purged = list[str](), list[str]()
        for vintage in tracked("Recomputing the releases", vintages):
            if not all(
                (home.snapshots / one.file_name).exists() for one in vintage.manifest.inputs.snapshots
            ):
                say(
                    f"{vintage.manifest.title}: proven by its hashes alone, "
                    "as microdata that it read were purged"
                )
                purged.append(vintage.manifest.title)
                continue
            later: list[str] = []
            wrong = list(_figure_faults(home, vintage, vintages, later))
            outcome = "DIFFERENT" if wrong else "the same but for later corrections" if later else "the same"
            say(f"{vintage.manifest.title}: recomputed, and {outcome}")
            for line in later:
                say(f"  Since edition {vintage.manifest.edition}, {line}")
            corrected += [vintage.manifest.title] * bool(later)
            faults += wrong
    _refuse(home, faults, "Verify with the software that the manifest names, and compare with a backup.")
    titles = [vintage.manifest.title for vintage in vintages]
    newest = vintages[-1].sha256 if vintages else None
    return Proof(
        titles, newest_purge(home) if purges and purges[-1].release == newest else newest, corrected, purged
    )
