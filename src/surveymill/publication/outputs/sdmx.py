"""The result table as an SDMX-CSV 2.0 data message."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from surveymill.core.results import CAUTION, INCOMPLETE, PROVISIONAL, Row
from surveymill.publication.outputs.flat import write_csv
from surveymill.publication.release import Release
from surveymill.publication.status import (
    CONFIDENTIAL,
    UNRELIABLE,
    withholding,
    words_of,
)

_FREQUENCY = {"annual": "A", "quarterly": "Q", "monthly": "M"}
_LEADING = ("STRUCTURE", "STRUCTURE_ID", "ACTION", "FREQ", "INDICATOR")
_PRECISION = ("se", "cv_pct", "ci_low", "ci_high", "df", "n")
_TRAILING = (
    *("TERM", "MEASURE", "TIME_PERIOD", "OBS_VALUE", "OBS_STATUS", "OBS_STATUS_1", "CONF_STATUS"),
    *(column.upper() for column in _PRECISION),
    "COMMENT_OBS",
)
# Readers tell the versions and the options of the format apart by these columns.
_RESERVED = ("DATAFLOW", "STRUCTURE_NAME", "SERIES_KEY", "OBS_KEY")
_TOTAL, _NOT_APPLICABLE = "_T", "_Z"


def _identifier(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.sub(r"[^A-Z0-9]+", "_", plain.upper()).strip("_")
    return words if words[:1].isalpha() else f"X{words}"


def _dimension_names(columns: Iterable[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for column in columns:
        name = _identifier(column)
        while name in (*_LEADING, *_TRAILING, *_RESERVED, *names.values()):
            name += "_BY"
        names[column] = name
    return names


def _code(code: str | None, otherwise: str) -> str:
    """A user's own code _T or _Z gains an underscore, so that it is not read as the standard one."""
    if not code:
        return otherwise
    return f"_{code}" if re.fullmatch("_+[TZ]", code) else code


def _statuses(row: Row) -> list[str]:
    """The two highest codes of CL_OBS_STATUS that apply, and the code of CL_CONF_STATUS."""
    words = words_of(row)
    applies = {
        "Q": withholding(row),
        "O": row.estimate is None and not withholding(row),
        "P": PROVISIONAL in words,
        "U": not {UNRELIABLE, CAUTION, INCOMPLETE}.isdisjoint(words),
    }
    codes = [code for code, found in applies.items() if found] or ["A"]
    return [*[*codes, ""][:2], "C" if CONFIDENTIAL in words else "F"]


def write_sdmx(release: Release, path: Path) -> None:
    spec = release.spec
    flow = f"{release.rules.sdmx_agency}:{_identifier(spec.survey.name)}(1.0)"
    dimensions = _dimension_names(dict.fromkeys(column for row in release.rows for column, _ in row.codes))

    def line(row: Row) -> list[str | float | None]:
        codes = dict(row.codes)
        # Under append or merge, a figure that is now withheld would stay in the receiver's database.
        return [
            *("dataflow", flow, "R", _FREQUENCY[spec.survey.frequency], row.name),
            *(
                _code(codes.get(column), _NOT_APPLICABLE if column in codes else _TOTAL)
                for column in dimensions
            ),
            *(_code(row.term, _NOT_APPLICABLE), row.measure.upper(), row.wave),
            row.estimate,
            *_statuses(row),
            *(getattr(row, column) for column in _PRECISION),
            row.note,
        ]

    write_csv(path, [*_LEADING, *dimensions.values(), *_TRAILING], map(line, release.rows))
