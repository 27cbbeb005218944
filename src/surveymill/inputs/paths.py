"""Find the files that a path in a spec stands for. It may hold {wave}, and * for the parts of one table."""

import glob
import os
import re
from collections import defaultdict
from pathlib import Path

from surveymill.core import periods
from surveymill.core.errors import InputError, first_few


def matching(
    folder: Path, template: str, frequency: periods.Frequency, only: str | None = None
) -> dict[str, dict[str, list[Path]]]:
    """The files by wave, and by the way their names spell it. Without {wave}, both keys are empty.

    `only` spares a look at the files of other waves, which an index would repeat for each of its months.
    """
    template = template.replace("\\", "/")
    if "{wave}" not in template and "*" not in template:
        return {"": {"": [folder / template]}} if (folder / template).is_file() else {}
    template = Path(template).as_posix()
    wildcard = re.sub(r"\*+", "*", "*".join(map(glob.escape, re.split(r"\{wave\}|\*", template))))
    regex = re.escape(template).replace(r"\*", "[^/]*?")
    first = rf"(?P<wave>{periods.pattern(frequency)})(?!\d)"
    regex = regex.replace(r"\{wave\}", first, 1).replace(r"\{wave\}", "(?P=wave)")
    found: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for name in sorted(glob.glob(wildcard, root_dir=folder)):  # noqa: PTH207  Path.glob refuses absolute paths.
        match = re.fullmatch(regex, name.replace(os.sep, "/"), re.IGNORECASE)
        spelling = match.groupdict().get("wave", "") if match else ""
        if not match or (spelling and not periods.is_wave(spelling, frequency)):
            continue
        wave = spelling and periods.canonical(spelling, frequency)
        # A name that starts with ~$ is Excel's lock on an open workbook.
        if only in (None, wave) and (path := folder / name).is_file() and not path.name.startswith("~$"):
            found[wave][spelling].append(path)
    return dict(found)


def files_of(folder: Path, template: str, wave: str, frequency: periods.Frequency) -> list[Path]:
    """The files of one wave that exist, in the order of their names."""
    wanted = wave if "{wave}" in template else ""
    spelt = matching(folder, template, frequency, wanted).get(wanted, {})
    if len(spelt) > 1:
        names = first_few(paths[0] for paths in spelt.values())
        raise InputError(
            f"These files all stand for the wave {wave}: {names}. Keep one, or check survey.frequency."
        )
    return next(iter(spelt.values()), [])
