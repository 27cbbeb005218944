"""Where a path of the spec leads, and how the names there give the waves."""

import glob
import os
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from surveymill.core import periods
from surveymill.core.errors import InputError, first_few
from surveymill.inputs.request import files_in


class Location(ABC):
    """Files are given by the names that messages and manifests use for them."""

    @abstractmethod
    def waves(self) -> list[str]:
        """Those that it can tell without a file being read, in order."""

    @abstractmethod
    def has(self, wave: str) -> bool: ...

    @abstractmethod
    def files(self, wave: str) -> dict[str, Path]:
        """The wave's files on this machine, in order. A folder of Parquet files counts as one."""

    @abstractmethod
    def stamps(self, wave: str) -> dict[str, object]:
        """Something of each file that changes while it is being written, as it is at this moment."""

    def evidence(self, wave: str) -> dict[str, Path]:
        """The single files whose hashes the manifest lists."""
        return {
            name if file == path else f"{name}/{file.relative_to(path).as_posix()}": file
            for name, path in self.files(wave).items()
            for file in files_in(path)
        }

    def refresh(self) -> None:  # noqa: B027
        """Forget what was listed."""

    @property
    def knows_periods(self) -> bool:
        """Whether `waves` answers for a table that holds many."""
        return False


class NamedFiles(Location):
    """Files whose names fit a template, which may have {wave} and *."""

    def __init__(self, template: str, frequency: periods.Frequency) -> None:
        self.template, self.frequency = template, frequency

    @abstractmethod
    def _listed(self, wildcard: str) -> Iterable[str]: ...

    @abstractmethod
    def _holds_table(self, name: str) -> bool: ...

    def _matching(self, only: str | None = None) -> dict[str, dict[str, list[str]]]:
        """The names by wave, and by the way they spell it. Without {wave}, both keys are empty.

        `only` spares a look at the files of other waves, which an index would repeat for each of its months.
        """
        template = self.template
        if "{wave}" not in template and "*" not in template:
            return {"": {"": [template]}} if self._holds_table(template) else {}
        wildcard = re.sub(r"\*+", "*", "*".join(map(glob.escape, re.split(r"\{wave\}|\*", template))))
        regex = re.escape(template).replace(r"\*", "[^/]*?")
        first = rf"(?P<wave>{periods.pattern(self.frequency)})(?!\d)"
        fits = re.compile(
            regex.replace(r"\{wave\}", first, 1).replace(r"\{wave\}", "(?P=wave)"), re.IGNORECASE
        )
        found: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for name in sorted(self._listed(wildcard)):
            match = fits.fullmatch(name)
            spelling = match.groupdict().get("wave", "") if match else ""
            if not match or (spelling and not periods.is_wave(spelling, self.frequency)):
                continue
            wave = spelling and periods.canonical(spelling, self.frequency)
            is_excel_lock = name.rpartition("/")[2].startswith("~$")
            if only in (None, wave) and not is_excel_lock and self._holds_table(name):
                found[wave][spelling].append(name)
        return dict(found)

    def names(self, wave: str) -> list[str]:
        wanted = wave if "{wave}" in self.template else ""
        spelt = self._matching(wanted).get(wanted, {})
        if len(spelt) > 1:
            names = first_few(names[0] for names in spelt.values())
            raise InputError(
                f"These files all stand for the wave {wave}: {names}. Keep one, or check survey.frequency."
            )
        return next(iter(spelt.values()), [])

    def waves(self) -> list[str]:
        return sorted(filter(None, self._matching()))

    def has(self, wave: str) -> bool:
        return bool(self.names(wave))


class LocalFiles(NamedFiles):
    def __init__(self, folder: Path, template: str, frequency: periods.Frequency) -> None:
        super().__init__(Path(template.replace("\\", "/")).as_posix(), frequency)
        self._folder = folder

    def _listed(self, wildcard: str) -> Iterable[str]:
        # Path.glob refuses absolute paths.
        return (name.replace(os.sep, "/") for name in glob.glob(wildcard, root_dir=self._folder))  # noqa: PTH207

    def _holds_table(self, name: str) -> bool:
        return bool(files_in(self._folder / name))

    def files(self, wave: str) -> dict[str, Path]:
        folder = self._folder
        paths = (folder / name for name in self.names(wave))
        return {
            (one.relative_to(folder) if one.is_relative_to(folder) else one).as_posix(): one for one in paths
        }

    def stamps(self, wave: str) -> dict[str, object]:
        found = {name: path.stat() for name, path in self.evidence(wave).items()}
        return {name: (status.st_size, status.st_mtime_ns) for name, status in found.items()}
