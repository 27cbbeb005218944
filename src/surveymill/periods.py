"""Wave names and their arithmetic."""

import datetime
import re
from typing import Literal

from surveymill.errors import InputError, quoted

Frequency = Literal["annual", "quarterly", "monthly"]

PER_YEAR: dict[Frequency, int] = {"annual": 1, "quarterly": 4, "monthly": 12}
_EXAMPLE: dict[Frequency, str] = {"annual": "2025", "quarterly": "2025-Q1", "monthly": "2025-01"}
_SPELLING: dict[Frequency, str] = {
    "annual": r"(\d{4})()",
    "quarterly": r"(\d{4})[-_ ]?Q([1-4])",
    "monthly": r"(\d{4})(?:[-_ ]?M|[-_/]|(?=\d\d$))(0?[1-9]|1[0-2])",
}
_DATE = r"(\d{4})-(\d\d)-(\d\d)(?:[ T]00:00(?::00(?:\.0+)?)?)?"


def _serial(text: str, frequency: Frequency) -> int | None:
    text = text.strip()
    if found := re.fullmatch(_SPELLING[frequency], text, re.IGNORECASE | re.ASCII):
        return int(found[1]) * PER_YEAR[frequency] + int(found[2] or 1) - 1
    if found := re.fullmatch(_DATE, text, re.ASCII):
        try:
            return _serial_of_day(datetime.date(*map(int, found.groups())), frequency)
        except ValueError:
            return None
    return None


def _serial_of_day(day: datetime.date, frequency: Frequency) -> int:
    return day.year * PER_YEAR[frequency] + (day.month - 1) * PER_YEAR[frequency] // 12


def _name(number: int, frequency: Frequency) -> str:
    year, part = divmod(number, PER_YEAR[frequency])
    return (
        f"{year:04d}" + {"annual": "", "quarterly": f"-Q{part + 1}", "monthly": f"-{part + 1:02d}"}[frequency]
    )


def serial(wave: str, frequency: Frequency) -> int:
    """The number of periods from year 0 to a wave."""
    number = _serial(wave, frequency)
    if number is None:
        raise InputError(
            f"{quoted(wave)} is not a wave of a survey whose frequency is {frequency}. "
            f"Write it like {_EXAMPLE[frequency]}, or change survey.frequency."
        )
    return number


def is_wave(text: str, frequency: Frequency) -> bool:
    return _serial(text, frequency) is not None


def canonical(wave: str, frequency: Frequency) -> str:
    """The usual name of a wave that may be spelt 2025M01, 2025Q1 or as a date. Usual names sort by time."""
    return _name(serial(wave, frequency), frequency)


def shift(wave: str, periods: int, frequency: Frequency) -> str:
    return _name(serial(wave, frequency) + periods, frequency)


def span(first: str, last: str, frequency: Frequency) -> list[str]:
    """Every wave from the first to the last, both included."""
    return [_name(n, frequency) for n in range(serial(first, frequency), serial(last, frequency) + 1)]


def containing(day: datetime.date, frequency: Frequency) -> str:
    return _name(_serial_of_day(day, frequency), frequency)
