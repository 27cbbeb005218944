"""The files of SAS, SPSS and Stata. Their own missing-value codes become missing values."""

import codecs
import mmap
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from surveymill.core import periods
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.scratch import scratch_folder
from surveymill.inputs.assembly import check_width
from surveymill.inputs.encoding import is_western
from surveymill.inputs.request import Content, Request
from surveymill.inputs.typed import as_code, choose, read_arrays

FORMATS = {
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".dta": "dta",
}
_XPORT_RECORD_BYTES = 80
_DAYS_TO_YEAR_1 = 700_000  # from 1960, or a little less


def read_statistical(request: Request, path: Path) -> Content:
    import pyarrow

    kind = FORMATS[path.suffix.lower()]
    with TemporaryDirectory(dir=scratch_folder()) as scratch:
        member = _one_member(request, path, Path(scratch)) if kind == "xport" else path
        data, meta, far_dates = _load(request, member, kind)
    check_width(request, len(data))
    found = _catalogued(request, path, meta) if kind == "sas7bdat" else meta.variable_value_labels
    labels = {
        name: {as_code(code).strip(): label for code, label in known.items()} for name, known in found.items()
    }
    arrays = []
    for name, values in data.items():
        if request.lists(request.options.value_labels, name):
            arrays.append(pyarrow.array(_labelled(request, name, values, labels.get(name, {}))))
        elif request.lists([request.options.period or ""], name) and (
            waves := _stata_waves(meta, name, values)
        ):
            arrays.append(pyarrow.array(waves))
        else:
            array = pyarrow.array(values, from_pandas=True)
            # Stata's short 5.1 must keep the code 5.1, though it is 5.0999999 as a double.
            is_short = meta.readstat_variable_types[name] == "float" and array.type == pyarrow.float64()
            arrays.append(array.cast("float32") if is_short else array)
    detected = {"format": kind, "encoding": meta.file_encoding, "value_labels": labels}
    content = read_arrays(request, list(data), arrays, **detected)
    doubt = "holds a date outside the years 1 to 9999. Correct it, or make it a missing value."
    columns = [
        (replace(column, code_doubt=doubt, number_doubt=doubt) if column.name in far_dates else column, value)
        for column, value in content.columns
    ]
    return replace(content, columns=columns)


def _stata_waves(meta: Any, name: str, values: list[Any]) -> list[str | None]:
    """Stata counts months (%tm) and quarters (%tq) from the start of 1960. Empty for any other format."""
    shown = re.match(r"%-?t([mq])", meta.original_variable_types.get(name) or "")
    if not shown:
        return []
    frequency: periods.Frequency = "monthly" if shown[1] == "m" else "quarterly"
    return [None if value is None else periods.shift("1960-01-01", int(value), frequency) for value in values]


def _one_member(request: Request, path: Path, scratch: Path) -> Path:
    """A transport file may hold several data sets, and ReadStat would take the later ones for rows."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [found.start() for found in re.finditer(rb"HEADER RECORD\*{7}MEMB", content)]
        starts = [start for start in starts if start % _XPORT_RECORD_BYTES == 0]
        if len(starts) < 2:
            return path
        # The name follows two header records. It has 8 characters in version 5, and 32 in version 8.
        width = 32 if content[starts[0] + 24 : starts[0] + 26] == b"V8" else 8
        names = [content[start + 168 : start + 168 + width].decode("latin-1").strip() for start in starts]
        place = names.index(choose(request, "table", request.options.table, names))
        copy = scratch / path.name
        copy.write_bytes(content[: starts[0]] + content[starts[place] : [*starts, len(content)][place + 1]])
    return copy


def _load(request: Request, path: Path, kind: str) -> tuple[dict[str, Any], Any, set[str]]:
    """The columns, what the file says of them, and those whose dates had to stay numbers."""
    import pyreadstat

    damaged = f"{request.label} is cut short or damaged, or is not a {path.suffix.lower()} file"
    if kind == "xport" and path.stat().st_size % _XPORT_RECORD_BYTES:  # It records no number of rows.
        raise InputError(f"{damaged}. Export it again.")
    # As for text files, the declared encoding serves only where the file's own does not.
    declared = request.options.encoding
    for encoding in [None] if kind == "por" else [None, _iconv_name(declared or "cp1252")]:
        settings = {"output_format": "dict"} | ({"encoding": encoding} if encoding else {})
        try:
            data, meta, far_dates = _with_dates(
                partial(getattr(pyreadstat, f"read_{kind}"), str(path), **settings)
            )
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
            cause = str(error)
            continue
        if encoding and not declared:
            _refuse_guessing(request, data, meta)
        return data, meta, far_dates
    raise InputError(f"{damaged} ({cause}). Export it again, or set {request.key('encoding')}.")


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name.upper().replace("_", "-").replace("ISO8859", "ISO-8859")
    return {"UTF-8-SIG": "UTF-8", "MAC-ROMAN": "MACINTOSH"}.get(name, name)


def _refuse_guessing(request: Request, data: dict[str, Any], meta: Any) -> None:
    """cp1252 is taken on trust for descriptions, which no figure uses, and for words that look Western."""
    labels = (
        meta.variable_value_labels[name].values()
        for name in meta.variable_value_labels
        if request.lists(request.options.value_labels, name)
    )
    texts = {
        one
        for values in (*data.values(), *labels)
        for one in values
        if isinstance(one, str) and not one.isascii()
    }
    if not is_western(" ".join(sorted(texts)).encode("cp1252", "replace")):
        raise InputError(
            f"{request.label} has text whose code page is not certain. Set {request.key('encoding')}."
        )


def _with_dates(read: Callable[..., Any]) -> tuple[dict[str, Any], Any, set[str]]:
    """One date that Python cannot hold must not stop the file from being read."""
    try:
        data, meta = read()
        return data, meta, set()
    except (OverflowError, ValueError):
        data, meta = read(disable_datetime_conversion=True)
    far_dates: set[str] = set()
    for name, values in data.items():
        if any(isinstance(value, int | float) and abs(value) > _DAYS_TO_YEAR_1 for value in values):
            try:
                read(usecols=[name])
            except (OverflowError, ValueError):
                far_dates.add(name)
    others = [name for name in data if name not in far_dates]
    return data | (read(usecols=others)[0] if others else {}), meta, far_dates


def _catalogued(request: Request, path: Path, meta: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a catalogue beside the data."""
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    catalogue = next((one for one in beside if one.is_file()), None)
    if not catalogue or not request.options.value_labels:
        return {}
    _, formats, _ = _load(replace(request, label=catalogue.name), catalogue, "sas7bcat")
    known = formats.value_labels
    return {name: known[used] for name, used in meta.variable_to_label.items() if used in known}


def _labelled(request: Request, name: str, values: list[Any], labels: dict[str, str]) -> list[str | None]:
    """Each value's label, or its code where it has none."""
    if not labels:
        raise InputError(
            f"In {request.label}, column {quoted(name)} has no labels. Take it out of input.value_labels."
        )
    missing = set(request.missing_codes(name))
    codes = [None if value is None else as_code(value).strip() for value in values]
    worded = {
        code: labels.get(code, code)
        for code in sorted({code for code in codes if code is not None} - missing)
    }
    times = Counter(label.strip() for label in worded.values() if label.strip() not in missing)
    if shared := [f"{code} is {quoted(label)}" for code, label in worded.items() if times[label.strip()] > 1]:
        raise InputError(
            f"In {request.label}, column {quoted(name)} has codes with the same label, which would merge "
            f"them: {first_few(shared)}. Give each its own label, or take it out of input.value_labels."
        )
    return [None if code is None else worded.get(code) for code in codes]
