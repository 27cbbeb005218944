"""The geometry of the bulletin's charts, in percent of the plot, so that they fit any width."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from surveymill.core import periods
from surveymill.core.results import Row
from surveymill.publication.outputs.wording import wave_name

_INSET = 4  # keeps the first and last points off the edges


@dataclass(frozen=True)
class Scale:
    """An axis that ends on round numbers."""

    low: float
    high: float
    step: float

    @classmethod
    def around(cls, values: Sequence[float], steps: int = 4) -> "Scale":
        low, high = min(values), max(values)
        if high - low <= 1e-9 * max(abs(low), abs(high), 1e-3):
            low, high = low - (abs(low) / 100 or 1), high + (abs(high) / 100 or 1)
        power = 10.0 ** math.floor(math.log10((high - low) / steps))
        step = next(m * power for m in (1, 2, 5, 10) if m * power * steps >= high - low)
        return cls(math.floor(low / step) * step, math.ceil(high / step) * step, step)

    def place(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    def ticks(self, factor: float = 1) -> list[tuple[float, str]]:
        values = [self.low + n * self.step for n in range(round((self.high - self.low) / self.step) + 1)]
        step = self.step * factor
        unit, suffix = next(((u, s) for u, s in ((1e9, "bn"), (1e6, "m")) if step >= u / 10), (1, ""))
        decimals = max(-math.floor(math.log10(step / unit) + 1e-9), 0)
        return [
            (self.place(v), f"{v * factor / unit:z,.{decimals}f}{suffix}".replace("-", "−")) for v in values
        ]


@dataclass(frozen=True)
class Plot:
    """x runs from the left and y from the top."""

    points: list[tuple[float, float, Row]]
    lines: list[str]
    bands: list[str]
    whiskers: list[tuple[float, float, float]]  # the interval of a point that no band reaches
    values: list[tuple[float, str]]
    waves: list[tuple[float, str]]


def span_of(row: Row) -> list[float]:
    return [value for value in (row.ci_low, row.estimate, row.ci_high) if value is not None]


def _runs(rows: Sequence[Row], times: Mapping[str, int], needed: int) -> list[list[Row]]:
    """Stretches of rows that have the figures needed. A withheld figure or a missing wave breaks the line."""
    step = min(later - earlier for earlier, later in itertools.pairwise(times.values()))

    def stretch(numbered: tuple[int, Row]) -> tuple[bool, int]:
        place, row = numbered
        return len(span_of(row)) >= needed, times[row.wave] - place * step

    return [[row for _, row in run] for (has, _), run in itertools.groupby(enumerate(rows), stretch) if has]


def plot(rows: Sequence[Row], frequency: periods.Frequency, factor: float) -> Plot:
    """A series with its confidence band. `rows` are in order of time, and at least two have a figure."""
    scale = Scale.around([value for row in rows for value in span_of(row)])
    times = {row.wave: periods.serial(row.wave, frequency) for row in rows}
    first, last = min(times.values()), max(times.values())
    x = {w: round(_INSET + (100 - 2 * _INSET) * (t - first) / (last - first), 2) for w, t in times.items()}

    def y(row: Row, which: int) -> float:
        """Of the interval's low end (0), the estimate (1) or the high end (2)."""
        return round(100 - scale.place((row.ci_low, row.estimate, row.ci_high)[which] or 0.0), 2)

    def path(run: Sequence[Row], which: int) -> str:
        return " ".join(f"{x[row.wave]},{y(row, which)}" for row in run)

    banded = _runs(rows, times, 3)
    middle = [wave for wave in x if abs(x[wave] - 50) < 6][:1]
    return Plot(
        points=[(x[row.wave], y(row, 1), row) for row in rows if row.estimate is not None],
        lines=[path(run, 1) for run in _runs(rows, times, 1)],
        bands=[f"{path(run, 2)} {path(run[::-1], 0)}" for run in banded if len(run) > 1],
        whiskers=[(x[run[0].wave], y(run[0], 0), y(run[0], 2)) for run in banded if len(run) == 1],
        values=[(round(100 - place, 2), text) for place, text in scale.ticks(factor)],
        waves=[(x[wave], wave_name(wave, short=True)) for wave in (rows[0].wave, *middle, rows[-1].wave)],
    )
