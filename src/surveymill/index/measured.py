"""The cells that no sample measures: each level is a known multiple of one of the cell's earlier levels."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints
from surveymill.core.database import Database
from surveymill.core.errors import quoted
from surveymill.core.rules import Fault
from surveymill.index.calendar import Calendar
from surveymill.index.cell_methods import SERIES
from surveymill.index.cells import IndexCells
from surveymill.index.history import read_levels
from surveymill.inputs.codes import near_misses


@dataclass(frozen=True)
class MeasuredCells:
    """Every array is waves × cells."""

    ratio: Floats  # NaN where the cell has no price to compare
    anchor: Ints  # the wave that the ratio is measured from
    prices: Ints  # how many were compared

    @classmethod
    def none(cls, waves: int, cells: int) -> Self:
        return cls(np.full((waves, cells), np.nan), *np.zeros((2, waves, cells), dtype=int))

    @property
    def is_priced(self) -> Flags:
        return ~np.isnan(self.ratio)

    def overlaid(self, other: "MeasuredCells") -> "MeasuredCells":
        own = np.isnan(other.ratio)
        return MeasuredCells(
            np.where(own, self.ratio, other.ratio),
            np.where(own, self.anchor, other.anchor),
            self.prices + other.prices,
        )

    def take(self, cells: Ints) -> "MeasuredCells":
        return MeasuredCells(self.ratio[:, cells], self.anchor[:, cells], self.prices[:, cells])


def latest_before(has: Flags) -> Ints:
    """Cells × waves: the last earlier wave in which each cell has something, or -1."""
    latest = np.maximum.accumulate(np.where(has, np.arange(has.shape[1]), -1), axis=1)
    return np.column_stack([np.full(len(has), -1), latest[:, :-1]])


def supplied_series(db: Database, calendar: Calendar, cells: IndexCells) -> tuple[MeasuredCells, list[Fault]]:
    """A series may be on any reference: only its movements are used."""
    waves, path = range(calendar.now + 1), calendar.index.series
    number = {code: cell for cell, code in enumerate(cells.codes)}
    rows = read_levels(db, calendar, "series")
    keys = [calendar.cell_key(row.name or calendar.index.name, row.code) for row in rows]
    levels = np.full((len(number), len(waves)), np.nan)
    for key, row in zip(keys, rows, strict=True):
        if key in number and row.t in waves:
            levels[number[key], row.t] = row.value
    supplied = np.array([cells.methods_in(t).of_source(SERIES) for t in waves]).T
    opens = np.diff(supplied * 1, append=supplied[:, -1:], axis=1) > 0
    opens[:, 0] |= supplied[:, 0]
    anchor = latest_before(~np.isnan(levels))
    ratio = np.where(supplied & (anchor >= 0), levels / np.take_along_axis(levels, anchor, axis=1), np.nan)
    still = np.array([cells.methods_in(t).stands_still for t in waves]).T
    is_open = np.arange(len(waves)) >= calendar.window[0]

    def named(lacking: Flags) -> list[str]:
        return [
            f"{quoted(cells.codes[cell])} in {calendar.waves[t]}"
            for cell, t in np.argwhere(lacking & np.isnan(levels))
        ]

    unused = sorted(
        set(keys) - {cells.codes[cell] for cell in np.flatnonzero(supplied.any(axis=1))} - cells.incoming
    )
    hint = near_misses(unused, cells.codes)
    faults = [
        Fault(
            "series has a first level",
            named(opens),
            f"{path} lacks the level that these cells start from",
            f"Add it.{hint}",
        ),
        Fault(
            "series has a level",
            named(supplied & ~still & is_open),
            f"{path} lacks these levels",
            "Each cell moves with the others until its series goes on.",
            False,
        ),
        Fault(
            "series is used",
            list(map(quoted, unused)),
            f"These codes of {path} are not used",
            f'Give each a cell whose source is "series" in the structure.{hint}',
            False,
        ),
    ]
    return MeasuredCells(ratio.T, np.maximum(anchor, 0).T, np.zeros(ratio.T.shape, dtype=int)), faults
