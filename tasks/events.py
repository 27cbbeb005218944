"""Events for a team's automations. None is confidential."""

import asyncio
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any

import httpx
from prefect import get_client
from prefect.events import Event, Resource
from prefect.events.related import related_resources_from_run_context

from surveymill.store.delivery import DeliveryError
from surveymill.store.home import Home
from surveymill.store.outbox import EVENTS, Outbox
from surveymill.store.vintages import Vintage
from surveymill.tasks.progress import warn


async def _post(event: Event) -> None:
    async with get_client() as client:
        event.related = await related_resources_from_run_context(client)
        answer = await client.request("POST", "/events", json=[event.model_dump(mode="json")])
        answer.raise_for_status()


def _send(name: str, survey: str, wave: str, identity: uuid.UUID, payload: dict[str, Any]) -> None:
    """It returns once the server has the event. `emit_event` would only queue it."""
    resource = {
        "prefect.resource.id": f"surveymill.survey.{survey}",
        "prefect.resource.name": survey,
        "surveymill.wave": wave,
    }
    about = {"survey": survey, "wave": wave, **payload}
    event = Event(event=f"surveymill.{name}", resource=Resource(resource), payload=about, id=identity)
    with ThreadPoolExecutor(1) as apart:  # A notebook's own thread has a loop running.
        apart.submit(copy_context().run, asyncio.run, _post(event)).result()


def announce(name: str, survey: str, wave: str, **payload: Any) -> None:
    try:
        _send(name, survey, wave, uuid.uuid4(), payload)
    except httpx.HTTPError as error:
        warn([f"Prefect did not take the event {name} ({type(error).__name__})."], quote_data=False)


def _about(vintage: Vintage) -> dict[str, Any]:
    warnings = sum(bool(check.failed) for check in vintage.manifest.checks)
    return {"vintage": vintage.manifest.vintage, "warnings": warnings, "manifest_sha256": vintage.sha256}


def announce_draft(vintage: Vintage) -> None:
    announce("release.drafted", vintage.manifest.survey, vintage.manifest.wave, **_about(vintage))


def announce_releases(home: Home, survey: str) -> None:
    """Send the events that are owed. One that is sent twice has the same id both times."""

    def send(vintage: Vintage) -> None:
        identity = uuid.uuid5(uuid.NAMESPACE_URL, vintage.sha256)
        _send("release.published", survey, vintage.manifest.wave, identity, _about(vintage))

    try:
        Outbox(home, survey).settle(EVENTS, send)
    except httpx.HTTPError as error:
        raise DeliveryError(
            f"The release stands, but Prefect was not told of it ({type(error).__name__}). "
            "The survey's next run, or `surveymill publish`, tells it."
        ) from None
