"""Start Prefect quietly and offline, with a temporary server if none is configured.

Prefect reads its settings when it is imported, so import flows only inside a session.
"""

import gc
import importlib
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from surveymill.core.errors import InputError, TransientError
from surveymill.core.threads import THREADS

if TYPE_CHECKING:
    from prefect.task_runners import TaskRunner

OFFLINE = {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
}
_TEMPORARY_SERVER = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    # Task runs and events are written once, as the server stops. A write that is under way then is lost.
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "2000",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "3600",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "2000",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "3600",
}
STOP_SECONDS = 90

_in_session = ContextVar("in_session", default=False)


class TemporaryServer:
    """Starts in the background. Its state is in Prefect's own home, where `prefect server start` shows it."""

    def __init__(self) -> None:
        self._log = tempfile.TemporaryFile("w+")  # noqa: SIM115 (`stop` closes it)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "surveymill.flows.runtime.server"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            env=os.environ | _TEMPORARY_SERVER,
            start_new_session=True,  # Ctrl-C must leave it up, to record the interruption.
        )
        self._ready = False

    def wait_for_address(self) -> str:
        assert self._process.stdout
        address = self._process.stdout.readline().strip()
        self._ready = "ready\n" in self._process.stdout
        if not self._ready:
            self._log.seek(0)
            errors = [line.strip() for line in self._log if "Error" in line or "Exception" in line]
            cause = errors[-1] if errors else "it gave no reason"
            raise InputError(
                f"Prefect's temporary server did not start ({cause}).\n"
                "Its state is in PREFECT_HOME, by default ~/.prefect. Make room there, "
                "or set PREFECT_HOME to an empty folder, or set PREFECT_API_URL to a running server."
            )
        return address

    def stop(self) -> None:
        if not self._ready:
            self._process.kill()
        try:
            self._process.communicate(timeout=STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.communicate()
        self._log.close()


def stay_offline() -> None:
    for name, value in OFFLINE.items():
        os.environ.setdefault(name, value)
    direct = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
    if direct != "*" and "127.0.0.1" not in direct:
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = f"{direct},127.0.0.1".lstrip(",")


def _load(modules: Sequence[str]) -> None:
    """Import a million lasting objects without the garbage collector's searching them, now or later."""
    if not (new := [module for module in modules if module not in sys.modules]):
        return
    collecting = gc.isenabled()
    gc.disable()
    try:
        for module in new:
            importlib.import_module(module)
        gc.freeze()
    finally:
        if collecting:
            gc.enable()


@contextmanager
def _quiet_console() -> Iterator[None]:
    """Prefect's log still reaches the server, and shows on the run's page."""
    from prefect.logging.handlers import PrefectConsoleHandler

    consoles = [handler for handler in logging.root.handlers if isinstance(handler, PrefectConsoleHandler)]
    levels = [console.level for console in consoles]
    for console in consoles:
        console.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for console, level in zip(consoles, levels, strict=True):
            console.setLevel(level)


def _served_by(address: str) -> AbstractContextManager[object]:
    from prefect.settings import (
        PREFECT_API_URL,
        PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED,
        temporary_settings,
    )

    # The version check is the only call without which a task fails, and a Dask worker on another
    # machine cannot reach this one's loopback.
    return temporary_settings({PREFECT_API_URL: address, PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED: False})


@contextmanager
def _server_faults() -> Iterator[None]:
    import httpx

    try:
        yield
    except httpx.HTTPError as error:
        raise TransientError(
            f"The Prefect server failed during the run ({type(error).__name__}). Nothing stored is lost.\n"
            "Check that it is up, or that the disk of PREFECT_HOME has room, then run this again."
        ) from None


def _deliver_records() -> None:
    """The temporary server is about to stop, and Prefect has no public way to wait for these."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=STOP_SECONDS)
    EventsWorker.drain_all(timeout=STOP_SECONDS)


def require_server() -> None:
    """Refuse unless a Prefect server is configured and answers."""
    from prefect import get_client
    from prefect.settings import get_current_settings

    if not (address := get_current_settings().api.url):
        raise InputError(
            "No Prefect server is configured. Start one with `prefect server start`, "
            "and set PREFECT_API_URL to its address, such as http://127.0.0.1:4200/api."
        )
    with get_client(sync_client=True) as client:
        if client.api_healthcheck():
            raise TransientError(
                f"The Prefect server at {address} does not answer. Start it, or correct PREFECT_API_URL."
            )


@contextmanager
def prefect_session(*modules: str) -> Iterator[None]:
    """Let flows run. `modules` are imported while the server starts. A session inside another shares it."""
    if _in_session.get():
        _load(modules)
        yield
        return
    stay_offline()
    with ExitStack() as stack:
        # A profile may name a server too, but to learn that takes as long as half the start.
        server = None if os.environ.get("PREFECT_API_URL") else TemporaryServer()
        if server:
            stack.callback(server.stop)
        _load(("prefect.flow_engine", *modules))
        from prefect.logging.configuration import ensure_logging_setup
        from prefect.settings import get_current_settings

        if server and not get_current_settings().api.url:
            stack.enter_context(_served_by(server.wait_for_address()))
        else:
            stack.close()
            require_server()
        ensure_logging_setup()
        stack.enter_context(_quiet_console())
        stack.enter_context(_server_faults())
        stack.callback(_deliver_records)
        stack.callback(_in_session.reset, _in_session.set(True))
        yield


def task_runner(dask: str | None) -> "TaskRunner[Any]":
    """Where submitted tasks run: on the Dask cluster at an address, or else on this machine's cores."""
    from prefect.task_runners import ThreadPoolTaskRunner

    from surveymill.tasks.cluster import dask_runner

    return dask_runner(dask) if dask else ThreadPoolTaskRunner(THREADS)
