"""Waves, measures, flags and diagnostics in a reader's words."""

import calendar
import datetime

from surveymill.core.errors import counted
from surveymill.core.periods import Frequency, is_wave
from surveymill.core.results import CAUTION, DIFFERENCE, INCOMPLETE, PROVISIONAL, REFERENCE_ENDING, Row
from surveymill.publication import status
from surveymill.publication.release import Release

NOT_AVAILABLE = "[x]"
NOT_APPLICABLE = "[z]"
SYMBOLS = {
    status.CONFIDENTIAL: "[c]",
    status.UNRELIABLE: "[u]",
    status.SECONDARY: "[s]",
    CAUTION: "[cv]",
    INCOMPLETE: "[i]",
    PROVISIONAL: "[p]",
    status.REVISED: "[r]",
}
KEY = {
    **{SYMBOLS[word]: meaning for word, meaning in status.MEANINGS.items()},
    NOT_AVAILABLE: "not available: it could not be estimated",
    NOT_APPLICABLE: "not applicable",
}
REVISIONS = {
    "revised": "Revised",
    "added": "New in this release",
    "removed": "No longer published",
    "withheld": "Now withheld",
    "released": "No longer withheld",
}
_DIAGNOSTICS = {
    "psus": "Primary sampling units",
    "sampled": "Units sampled",
    "absent_units": "Sampled units with no return",
    "min_g": "Smallest calibration factor",
    "max_g": "Largest calibration factor",
    "kish_design_effect": "Kish's design effect of weighting",
    "largest_control_miss": "Largest miss of a control total",
}
_PERIODS: dict[Frequency, str] = {"annual": "year", "quarterly": "quarter", "monthly": "month"}


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def heading(name: str) -> str:
    """A column's or an estimate's name as a title."""
    return sentence_case(name.replace("_", " "))


def wave_name(wave: str, short: bool = False) -> str:
    year, _, part = wave.partition("-")
    if part.isdigit():
        part = (calendar.month_abbr if short else calendar.month_name)[int(part)]
    return f"{part} {year}".strip()


def date_name(time: datetime.datetime) -> str:
    return f"{time.day} {calendar.month_name[time.month]} {time.year}"


def interval_name(release: Release) -> str:
    return f"{100 * release.spec.survey.confidence:g}% interval"


def periods_name(number: int, frequency: Frequency) -> str:
    return counted(number, _PERIODS[frequency])


def reference_name(level: Row, frequency: Frequency) -> str:
    waves = (level.reference_period or "").split(" to ")
    if not is_wave(waves[0], frequency):
        return "on the published reference" if waves[0] else ""
    return " to ".join(map(wave_name, waves)) + REFERENCE_ENDING


def since(row: Row, frequency: Frequency) -> str:
    """The wave that a change is measured from."""
    if not row.other_waves:
        return f"over {periods_name(row.span, frequency)}"
    return f"since {wave_name(min(row.other_waves), short=True)}"


def p_value(value: float) -> str:
    return "≤ 0.001" if value <= 0.001 else f"{value:.3f}"


def measure_name(row: Row, frequency: Frequency) -> str:
    if row.kind is DIFFERENCE:
        other = ", ".join(
            f"{column} {code}" for column, code in row.reference if (column, code) not in row.codes
        )
        return f"Difference from {other or 'the whole'}"
    if row.kind.is_yearly:
        return f"{row.kind.title} over {periods_name(row.span, frequency)}"
    if row.kind.is_change:
        return f"{row.kind.title} {since(row, frequency)}"
    return f"{row.kind.title} of {counted(row.span, 'wave')}" if row.span else row.kind.title


def key(release: Release) -> dict[str, str]:
    """The symbols. Without a sample, only imputation calls for caution."""
    return KEY if release.has_errors else KEY | {SYMBOLS[CAUTION]: "use with caution: much of it is imputed"}


def gap(row: Row) -> str:
    """The symbol that stands for a row's missing figure."""
    word = status.withholding(row) or (status.CONFIDENTIAL if status.SE_WITHHELD in row.note else None)
    return SYMBOLS[word] if word else NOT_AVAILABLE if row.method or row.estimate is None else NOT_APPLICABLE


def marks(row: Row) -> list[str]:
    """The symbols that qualify a figure which is shown."""
    return [SYMBOLS[word] for word in status.words_of(row) if word not in status.WITHHOLDING]


def _diagnostic(name: str, value: float) -> str:
    if name.endswith("_pct"):
        return f"{value:z,.1f}%"
    return f"{value:z,.0f}" if float(value).is_integer() or abs(value) >= 1000 else f"{value:z,.2f}"


def diagnostics(release: Release) -> dict[str, str]:
    """The sum of the weights is a margin of every table of counts, so it goes when anything is withheld."""
    left_out = "sum_of_weights" if any(map(status.withholding, release.rows)) else None
    return {
        _DIAGNOSTICS.get(key) or heading(key.removesuffix("_pct")): _diagnostic(key, value)
        for key, value in release.diagnostics.items()
        if key != left_out
    }
