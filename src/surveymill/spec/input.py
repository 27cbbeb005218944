"""[input]: where the waves are, and how to read them."""

import re
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from surveymill.core.errors import quoted
from surveymill.spec.base import Columns, Name, Section, refuse

# A key of [input] describes the waves. These keys reach other files too.
_FOR_EVERY_FILE = {"encoding", "na_is_code"}
_FOR_FILES_OF_UNITS = _FOR_EVERY_FILE | {"missing", "rename", "value_labels"}
_FILES_OF_UNITS = ("sample", "frame")
FILES_OF_WAVES = ("wave", "transactions")  # the roles of which each wave has its own rows


TEXT_ROLES = ("query", "suite")  # those whose file is no table
# Names that SAS and Windows give to code pages, and that Python does not know.
_CODE_PAGES = {"ansi": "cp1252", "wlatin1": "cp1252", "wlatin2": "cp1250", "wcyrillic": "cp1251"}
ID_SEPARATOR = " / "
TABLE_ROLE = "tables."  # with its name, the role of a table that input.query reads


def _known_encoding(name: str) -> str:
    bare = re.sub(r"[\W_]", "", name.lower())
    respelt = re.sub(r"^(win(dows)?|cp|codepage)(?=\d)", "cp", bare).removesuffix("bom")
    for spelling in (name, _CODE_PAGES.get(bare, respelt), re.sub("^iso8859", "iso8859-", bare)):
        with suppress(LookupError, ValueError):
            "a".encode(spelling)
            return spelling
    raise ValueError(f'{quoted(name)} is not an encoding. Give a name such as "cp1252".')


def _joined(columns: Any) -> Any:
    """An id of several columns is one column that the reader adds, under their joined names."""
    is_listed = isinstance(columns, list) and all(isinstance(name, str) for name in columns)
    return ID_SEPARATOR.join(columns) if is_listed else columns


def _one_character(delimiter: str) -> str:
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0' or delimiter.isalnum():
        raise ValueError(f'{quoted(delimiter)} cannot separate fields. Give one character, such as ";".')
    return delimiter


def _codes(value: Any) -> list[str]:
    codes = value if isinstance(value, list) else [value]
    if not all(type(code) in (str, int, float) for code in codes):
        raise ValueError('should list codes, as in [-9, "n/a"] or { income = [-9] }.')
    return [str(code).removesuffix(".0") if type(code) is float else str(code).strip() for code in codes]


_Written = str | float | list[str | float]


def _missing_codes(value: Any) -> Any:
    return {name: _codes(c) for name, c in value.items()} if isinstance(value, dict) else _codes(value)


class Reading(Section):
    """How one kind of file is read. What is left unset is detected."""

    encoding: Annotated[Name, AfterValidator(_known_encoding)] | None = None
    delimiter: Annotated[str, AfterValidator(_one_character)] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: int | None = Field(default=None, ge=1, le=1000)
    footer_rows: int = Field(default=0, ge=0, le=1000)
    sheet: Name | None = None
    table: Name | None = None
    layout: Name | None = None
    short_lines: bool = False
    missing: Annotated[
        list[str] | dict[str, list[str]], BeforeValidator(_missing_codes, _Written | dict[str, _Written])
    ] = Field(default_factory=list[str])
    na_is_code: Columns = Field(default_factory=list)
    value_labels: Columns = Field(default_factory=list)
    rename: dict[Name, Name] = Field(default_factory=dict)
    period: Name | None = None
    day_first: bool | None = None
    wide: Name | None = None

    @property
    def holds_many_waves(self) -> bool:
        return bool(self.period or self.wide)

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        refuse(["period and wide both say where the waves are. Keep one."] * bool(self.period and self.wide))
        return self


class FilesByRole(Section):
    """Settings for the file of one role alone."""

    sample: Reading | None = None
    corrections: Reading | None = None
    controls: Reading | None = None
    joint_probabilities: Reading | None = None
    frame: Reading | None = None
    moments: Reading | None = None
    population: Reading | None = None
    structure: Reading | None = None
    events: Reading | None = None
    history: Reading | None = None
    series: Reading | None = None
    rates: Reading | None = None
    transactions: Reading | None = None
    standard: Reading | None = None
    scales: Reading | None = None
    labels: Reading | None = None
    tables: dict[Name, Reading] = Field(default_factory=dict)


class Input(Reading):
    waves: Name | None = None
    id: Annotated[Name, BeforeValidator(_joined, str | list[str])] | None = None
    sample: Name | None = None
    corrections: Name | None = None
    query: Name | None = None
    tables: dict[Name, Name] = Field(default_factory=dict)
    labels: Name | None = None
    suites: Columns = Field(default_factory=list)
    archive: Literal["all", "used"] = "all"
    files: FilesByRole = Field(default_factory=FilesByRole)

    def reading(self, role: str) -> Reading:
        """The settings that hold for the file of a role."""
        if role == "wave":
            return self
        table = role.removeprefix(TABLE_ROLE) if role.startswith(TABLE_ROLE) else None
        shared = _FOR_FILES_OF_UNITS if table or role in _FILES_OF_UNITS else _FOR_EVERY_FILE
        own: Reading = (
            self.files.tables.get(table) if table else getattr(self.files, role, None)
        ) or Reading()
        return own.model_copy(update={key: getattr(self, key) for key in shared - own.given()})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        joined = [key for key in ("sample", "corrections") if getattr(self, key) and not self.id]
        faults = [f"{key} is joined to the wave on its key column. Name that column in id." for key in joined]
        if self.query and self.archive == "used":
            faults.append(
                'A query may read any column. Set archive = "all", and '
                "leave the unused ones out of its files."
            )
        if self.tables and not self.query:
            faults.append("tables are read by a query. Name its file in query.")
        if len({"wave", *map(str.lower, self.tables)}) <= len(self.tables):
            faults.append('Each of the tables needs a name of its own, other than "wave".')
        faults += [
            f"files.tables.{name} is not in tables." for name in self.files.tables if name not in self.tables
        ]
        refuse(faults)
        return self
