"""The sums that SQL hands to NumPy: all that the index and its variances are computed from."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy.sparse import coo_array

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, row_span
from surveymill.core.database import query
from surveymill.index.prices import Prices
from surveymill.index.trees import Hierarchy
from surveymill.sampling.design import Design
from surveymill.spec.index import MissingPrices

Grain = Literal["psu", "unit", "line"]

_AMOUNTS = {
    "laspeyres": ["weight * relative"],
    "jevons": ["sign(weight)::double", "sign(weight) * ln(relative)"],
    "weighted-jevons": ["weight", "weight * ln(relative)"],
}


@dataclass(frozen=True)
class Columns:
    """Arrays of one length."""

    def take(self, rows: Ints | Flags) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})


@dataclass(frozen=True)
class Lines(Columns):
    """See sql/index/lines.sql."""

    panel: Ints
    unit: Ints
    cell: Ints
    weight: Floats
    first_t: Ints
    last_t: Ints

    def in_force(self, t: int) -> Self:
        return self.take(((self.first_t < t) | (self.first_t == 0)) & (self.last_t >= t))


@dataclass(frozen=True)
class Lots(Columns):
    """See sql/index/lots.sql."""

    t: Ints
    cell: Ints
    strand: Ints
    matched: Flags
    continues: Flags
    last_t: Ints
    prices: Ints
    total_weight: Floats


@dataclass(frozen=True)
class Bridges(Columns):
    """See sql/index/bridges.sql."""

    line: Ints
    cell: Ints
    after_t: Ints
    through_t: Ints
    exponent: Floats


@dataclass(frozen=True)
class Sources(Columns):
    """What one PSU, unit or line holds in one cell."""

    panel: Ints
    unit: Ints  # its first, in its panel's design
    psu: Ints  # counted through all the panels; -1 where every stage is certain
    cell: Ints
    weight: Floats


@dataclass(frozen=True)
class Sums:
    now: int
    missing_prices: MissingPrices
    hierarchy: Hierarchy
    lots: Lots
    sources: Sources
    bridges: Bridges
    amounts: list[Sparse]  # lots × sources: Σ v r; or, for a geometric index, Σ v and Σ v log r

    @property
    def cells(self) -> int:
        return len(self.hierarchy.trees[0].weight)

    @cached_property
    def starts(self) -> Ints:
        """The first lot of each wave, and then the number of lots."""
        return np.searchsorted(self.lots.t, np.arange(self.now + 2))

    def totals(self, t: int, multipliers: Floats) -> list[Floats]:
        """The amounts of a wave's lots, with a column for each column of the sources' multipliers."""
        return [row_span(amounts, slice(*self.starts[t : t + 2])) @ multipliers for amounts in self.amounts]

    def full_totals(self, t: int) -> list[Floats]:
        """The same for the full sample."""
        return [totals[self.starts[t] : self.starts[t + 1]] for totals in self._by_lot]

    @cached_property
    def _by_lot(self) -> list[Floats]:
        return [amounts @ np.ones((amounts.shape[1], 1)) for amounts in self.amounts]

    def take(self, cells: Ints) -> Self:
        """The sums of some cells, which are numbered afresh."""
        if len(cells) == self.cells:
            return self
        number = np.full(self.cells, -1)
        number[cells] = np.arange(len(cells))
        lots, sources, bridges = (number[part.cell] for part in (self.lots, self.sources, self.bridges))
        return replace(
            self,
            hierarchy=self.hierarchy.take(cells),
            lots=replace(self.lots, cell=lots).take(lots >= 0),
            sources=replace(self.sources, cell=sources).take(sources >= 0),
            bridges=replace(self.bridges, cell=bridges).take(bridges >= 0),
            amounts=[amounts[lots >= 0][:, sources >= 0] for amounts in self.amounts],
        )


def fetch_lines(prices: Prices) -> Lines:
    names = ", ".join(field.name for field in fields(Lines))
    return Lines(**prices.db.arrays(f"select {names} from {prices.lines} order by line"))


def fetch_lots(prices: Prices) -> Lots:
    return Lots(**prices.db.arrays(f"select * exclude (lot) from {prices.lots} order by lot"))


def fetch_sums(
    prices: Prices, lines: Lines, lots: Lots, designs: Sequence[Design], main: Hierarchy, grain: Grain
) -> Sums:
    db, index = prices.db, prices.plan.index
    source_of_line, sources = _sources(lines, designs, grain)
    amounts = enumerate(_AMOUNTS[index.formula])
    select = prices.select(
        "amounts",
        "relatives",
        "lots",
        amounts=", ".join(f"{amount} as amount{place}" for place, amount in amounts),
        sources=db.upload("sources", {"line": np.arange(len(lines.cell)), "source": source_of_line}),
    )
    if len(sources.cell) < len(lines.cell):  # Else each source is one line, and there is nothing to add up.
        select = query("index/sums", amounts=select)
    found = db.arrays(select)
    lot, source, shape = found.pop("lot"), found.pop("source"), (len(lots.t), len(sources.cell))
    matrices = [_without_repeats(values, lot, source, shape) for values in found.values()]
    bridges = Bridges(**db.arrays(f"select * from {prices.bridges}"))
    return Sums(prices.plan.now, index.missing_prices, main, lots, sources, bridges, matrices)


def _without_repeats(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """A matrix from entries that are each at a place of their own, which spares SciPy a sort."""
    entries = coo_array((values, (rows, columns)), shape=shape)
    entries.has_canonical_format = True
    return entries.tocsr()


def first_psus(designs: Sequence[Design]) -> Ints:
    """The number of each panel's first PSU, and then the number of PSUs."""
    return np.cumsum([0, *(len(design.psus) for design in designs)])


def _sources(lines: Lines, designs: Sequence[Design], grain: Grain) -> tuple[Ints, Sources]:
    unit = np.cumsum([0, *(design.units for design in designs)])[lines.panel] + lines.unit
    within = np.concatenate([design.psu_of_unit for design in designs])[unit]
    psu = np.where(within < 0, -1, first_psus(designs)[lines.panel] + within)
    holder = {"psu": psu + 1, "unit": unit, "line": np.arange(len(unit))}[grain]
    key = (lines.cell.astype(np.int64) * len(designs) + lines.panel) * (holder.max() + 1) + holder
    _, first, source = np.unique(key, return_index=True, return_inverse=True)
    weight = np.asarray(np.bincount(source, lines.weight), float)
    return source.astype(np.int32), Sources(
        lines.panel[first], lines.unit[first], psu[first], lines.cell[first], weight
    )
