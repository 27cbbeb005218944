"""Read a TOML file into a typed spec, reporting all of its faults together."""

import codecs
import copy
import re
import tomllib
import typing
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from surveymill.core.errors import SpecError, counted, did_you_mean, quoted
from surveymill.spec.base import Section

Model = TypeVar("Model", bound=Section)
Location = tuple[int | str, ...]

_PATH = re.compile(
    r'=[ \t]*"[^"\n]*\.(asc|csv|dat|db|dta|duckdb|fwf|gz|ods|parquet|por|pq|prn|sas7bdat|tab|tsv|txt'
    r'|xls[bmx]?|xpt|z?sav)"',
    re.IGNORECASE,
)


def _keep_backslashes(path: re.Match[str]) -> str:
    """Escape a Windows path that was pasted as it is: TOML would find a line feed in data\\new.csv."""
    is_escaped = "\\" not in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", path[0])
    return path[0] if is_escaped else path[0].replace("\\", "\\\\")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SpecError(
            f"Cannot read the spec {path}: {error.strerror}. Check the path, or run `surveymill init`."
        ) from None
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = re.sub(r"\r\n?", "\n", content.decode("utf-16" if is_utf16 else "utf-8-sig"))
        # The reader composes the accents of codes, so those of the spec must be composed too.
        return tomllib.loads(_PATH.sub(_keep_backslashes, unicodedata.normalize("NFC", text)))
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise SpecError(f"Line {line} of {path} is not UTF-8 text. Save the spec as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise SpecError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def parse(model: type[Model], content: Mapping[str, Any], label: str) -> Model:
    """Validate a spec. Unknown keys are set aside first, so that they hide no other fault."""
    known = copy.deepcopy(dict(content))
    faults = _remove_unknown_keys(model, known, ())
    try:
        spec = model.model_validate(known)
        if not faults:
            return spec
    except ValidationError as error:
        faults += [line for detail in error.errors() for line in _describe(detail)]
    listed = "\n".join(f"  - {fault}" for fault in dict.fromkeys(faults))
    raise SpecError(f"{label} has {counted(len(set(faults)), 'fault')}:\n{listed}")


def _section_in(annotation: Any) -> type[Section] | None:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    if typing.get_origin(annotation) is dict:
        return None
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)


def _remove_unknown_keys(model: type[Section], content: Any, location: Location) -> list[str]:
    if isinstance(content, list):
        return [
            f for i, item in enumerate(content) for f in _remove_unknown_keys(model, item, (*location, i))
        ]
    if not isinstance(content, dict):
        return []
    faults = []
    for key in list(content):
        if key not in model.model_fields:
            del content[key]
            hint = (
                did_you_mean(str(key), model.model_fields) or f" Known keys: {', '.join(model.model_fields)}."
            )
            faults.append(f"{_place((*location, key))}: unknown key.{hint}")
        elif section := _section_in(model.model_fields[key].annotation):
            faults += _remove_unknown_keys(section, content[key], (*location, key))
    return faults


def _place(location: Location) -> str:
    # pydantic names the member of a union that failed, as in "literal['replace']" or "bool".
    keys = [
        p for p in location if isinstance(p, int) or not ("[" in p or p in ("bool", "int", "float", "str"))
    ]
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")


def _describe(detail: ErrorDetails) -> list[str]:
    place = _place(detail["loc"])
    if detail["type"] == "value_error":
        lines = str(detail["ctx"]["error"]).splitlines()
        return [f"{place}: {line}" if place else line for line in lines]
    if detail["type"] == "missing":
        return [f"{place}: is required. Add it."]
    if detail["type"] == "model_type":
        return [f"{place}: should be a table."]
    if detail["type"] == "list_type" and isinstance(detail["input"], dict):
        return [f"{place}: should be a list of tables. Write [[{place}]] with double brackets."]
    value = quoted(detail["input"]) if isinstance(detail["input"], str) else detail["input"]
    return [f"{place}: {detail['msg'].removeprefix('Input ')}, not {value}."]
