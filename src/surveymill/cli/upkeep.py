"""surveymill secure, purge and repair: the commands that look after a home's files."""

import argparse
import sys

from surveymill.cli.audit import chosen
from surveymill.cli.printing import say, write_columns
from surveymill.core.errors import UsageError, counted, first_few
from surveymill.store import access, retention
from surveymill.store import repair as repairing
from surveymill.store.faults import storage_faults
from surveymill.store.home import Home


def secure(arguments: argparse.Namespace) -> None:
    with storage_faults():
        is_new = not arguments.home.exists() or (
            arguments.home.is_dir() and not any(arguments.home.iterdir())
        )
        home = Home.created(arguments.home if is_new else Home.existing(arguments.home).root)
        access.secure(home, arguments.group)
    team = f" and the group {home.group}" if home.group else ""
    print(
        f"Only their owner{team} can read the confidential files of "
        f"{home.root}. releases/ is as readable as it was."
    )


def purge(arguments: argparse.Namespace) -> None:
    home, survey, before = chosen(arguments)
    with storage_faults():
        if arguments.delete:
            found = retention.purge(
                Home.created(home.root), survey, before or "", arguments.by, arguments.reason, say
            )
        else:
            found = retention.plan(home, survey, before or "")
    if found.files:
        write_columns(
            ["file", "holds"], [(home.label(path), words) for path, words in found.files.items()], sys.stdout
        )
    if found.needed:
        say(f"The microdata of {first_few(found.needed)} stay, because a coming release needs them.")
    if not found.files:
        say("There is nothing to delete.")
        return
    if found.unprovable:
        say(
            f"`verify` {'will' if arguments.delete else 'would'} prove "
            f"{first_few(found.unprovable)} by hashes alone."
        )
    files = counted(len(found.files), "file")
    say(
        f"Deleted {files}. Your source files and backups still hold the data."
        if arguments.delete
        else f"Nothing was deleted. To delete these {files}, add --delete --by NAME."
    )


def repair(arguments: argparse.Namespace) -> None:
    home, mended = Home.existing(arguments.home), list[str]()
    if missing := [path for path in arguments.spec if not path.exists()]:
        raise UsageError(f"{missing[0]} does not exist. Give --spec the survey's TOML file.")

    def report(line: str) -> None:
        mended.append(line)
        print(line, flush=True)

    with storage_faults():
        folders = [path if path.is_dir() else path.parent for path in arguments.spec]
        repairing.repair(Home.created(home.root), folders, report)
    say("Now run `surveymill verify`." if mended else "Nothing needed repair.")
