"""Running tasks on a Dask cluster. Dask is optional, so it is imported only when it is asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import TYPE_CHECKING, Any

from surveymill.core.errors import InputError, TransientError

if TYPE_CHECKING:
    from prefect.task_runners import TaskRunner

CONNECT_SECONDS = 20


def _check_workers(address: str) -> None:
    """A release's manifest names one version of surveymill, so every worker must have that one."""
    from distributed import Client

    try:
        with Client(address, timeout=CONNECT_SECONDS, set_as_default=False) as client:  # type: ignore[no-untyped-call]
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
            versions = client.run(metadata.version, "surveymill", on_error="return")
    except (OSError, ValueError):
        raise TransientError(
            f"No Dask scheduler with a worker answers at {address}. Start them, or correct the address, "
            "which looks like tcp://HOST:8786."
        ) from None
    ours = metadata.version("surveymill")
    if others := [worker for worker, version in versions.items() if version != ours]:
        raise InputError(
            f'The Dask worker {others[0]} lacks surveymill {ours}. Install "surveymill[dask]" there.'
        )


def dask_runner(address: str) -> "TaskRunner[Any]":
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise InputError('Running on Dask needs prefect-dask: pip install "surveymill[dask]"') from None
    _check_workers(address)
    return DaskTaskRunner(address=address)


@contextmanager
def cluster_faults() -> Iterator[None]:
    """Say plainly that the scheduler was lost, or that a task ended every worker that took it."""
    try:
        yield
    except Exception as error:
        if type(error).__module__.partition(".")[0] != "distributed":
            raise
        raise TransientError(
            f"The Dask cluster failed during the run ({type(error).__name__}), and nothing was published.\n"
            "Check that its scheduler is up and that its workers have enough memory, then run this again."
        ) from None
