"""The files of SAS, SPSS and Stata. Their own missing-value codes become missing values."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from surveymill.core.errors import InputError, quoted
from surveymill.inputs.assembly import check_width
from surveymill.inputs.request import Content, Request
from surveymill.inputs.typed import as_code, read_arrays

FORMATS = {
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".dta": "dta",
}
_XPORT_RECORD_BYTES = 80


def read_statistical(request: Request, path: Path) -> Content:
    import pyarrow

    kind = FORMATS[path.suffix.lower()]
    data, meta = _load(request, path, kind)
    check_width(request, len(data))
    found = _catalogued(request, path, meta) if kind == "sas7bdat" else meta.variable_value_labels
    labels = {
        name: {as_code(code).strip(): label for code, label in known.items()} for name, known in found.items()
    }
    arrays = []
    for name, values in data.items():
        if request.lists(request.options.value_labels, name):
            arrays.append(pyarrow.array(_labelled(request, name, values, labels.get(name, {}))))
        else:
            array = pyarrow.array(values, from_pandas=True)
            # Stata's short 5.1 must keep the code 5.1, though it is 5.0999999 as a double.
            is_short = meta.readstat_variable_types[name] == "float" and array.type == pyarrow.float64()
            arrays.append(array.cast("float32") if is_short else array)
    return read_arrays(
        request, list(data), arrays, format=kind, encoding=meta.file_encoding, value_labels=labels
    )


def _load(request: Request, path: Path, kind: str) -> tuple[dict[str, Any], Any]:
    import pyreadstat

    damaged = f"{request.label} is cut short or damaged, or is not a {path.suffix.lower()} file"
    if kind == "xport" and path.stat().st_size % _XPORT_RECORD_BYTES:  # It records no number of rows.
        raise InputError(f"{damaged}. Export it again.")
    read = getattr(pyreadstat, f"read_{kind}")
    faults = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError)
    # As for text files, the declared encoding serves only where the file's own does not.
    declared = [{"encoding": request.options.encoding}] if request.options.encoding and kind != "por" else []
    for encoding in [{}, *declared]:
        try:
            data, meta = read(str(path), output_format="dict", **encoding)
            return data, meta
        except faults as error:
            cause = str(error)
    raise InputError(f"{damaged} ({cause}). Export it again, or set {request.key('encoding')}.")


def _catalogued(request: Request, path: Path, meta: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels in a catalogue beside the data."""
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    catalogue = next((one for one in beside if one.is_file()), None)
    if not catalogue or not request.options.value_labels:
        return {}
    _, formats = _load(replace(request, label=catalogue.name), catalogue, "sas7bcat")
    known = formats.value_labels
    return {name: known[used] for name, used in meta.variable_to_label.items() if used in known}


def _labelled(request: Request, name: str, values: list[Any], labels: dict[str, str]) -> list[str | None]:
    """Each value's label, or its code where it has none."""
    if not labels:
        raise InputError(
            f"In {request.label}, column {quoted(name)} has no labels. Take it out of input.value_labels."
        )
    missing = set(request.missing_codes(name))
    codes = (None if value is None else as_code(value).strip() for value in values)
    return [None if code is None or code in missing else labels.get(code, code) for code in codes]
