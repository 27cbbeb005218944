"""The releases of a home, read from its folders, so that no reader needs the warehouse."""

from dataclasses import dataclass
from pathlib import Path

from surveymill.core.errors import InputError, did_you_mean, first_few, quoted
from surveymill.store.files import file_hash
from surveymill.store.home import Home
from surveymill.store.manifest import MANIFEST, Approval, Manifest, read_manifest

SPEC, RESULTS, PUBLISHED, REVISIONS = "spec.toml", "results.parquet", "published.parquet", "revisions.parquet"
WEIGHTS, DIAGNOSTICS, TREATED, REVIEW = (
    "weights.parquet",
    "diagnostics.json",
    "treated.parquet",
    "review.html",
)


FINAL_LEVELS, EXPECTATIONS = "final_levels.json", "expectations"


@dataclass(frozen=True)
class Vintage:
    manifest: Manifest
    public: Path
    internal: Path

    @property
    def sha256(self) -> str:
        return file_hash(self.public / MANIFEST)

    @property
    def is_draft(self) -> bool:
        return not self.manifest.sequence


@dataclass(frozen=True)
class StagedRelease:
    """A vintage that is not in its place yet: in the making, a draft, or being committed."""

    folder: Path

    @property
    def public(self) -> Path:
        return self.folder / "release"

    @property
    def internal(self) -> Path:
        return self.folder / "internal"

    @property
    def snapshots(self) -> Path:
        """Those of its snapshots that the home does not hold."""
        return self.folder / "snapshots"

    @property
    def approval(self) -> Path:
        """Of a draft that is under embargo."""
        return self.folder / "approval.json"

    def held(self) -> Approval | None:
        return Approval.model_validate_json(self.approval.read_bytes()) if self.approval.exists() else None

    def vintage(self) -> Vintage:
        return Vintage(read_manifest(self.public), self.public, self.internal)


def vintage_folders(parent: Path) -> list[Path]:
    """The <wave>/v<N> folders of one survey."""
    return [folder for folder in sorted(parent.glob("*/v*")) if folder.name[1:].isdigit()]


def read_vintage(home: Home, public: Path) -> Vintage:
    return Vintage(read_manifest(public), public, home.internal / public.relative_to(home.releases))


def released(home: Home, survey: str) -> list[Vintage]:
    """A survey's releases in the order of their publication."""
    found = (read_vintage(home, folder) for folder in vintage_folders(home.releases / survey))
    return sorted(found, key=lambda vintage: vintage.manifest.sequence)


def newest_of(vintages: list[Vintage], wave: str) -> Vintage | None:
    return next((one for one in reversed(vintages) if one.manifest.wave == wave), None)


def draft_place(home: Home, survey: str, wave: str) -> StagedRelease:
    return StagedRelease(home.drafts / survey / wave)


def drafts(home: Home, survey: str) -> list[StagedRelease]:
    return [StagedRelease(public.parent) for public in sorted((home.drafts / survey).glob("*/release"))]


def surveys(home: Home) -> list[str]:
    """The surveys that have a release or a draft."""
    found = (*home.releases.glob("*/*/v*"), *home.drafts.glob("*/*/release"))
    return sorted({folder.parent.parent.name for folder in found})


def chosen_survey(home: Home, name: str | None) -> str:
    """The survey that a user means. A home with only one needs no name."""
    known = surveys(home)
    if not known:
        raise InputError(f"{home.root} holds no release yet. Make one with `surveymill run`.")
    if name is None and len(known) > 1:
        raise InputError(f"{home.root} holds several surveys: {first_few(known)}. Name one.")
    if name is not None and name not in known:
        hint = did_you_mean(name, known) or f" It holds {first_few(known)}."
        raise InputError(f"{home.root} has no survey {quoted(name)}.{hint}")
    return name or known[0]
