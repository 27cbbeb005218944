"""Runs in processes of their own, forked from one that has paid for the imports, to kill or to starve."""

import importlib
import multiprocessing
import os
import resource
import signal
import sys

from servers import PATIENCE

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload(
    [
        "surveymill.flows.release",
        "surveymill.publication.outputs.bulletin",
        "prefect.flow_engine",
        "prefect.task_engine",
    ]
)


def _die_at(target, call):
    """Be killed as the nth call of a function returns."""
    module, _, name = target.rpartition(".")
    owner = importlib.import_module(f"surveymill.{module}")
    real, calls = getattr(owner, name), []

    def fatal(*arguments, **options):
        result = real(*arguments, **options)
        calls.append(name)
        if len(calls) == call:
            os.kill(os.getpid(), signal.SIGKILL)
        return result

    setattr(owner, name, fatal)


def _child(arguments, api_url, words, die_at, largest_file):
    from cycling import cli
    from prefect.settings import PREFECT_API_URL, temporary_settings

    if die_at:
        _die_at(*die_at)
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    os.environ["PREFECT_API_URL"] = api_url
    with temporary_settings({PREFECT_API_URL: api_url}):
        said = cli(*arguments)
    words.send(said.err)
    sys.exit(said.code)


class Child:
    def __init__(self, *arguments, die_at=None, largest_file=None):
        from prefect.settings import get_current_settings

        self._words, theirs = _forks.Pipe(duplex=False)
        arguments = [str(argument) for argument in arguments]
        api_url = get_current_settings().api.url
        self._process = _forks.Process(target=_child, args=(arguments, api_url, theirs, die_at, largest_file))
        self._process.daemon = True
        self._process.start()
        theirs.close()

    def end(self):
        """Its exit code, and what it said on standard error."""
        self._process.join(PATIENCE)
        code = self._process.exitcode
        return code, self._words.recv() if code in (0, 2) else ""
