"""[schedule]: when scheduled runs happen, and which wave each takes."""

from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field

from surveymill.core import periods
from surveymill.core.errors import quoted
from surveymill.spec.base import Finite, Name, Section
from surveymill.spec.loading import parse


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'{quoted(name)} is not a time zone. Write it like "Europe/London".') from None
    return name


class Schedule(Section):
    cron: Name | None = None  # Prefect judges it, when the survey is deployed.
    timezone: Annotated[Name, AfterValidator(_known_zone)] = "UTC"
    lag: int = Field(default=1, ge=0, le=120)
    wait_hours: Annotated[Finite, Field(ge=0, le=24 * 366)] = 24
    poll_minutes: Annotated[Finite, Field(gt=0)] = 10

    def with_values(self, **values: object) -> "Schedule":
        """A copy in which the values that are not None replace its own."""
        given = {key: value for key, value in values.items() if value is not None}
        return parse(Schedule, self.model_dump() | given, "The schedule")

    def wave_at(self, scheduled: datetime, frequency: periods.Frequency) -> str:
        """The wave `lag` periods before the one in which a run was due, by the calendar of the time zone."""
        day = scheduled.astimezone(ZoneInfo(self.timezone)).date()
        return periods.shift(periods.containing(day, frequency), -self.lag, frequency)
