"""The result table as SDMX-CSV 2.0 data messages, and their structure in SDMX-ML 2.1."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache
from operator import attrgetter
from pathlib import Path

from surveymill.core.columns import folded
from surveymill.core.results import CAUTION, INCOMPLETE, PROVISIONAL, Domain, Row
from surveymill.core.stages import NodeTree
from surveymill.publication.outputs.flat import write_csv
from surveymill.publication.outputs.methods import templates
from surveymill.publication.outputs.wording import periods_name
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
_STATUS_LISTS = {
    "OBS_STATUS": {
        "A": "Normal value",
        "O": "Missing value",
        "P": "Provisional value",
        "Q": "Missing value; suppressed",
        "U": "Low reliability",
    },
    "CONF_STATUS": {"F": "Free for publication", "C": "Confidential"},
}
_CONCEPTS = {
    "FREQ": "Frequency",
    "INDICATOR": "Estimate or index",
    "TERM": "Category, quantile or coefficient",
    "MEASURE": "Level or change",
    "TIME_PERIOD": "Wave",
    "OBS_VALUE": "Figure",
    "OBS_STATUS": "Status",
    "OBS_STATUS_1": "Second status",
    "CONF_STATUS": "Confidentiality",
    "SE": "Standard error",
    "CV_PCT": "Coefficient of variation, in percent",
    "CI_LOW": "Lower end of the confidence interval",
    "CI_HIGH": "Upper end of the confidence interval",
    "DF": "Degrees of freedom",
    "N": "Sample size",
    "COMMENT_OBS": "Note",
}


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


def valid_id(code: str) -> str:
    """An SDMX id has only A-Z, a-z, 0-9 and _ @ $ -. Each other byte becomes $ and its hexadecimal."""
    return re.sub(r"[^A-Za-z0-9_-]", lambda found: "$" + found[0].encode().hex("$").upper(), code)


class _Message:
    def __init__(self, release: Release) -> None:
        self.release, self.flow = release, _identifier(release.spec.survey.name)
        columns = dict.fromkeys(column for row in release.rows for column, _ in row.codes)
        self.dimensions = _dimension_names(columns)
        self.key = cache(self._key)

    def _key(self, name: str, domain: Domain, term: str, measure: str) -> tuple[str, ...]:
        """The codes of a series, from INDICATOR to MEASURE."""
        codes = dict(domain)
        own = (_code(codes.get(one), _NOT_APPLICABLE if one in codes else _TOTAL) for one in self.dimensions)
        return name, *own, _code(term, _NOT_APPLICABLE), measure.upper()

    def write_data(self, path: Path, spelt: Callable[[str], str]) -> None:
        release, spelt = self.release, cache(spelt)
        # Under append or merge, a figure that is now withheld would stay in the receiver's database.
        start = "dataflow", f"{release.rules.sdmx_agency}:{self.flow}(1.0)", "R"
        frequency, precision = _FREQUENCY[release.spec.survey.frequency], attrgetter(*_PRECISION)

        def line(row: Row) -> list[str | float | None]:
            key = map(spelt, self.key(row.name, row.codes, row.term, row.measure))
            return [
                *start,
                frequency,
                *key,
                row.wave,
                row.estimate,
                *_statuses(row),
                *precision(row),
                row.note,
            ]

        write_csv(path, [*_LEADING, *self.dimensions.values(), *_TRAILING], map(line, release.rows))

    def _code_lists(self) -> dict[str, dict[str, str]]:
        """Each dimension's ids with their labels. It has only those of the public rows."""
        release, frequency = self.release, self.release.spec.survey.frequency
        names = ["INDICATOR", *self.dimensions.values(), "TERM", "MEASURE"]
        lists: dict[str, dict[str, str]] = {name: {} for name in names}
        titles = {one.name: one.label for one in release.spec.estimate}
        for row in {(row.name, row.codes, row.term, row.measure): row for row in release.rows}.values():
            codes, tree = dict(row.codes), release.trees.get(row.name, {})
            labels = [
                titles.get(row.name) or row.name,
                *(_label(release, tree, column, codes.get(column)) for column in self.dimensions),
                row.term or "Not applicable",
                row.kind.title + (f", over {periods_name(row.span, frequency)}" if row.span else ""),
            ]
            for name, code, label in zip(names, self.key(*row.key[1:]), labels, strict=True):
                lists[name].setdefault(code, label)
        coded = {name: {valid_id(code): label for code, label in own.items()} for name, own in lists.items()}
        return {"FREQ": {_FREQUENCY[frequency]: frequency.capitalize()}, **coded}

    def write_structure(self, path: Path) -> None:
        dimensions = self._code_lists()
        text = templates.get_template("structure.xml").render(
            release=self.release,
            agency=self.release.rules.sdmx_agency,
            flow=self.flow,
            dimensions=list(dimensions),
            code_lists=dimensions | _STATUS_LISTS,
            concepts=dict.fromkeys(dimensions, "") | _CONCEPTS | {v: k for k, v in self.dimensions.items()},
            precision=[column.upper() for column in _PRECISION],
        )
        path.write_text(re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", text), encoding="utf-8")


def _label(release: Release, tree: NodeTree, column: str, code: str | None) -> str:
    if not code:
        return "Total" if code is None else "Not applicable"
    return (tree[code][1] if code in tree else release.labels.get(folded(column), {}).get(code)) or code


def write_sdmx(release: Release, folder: Path) -> None:
    message = _Message(release)
    message.write_data(folder / "estimates.sdmx.csv", str)
    message.write_data(folder / "estimates.coded.sdmx.csv", valid_id)
    message.write_structure(folder / "structure.sdmx.xml")
