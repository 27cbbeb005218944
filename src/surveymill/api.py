"""The Python interface. It imports the heavy libraries only when called."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

if TYPE_CHECKING:
    import pandas as pd


class ArrowTable(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Frame: TypeAlias = "pd.DataFrame | ArrowTable"


def estimate(
    spec: str | PathLike[str] | Mapping[str, Any],
    wave: str | int,
    *,
    data: "Frame | Mapping[str, Frame] | str | PathLike[str] | None" = None,
    controls: "Frame | None" = None,
) -> "pd.DataFrame":
    """Estimate a wave and return the result table, as `surveymill estimate` does. Nothing is stored.

    `spec` is a TOML file, or a dict of the same shape whose paths are relative to the working folder.
    `data` replaces `input.waves`: a pandas, polars or Arrow frame of this wave, frames by wave, or a path.
    `controls` replaces the file `calibration.controls`. Refused input raises `InputError`.
    """
    from surveymill.core import periods
    from surveymill.core.errors import InputError
    from surveymill.core.results import to_frame
    from surveymill.inputs.sources import FileInputs
    from surveymill.pipeline import preview
    from surveymill.spec import Spec
    from surveymill.spec.loading import parse, read_toml

    if isinstance(spec, Mapping):
        content, folder, label = dict(spec), Path(), "The spec"
    else:
        content, folder, label = read_toml(Path(spec)), Path(spec).parent, str(spec)
    if isinstance(data, str | PathLike):
        content["input"] = {**content.get("input", {}), "waves": str(Path(data).absolute())}
        data = None
    parsed = parse(Spec, content, label)
    frequency = parsed.survey.frequency
    wave = periods.canonical(str(wave), frequency)

    frames: dict[tuple[str, str | None], Frame] = {}
    if data is not None:
        by_wave = data if isinstance(data, Mapping) else {wave: data}
        frames = {("wave", periods.canonical(str(name), frequency)): one for name, one in by_wave.items()}
    if controls is not None:
        if not parsed.calibration:
            raise InputError("Controls were given, but the spec does not calibrate. Add [calibration] to it.")
        frames["controls", None] = controls

    messages: list[str] = []
    rows = preview(parsed, FileInputs(parsed, folder, frames), wave, messages.append)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return to_frame(rows)


def run(
    spec: str | PathLike[str],
    wave: str | int,
    home: str | PathLike[str],
    *,
    reason: str = "",
    reopen: bool = False,
    dask: str | None = None,
) -> Path:
    """Release a wave, as `surveymill run` does, and return the folder of its release or draft.

    The gates' warnings come as Python warnings. Refused input raises `InputError`.
    """
    from surveymill.flows.launch import run_wave
    from surveymill.tasks.progress import WARNING

    lines: list[str] = []
    outcome = run_wave(
        Path(spec), str(wave), Path(home), lines.append, reason=reason, reopen=reopen, dask=dask
    )
    for line in lines:
        if line.startswith(WARNING):
            warnings.warn(line.removeprefix(WARNING), stacklevel=2)
    return outcome.vintage.public


def verify(home: str | PathLike[str]) -> list[str]:
    """Prove a home, as `surveymill verify` does, and name its releases. A difference raises `InputError`."""
    from surveymill.store import verify as proving
    from surveymill.store.home import Home

    return proving.verify(Home.existing(Path(home)), lambda _line: None).releases
