"""The tutorial's commands work as it says, and the docs' links lead somewhere."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
from cycling import succeed

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples/studies/README.md", *(ROOT / "docs").rglob("*.md")]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+)")?\n([\s\S]*?)^```', re.MULTILINE)


def run(command, monkeypatch):
    program, *arguments = shlex.split(command)
    if program == "surveymill":
        said = succeed(*arguments)
        return " ".join((said.out + said.err).split())
    if program == "cd":
        monkeypatch.chdir(*arguments)
    else:
        subprocess.run([program, *arguments], check=True)
    return ""


@pytest.mark.usefixtures("prefect")
def test_the_tutorial(tmp_path, monkeypatch):
    (tmp_path / "src").symlink_to(ROOT / "src")
    monkeypatch.chdir(tmp_path)
    for _, file, text in BLOCK.findall((ROOT / "docs/guides/tutorial.md").read_text()):
        if file:
            Path(file).parent.mkdir(exist_ok=True)
            with Path(file).open("a") as saved:
                saved.write(text)
            continue
        for line in text.splitlines():
            if line.startswith("$ "):
                printed = run(line[2:], monkeypatch)
            else:
                assert " ".join(line.split()) in printed
    assert Path("home/releases/schools/2000/v2/bulletin.html").is_file()


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if "://" not in path and (not target.exists() or (anchor and anchor not in anchors(target))):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
