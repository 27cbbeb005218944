"""Wave names and their arithmetic."""

import datetime
import re
from functools import lru_cache
from typing import Literal

from surveymill.core.errors import InputError, UsageError, quoted

Frequency = Literal["annual", "quarterly", "monthly"]

PER_YEAR: dict[Frequency, int] = {"annual": 1, "quarterly": 4, "monthly": 12}
EXAMPLE: dict[Frequency, str] = {"annual": "2025", "quarterly": "2025-Q1", "monthly": "2025-01"}
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NAME = "|".join(["sept", *(f"{month[:3]}(?:{month[3:]})?" for month in _MONTHS)])
_YEAR = r"(?P<year>\d{4})"
_SPELLINGS: dict[Frequency, list[str]] = {
    "annual": [_YEAR],
    "quarterly": [rf"{_YEAR}[-_ /]?Q(?P<part>[1-4])", rf"Q(?P<part>[1-4])[-_ /]?{_YEAR}"],
    "monthly": [
        rf"{_YEAR}(?:[-_ ]?M|[-_/]|(?=\d\d))(?P<part>1[0-2]|0?[1-9])",
        rf"(?P<part>1[0-2]|0?[1-9])[-/]{_YEAR}",
        rf"{_YEAR}[-_ ]?(?P<name>{_MONTH_NAME})",
        rf"(?P<name>{_MONTH_NAME})[-_ ]?{_YEAR}",
    ],
}
_TIME = r"(?:[ T]00:00(?::00(?:\.0+)?)?Z?)?"
_DATES = [
    rf"{_YEAR}[-/](?P<month>\d\d)[-/](?P<day>\d\d){_TIME}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<day>\d\d?)[- ]?(?P<name>{_MONTH_NAME})[- ]?{_YEAR}",
]


def pattern(frequency: Frequency) -> str:
    """A regular expression, with no groups, that finds a period in a file's name. Match it in any case."""
    return re.sub(r"\?P<\w+>", "?:", "|".join([*_DATES, *_SPELLINGS[frequency]]))


@lru_cache(maxsize=4096)
def _serial(text: str, frequency: Frequency) -> int | None:
    for spelling in [*_SPELLINGS[frequency], *_DATES]:
        if match := re.fullmatch(spelling, text.strip(), re.IGNORECASE | re.ASCII):
            break
    else:
        return None
    found = match.groupdict()
    year, name = int(found["year"]), found.get("name", "").lower()
    named = next(number for number, month in enumerate(_MONTHS, 1) if month.startswith(name))
    if "day" not in found:
        return year * PER_YEAR[frequency] + int(found.get("part", named)) - 1
    try:
        return _serial_of_day(
            datetime.date(year, int(found.get("month", named)), int(found["day"])), frequency
        )
    except ValueError:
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
            f"Write it like {EXAMPLE[frequency]}, or change survey.frequency."
        )
    return number


def is_wave(text: str, frequency: Frequency) -> bool:
    return _serial(text, frequency) is not None


def names_a_wave(name: str) -> bool:
    """Whether a column's name is a period, or ends in one as sales_2025 does."""
    period = re.sub(r"(?i)^(?!q\d)[^\W\d]+[_. ]?(?=(19|20)\d\d)", "", name).replace(".", "-")
    return bool(re.search(r"(19|20)\d\d", name)) and any(
        is_wave(one, f) for one in (name, period) for f in PER_YEAR
    )


def given(wave: str, frequency: Frequency) -> str:
    """The usual name of a wave that a user gave as an argument."""
    try:
        return canonical(wave, frequency)
    except InputError as error:
        raise UsageError(str(error)) from None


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


def within(period: str, frequency: Frequency) -> list[str]:
    """The waves of a period that is a wave, a quarter or a year. None, if it is no such period."""
    for kind, per_year in sorted(PER_YEAR.items(), key=lambda item: -item[1]):
        if per_year <= PER_YEAR[frequency] and is_wave(period, kind):
            each = PER_YEAR[frequency] // per_year
            return [_name(serial(period, kind) * each + part, frequency) for part in range(each)]
    return []
