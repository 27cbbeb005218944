"""Stop a run that was cancelled. Prefect ends a deployment's process, but only marks a subflow's run."""

from typing import Any

import httpx
from prefect import get_client
from prefect.runtime import flow_run
from prefect.states import Cancelled

from surveymill.core.errors import InputError, TransientError

_CANCELLED = "The run was cancelled, and nothing was published."


class CancelledError(InputError):
    code, quotes_data = "cancelled", False


def stop_if_cancelled() -> None:
    try:
        with get_client(sync_client=True) as client:
            state = client.read_flow_run(flow_run.id).state
            if state and (state.is_cancelling() or state.is_cancelled()):
                client.set_flow_run_state(flow_run.id, Cancelled(message=_CANCELLED), force=True)
                raise CancelledError(_CANCELLED)
    except httpx.HTTPError as error:
        raise TransientError(
            "The Prefect server did not say whether the run is cancelled "
            f"({type(error).__name__}), so nothing "
            "was published. Check that it is up, then run this again."
        ) from None


def mark_cancelled(flow: Any, flow_run: Any, state: Any) -> None:
    """A hook for a failed flow run. The exception that stops a cancelled run marks it as failed."""
    if _CANCELLED in (state.message or ""):
        with get_client(sync_client=True) as client:
            client.set_flow_run_state(flow_run.id, Cancelled(message=_CANCELLED), force=True)
