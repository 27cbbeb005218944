"""Compare this version with another on random surveys and indexes: same_figures.py OTHER_PYTHON.

OTHER_PYTHON is the interpreter of an environment in which the other version is installed. Both preview every
spec and release some. This version then verifies the other's home. It exits 1 if anything differs.
"""

import argparse
import contextlib
import io
import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import random_specs

KEY = ["wave", "name", "domain", "term", "measure"]


def outcomes(folder: Path, home: Path, waves: dict[str, list[str]], releases: int) -> dict[str, str]:
    """What the installed version makes of each spec, through the public interface alone."""
    import surveymill
    from surveymill.cli import main

    found = {}
    for place, (name, its_waves) in enumerate(waves.items()):
        spec = folder / name / "survey.toml"
        try:
            with warnings.catch_warnings(action="ignore"):
                found[name] = surveymill.estimate(spec, its_waves[-1]).to_csv(index=False)
        except surveymill.InputError as error:
            found[name] = f"refused: {error}"
        if place < releases:
            with contextlib.redirect_stdout(sys.stderr):
                main(
                    [
                        "backfill",
                        str(spec),
                        "--from",
                        its_waves[-2],
                        "--to",
                        its_waves[-1],
                        "--home",
                        str(home),
                    ]
                )
    for path in home.glob("releases/*/*/*/estimates.csv"):
        found[path.parent.relative_to(home).as_posix()] = path.read_text(encoding="utf-8-sig")
    return found


def differences(ours: str, theirs: str) -> list[str]:
    """The columns that differ, among those that the other version has."""
    if not (ours.startswith("wave,") and theirs.startswith("wave,")):
        return [] if ours == theirs else ["refusal"]
    new, old = (pd.read_csv(io.StringIO(text), dtype=dict.fromkeys(KEY, str)) for text in (ours, theirs))
    if not new[KEY].equals(old[KEY]):
        return ["rows"]

    def same(column: str) -> bool:
        if all(pd.api.types.is_numeric_dtype(table[column]) for table in (new, old)):
            return np.allclose(new[column], old[column], rtol=1e-9, atol=1e-9, equal_nan=True)
        return new[column].equals(old[column])

    return [column for column in old if not same(column)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("--specs", type=int, default=90)
    parser.add_argument("--releases", type=int, default=9, help="how many of the specs are also released")
    parser.add_argument("--keep", type=Path, help="a new folder in which to keep the specs and the homes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        waves = {f"s{seed}": random_specs.write(folder / f"s{seed}", seed) for seed in range(arguments.specs)}
        found = []
        for python, home in ((sys.executable, "ours"), (arguments.python, "theirs")):
            job = json.dumps([str(folder), home, waves, arguments.releases])
            done = subprocess.run([python, __file__, "--worker", job], capture_output=True, text=True)
            if done.returncode:
                sys.exit(done.stderr)
            found.append(json.loads(done.stdout))
        verify = [sys.executable, "-m", "surveymill", "verify", "--home", folder / "theirs"]
        unverified = arguments.releases and subprocess.run(verify).returncode
    ours, theirs = found
    differing = {name: differences(ours.get(name, ""), theirs.get(name, "")) for name in ours | theirs}
    for name, columns in differing.items():
        if columns:
            print(f"{name}: {', '.join(columns)}")
    kinds = Counter("refusals" if text.startswith("refused") else "tables" for text in theirs.values())
    print(f"Compared {dict(kinds)}; {sum(map(bool, differing.values()))} differ.")
    return int(bool(unverified) or any(differing.values()))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--worker"]:
        root, home_name, *rest = json.loads(sys.argv[2])
        print(json.dumps(outcomes(Path(root), Path(root) / home_name, *rest)))
    else:
        sys.exit(main())
