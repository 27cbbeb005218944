"""surveymill secure and purge: the commands that look after a home's confidential files."""

import argparse
import sys

from surveymill.cli.audit import chosen
from surveymill.cli.printing import say, write_columns
from surveymill.core.errors import counted, first_few
from surveymill.store import access, retention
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
