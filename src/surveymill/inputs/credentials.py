"""Fetch the secret that [connections] refers to. No message repeats it."""

import os
from collections.abc import Mapping

from surveymill.core.errors import AccessError, TransientError


def secret_of(connections: Mapping[str, str], name: str) -> object:
    """Text, or what a Prefect block holds. None if the spec names no secret for this connection."""
    if name not in connections:
        return None
    kind, _, place = connections[name].partition(":")
    if kind == "block":
        return _of_block(place, f"connections.{name}")
    if not os.environ.get(place):
        raise AccessError(
            f"connections.{name} names the environment variable {place}, which is not set. Set it."
        )
    return os.environ[place]


def _of_block(name: str, key: str) -> object:
    import httpx
    from prefect.blocks.system import Secret
    from prefect.settings import get_current_settings

    if not get_current_settings().api.url:
        raise AccessError(f"{key} names a Prefect block. Set PREFECT_API_URL to the server that holds it.")
    try:
        block: Secret[str] = Secret.load(name)  # type: ignore[assignment]
        return block.get()
    except ValueError:
        raise AccessError(
            f"{key} names the block {name}, but the Prefect server has no Secret of that name. Save one."
        ) from None
    except (httpx.HTTPError, RuntimeError) as error:
        raise TransientError(
            f"The Prefect server did not give the block {name} ({type(error).__name__}). Check that it is up."
        ) from None
