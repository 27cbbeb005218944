"""Keyed hashes of confidential files.

A manifest is public. With a plain hash of a small input, a reader could try values until one matched. So it
gives HMAC-SHA256(key, the SHA-256 in hex), with a key that stays in the home. Edition 1 has plain hashes.
"""

import hmac
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from surveymill.core.errors import DamageError
from surveymill.store.files import file_hash, files_under

KEY = "manifest.key"


def lost_key(path: Path) -> DamageError:
    return DamageError(
        f"{path} is missing or was changed, so no confidential file can be "
        "proven. Restore it from a backup of the home."
    )


@dataclass(frozen=True, repr=False)
class HomeKey:
    secret: bytes  # empty in a home that has none yet

    @classmethod
    def above(cls, path: Path) -> Self:
        """That of the home which a path is in."""
        root = next((folder for folder in (path, *path.parents) if (folder / "format.json").exists()), path)
        return cls((root / KEY).read_bytes().strip() if (root / KEY).exists() else b"")

    @property
    def id(self) -> str:
        return self.keyed("")[:16]

    def keyed(self, digest: str) -> str:
        return hmac.new(self.secret, digest.encode(), "sha256").hexdigest()

    def matches(self, digest: str, listed: str | None) -> bool:
        return listed in (digest, self.keyed(digest))

    def of_folder(self, folder: Path) -> dict[str, str]:
        return {name: self.keyed(file_hash(path)) for name, path in files_under(folder).items()}

    def as_listed(self, found: dict[str, str], listed: dict[str, str]) -> dict[str, str]:
        """Plain hashes by name, in the form that a manifest lists each in."""
        return {
            name: digest if listed.get(name) == digest else self.keyed(digest)
            for name, digest in found.items()
        }
