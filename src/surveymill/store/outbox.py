"""What a survey's releases are still owed: their event, and their copies.

A run notes the debt before it commits, so no interruption can lose one. Only the holder of the survey's lock
changes it. Without the file, nothing is owed.
"""

from collections.abc import Callable
from pathlib import Path

from pydantic import BaseModel, ValidationError

from surveymill.core.errors import DamageError
from surveymill.inputs.addresses import is_address
from surveymill.spec import Spec
from surveymill.store.files import write_whole
from surveymill.store.home import Home
from surveymill.store.vintages import Vintage, released

EVENTS = "prefect"  # Every other channel is a destination of [delivery].


class _Account(BaseModel):
    folder: str = ""  # where the spec was at the last run
    connections: dict[str, str] = {}
    sent: dict[str, int] = {}  # for each channel, the sequence up to which it is owed nothing


class Outbox:
    def __init__(self, home: Home, survey: str) -> None:
        self._home, self._survey, self._path = home, survey, home.outbox / f"{survey}.json"
        try:
            self.account = _Account.model_validate_json(
                self._path.read_bytes() if self._path.exists() else "{}"
            )
        except ValidationError:
            raise DamageError(
                f"{self._path} is damaged. Delete it, and check the latest copies by hand."
            ) from None

    def _save(self) -> None:
        write_whole(self._path, self.account.model_dump_json(indent=1).encode() + b"\n")
        self._home.share(self._path)

    def open(self, spec: Spec | None = None, folder: Path = Path()) -> None:
        """Owe the coming releases to Prefect, and to the destinations of a spec in a folder."""
        account, channels = self.account, [EVENTS, *self.destinations]
        if spec:
            wanted = spec.delivery.to if spec.delivery else []
            channels = [EVENTS, *(one if is_address(one) else str(folder.absolute() / one) for one in wanted)]
            account.folder, account.connections = str(folder.absolute()), spec.connections
        if new := [one for one in channels if one not in account.sent]:
            newest = max((one.manifest.sequence for one in released(self._home, self._survey)), default=0)
            # A destination that replaces a faulty one takes over its debt.
            dropped = [sent for one, sent in account.sent.items() if one not in channels]
            account.sent |= dict.fromkeys(new, min(dropped, default=newest))
        account.sent = {one: account.sent[one] for one in channels}
        self._save()

    @property
    def destinations(self) -> list[str]:
        return [one for one in self.account.sent if one != EVENTS]

    def settle(self, channel: str, send: Callable[[Vintage], None]) -> None:
        """Send what a channel is owed, in order. Each counts as sent only once `send` has returned."""
        for vintage in released(self._home, self._survey) if channel in self.account.sent else ():
            if vintage.manifest.sequence > self.account.sent[channel]:
                send(vintage)
                self.account.sent[channel] = vintage.manifest.sequence
                self._save()
