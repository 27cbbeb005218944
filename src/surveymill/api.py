"""The Python interface. It imports the heavy libraries only when called."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from surveymill.core.discretion import discreet, warn_caller

if TYPE_CHECKING:
    import pandas as pd

    from surveymill.inputs.sources import FileInputs


class ArrowTable(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Frame: TypeAlias = "pd.DataFrame | ArrowTable"
Location: TypeAlias = str | PathLike[str]
Data: TypeAlias = "Frame | Mapping[str, Frame] | Location | None"


@discreet
def estimate(
    spec: Location | Mapping[str, Any],
    wave: str | int,
    *,
    data: Data = None,
    controls: "Frame | None" = None,
    first: str | int | None = None,
) -> "pd.DataFrame":
    """Estimate a wave and return the result table, as `surveymill estimate` does. Nothing is stored.

    `spec` is a TOML file, or a dict of the same shape whose paths are relative to the working folder.
    `data` replaces `input.waves`: a pandas, polars or Arrow frame of this wave, frames by wave, or a path.
    `controls` replaces the file `calibration.controls`. `first` adds every wave from that one on.
    Refused input raises `InputError`.
    """
    from surveymill.core import periods
    from surveymill.core.results import to_frame
    from surveymill.pipeline import preview

    inputs, wave = _opened(spec, wave, data, controls)
    start = periods.given(str(first), inputs.spec.survey.frequency) if first else None
    with _warning() as warn:
        return to_frame(preview(inputs.spec, inputs, wave, warn, start))


@discreet
def covariance(
    spec: Location | Mapping[str, Any],
    wave: str | int,
    name: str,
    *,
    data: Data = None,
    controls: "Frame | None" = None,
) -> "pd.DataFrame":
    """The covariance matrix of one estimate's levels, without its margins, indexed by domain and term."""
    import pandas as pd

    from surveymill.survey.export import covariance_of

    inputs, wave = _opened(spec, wave, data, controls)
    with _warning() as warn:
        rows, matrix = covariance_of(inputs.spec, inputs, wave, name, warn)
    cells = pd.MultiIndex.from_tuples([(row.domain, row.term) for row in rows], names=["domain", "term"])
    return pd.DataFrame(matrix, cells, cells)


@discreet
def weights(
    spec: Location | Mapping[str, Any],
    wave: str | int,
    *,
    data: Data = None,
    controls: "Frame | None" = None,
    replicates: bool = False,
) -> "pd.DataFrame":
    """Every row's weight, step by step, as `surveymill weights --output` writes it.

    `replicates` adds the replicate weights of [variance], and puts their scales in `attrs["scales"]`.
    """
    from surveymill.survey.export import weighted_wave, weights_table

    inputs, wave = _opened(spec, wave, data, controls)
    with _warning() as warn:
        weighted = weighted_wave(inputs.spec, inputs, wave, warn)
    with closing(weighted.db):
        table, scales = weights_table(weighted, replicates)
    frame: pd.DataFrame = table.to_pandas()
    frame.attrs = {"scales": scales} if replicates else {}
    return frame


@discreet
def run(
    spec: Location,
    wave: str | int,
    home: Location,
    *,
    data: Data = None,
    controls: "Frame | None" = None,
    reason: str = "",
    reopen: bool = False,
    first: str | None = None,
    dask: str | None = None,
) -> Path:
    """Release a wave, as `surveymill run` does, and return the folder of its release or draft.

    `data` and `controls` are as for `estimate`, and are snapshotted like any file.
    The gates' warnings come as Python warnings. Refused input raises `InputError`.
    """
    from surveymill.flows.launch import run_wave
    from surveymill.tasks.given import giving
    from surveymill.tasks.progress import WARNING

    inputs, wave = _opened(Path(spec), wave, data, controls)
    lines: list[str] = []
    with giving(inputs.given):
        outcome = run_wave(
            Path(spec), wave, Path(home), lines.append, reason=reason, reopen=reopen, first=first, dask=dask
        )
    warn_caller([line.removeprefix(WARNING) for line in lines if line.startswith(WARNING)], depth=2)
    return outcome.vintage.public


@discreet
def published(home: Location, survey: str | None = None) -> "pd.DataFrame":
    """The public figures in force: the result table of every wave, after a column `survey`."""
    from surveymill.core.results import to_frame
    from surveymill.store.figures import in_force
    from surveymill.store.home import Home
    from surveymill.store.vintages import chosen_survey, released, surveys

    place = Home.existing(Path(home))
    names = [chosen_survey(place, survey)] if survey else surveys(place)
    found = [(name, row) for name in names for row in in_force(released(place, name))]
    frame = to_frame([row for _, row in found])
    frame.insert(0, "survey", [name for name, _ in found])
    return frame


@discreet
def verify(home: Location) -> list[str]:
    """Prove a home, as `surveymill verify` does, and name its releases. A difference raises `InputError`."""
    from surveymill.store import verify as proving
    from surveymill.store.home import Home

    return proving.verify(Home.existing(Path(home)), lambda _line: None).releases


@contextmanager
def _warning() -> Iterator[Callable[[str], None]]:
    messages: list[str] = []
    yield messages.append
    warn_caller(messages, depth=4)


def _opened(
    spec: Location | Mapping[str, Any], wave: str | int, data: Data, controls: "Frame | None"
) -> tuple["FileInputs", str]:
    from surveymill.core import periods
    from surveymill.core.errors import InputError
    from surveymill.inputs.sources import FileInputs, Given
    from surveymill.spec import Spec, load_spec
    from surveymill.spec.loading import parse

    if isinstance(spec, Mapping):
        parsed, folder = parse(Spec, spec, "The spec"), Path()
    else:
        parsed, folder = load_spec(Path(spec)), Path(spec).parent
    frequency, path = parsed.survey.frequency, None
    wave = periods.given(str(wave), frequency)
    frames: dict[tuple[str, str | None], Frame] = {}
    if isinstance(data, str | PathLike):
        path = str(Path(data).absolute())
    elif data is not None:
        by_wave = data if isinstance(data, Mapping) else {wave: data}
        frames = {("wave", periods.given(str(name), frequency)): one for name, one in by_wave.items()}
    if controls is not None:
        if not parsed.calibration:
            raise InputError("Controls were given, but the spec does not calibrate. Add [calibration] to it.")
        frames["controls", None] = controls
    return FileInputs(parsed, folder, Given(frames, path)), wave
