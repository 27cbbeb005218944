"""The sums that SQL hands to NumPy: all that the index and its variances are computed from."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy.sparse import coo_array, csr_array

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, row_span
from surveymill.core.database import Database, Relation, query, select
from surveymill.index.cell_methods import CellMethods
from surveymill.index.cells import IndexCells
from surveymill.index.classification import Hierarchy
from surveymill.index.formulas import OfQuotes
from surveymill.index.means import GEOMETRIC
from surveymill.index.measured import MeasuredCells
from surveymill.index.prices import Relatives
from surveymill.index.state import IndexState
from surveymill.sampling.design import Design

Grain = Literal["psu", "unit", "series"]
_ON_OWN_BASE = -2  # See sql/index/restated_relatives.sql.


@dataclass(frozen=True)
class Arrays:
    """Arrays of one length."""

    @classmethod
    def fetch(cls, db: Database, relation: Relation, order: str) -> Self:
        return cls(**db.arrays(select(relation, *(field.name for field in fields(cls)), order=order)))

    @classmethod
    def empty(cls) -> Self:
        return cls(*(np.zeros(0, dtype=bool if field.type is Flags else int) for field in fields(cls)))

    def take(self, rows: Ints | Flags) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})


@dataclass(frozen=True)
class PriceSeries(Arrays):
    """See sql/index/price_series.sql."""

    panel: Ints
    unit: Ints
    cell: Ints
    weight: Floats
    first_t: Ints
    last_t: Ints

    def in_force(self, t: int) -> Self:
        return self.take(((self.first_t < t) | (self.first_t == 0)) & (self.last_t >= t))


@dataclass(frozen=True)
class ImputationGroups(Arrays):
    """See sql/index/imputation_groups.sql."""

    t: Ints
    cell: Ints
    linked_series: Ints
    matched: Flags
    continues: Flags
    last_t: Ints
    prices: Ints
    total_weight: Floats

    @cached_property
    def is_compared(self) -> Flags:
        """With an earlier price, or else with a base price of their own."""
        return np.asarray(self.matched | (self.linked_series == _ON_OWN_BASE))


@dataclass(frozen=True)
class ImputedLinks(Arrays):
    """See sql/index/imputed_links.sql."""

    series: Ints
    cell: Ints
    after_t: Ints
    through_t: Ints
    exponent: Floats


@dataclass(frozen=True)
class PsuCells(Arrays):
    """What one PSU holds in one cell. A method that looks below the PSUs splits it by unit or by series."""

    panel: Ints
    unit: Ints  # its first, in its panel's design
    psu: Ints  # counted through all the panels; -1 where every stage is certain
    cell: Ints
    weight: Floats


@dataclass(frozen=True)
class Sums:
    now: int
    hierarchy: Hierarchy
    methods: list[CellMethods]  # for each of its trees
    measured: MeasuredCells
    panel_starts: list[int]
    groups: ImputationGroups
    psu_cells: PsuCells
    links: ImputedLinks
    amounts: list[Sparse]  # groups × PSU-cells, for each of the formula's sums
    psu_cell_of_series: Ints
    state: IndexState | None = None  # what stands for the groups and links of the earlier waves

    @property
    def cells(self) -> int:
        return len(self.hierarchy.trees[0].weight)

    def methods_in(self, t: int) -> CellMethods:
        return self.methods[self.hierarchy.place(t)]

    @cached_property
    def anchors(self) -> set[int]:
        """The waves whose levels are needed again, beyond the next wave."""
        anchor = self.measured.anchor
        distant = anchor[self.measured.is_priced & (anchor < np.arange(len(anchor))[:, None] - 1)]
        updated = (t for tree in self.hierarchy.trees for t in tree.weight_period)
        return {*self.hierarchy.links, *updated, *np.unique(distant).tolist()}

    @cached_property
    def starts(self) -> Ints:
        """The first group of each wave, and then the number of groups."""
        return np.searchsorted(self.groups.t, np.arange(self.now + 2))

    def totals(self, t: int, multipliers: Floats) -> list[Floats]:
        """The amounts of a wave's groups, with a column for each column of the PSU-cells' multipliers."""
        return [row_span(amounts, slice(*self.starts[t : t + 2])) @ multipliers for amounts in self.amounts]

    def full_totals(self, t: int) -> list[Floats]:
        """The same for the full sample."""
        return [totals[self.starts[t] : self.starts[t + 1]] for totals in self._by_group]

    @cached_property
    def _by_group(self) -> list[Floats]:
        return [amounts @ np.ones((amounts.shape[1], 1)) for amounts in self.amounts]

    def take(self, cells: Ints) -> Self:
        """The sums of some cells, which are numbered afresh."""
        if len(cells) == self.cells:
            return self
        number = np.full(self.cells, -1)
        number[cells] = np.arange(len(cells))
        groups, psu_cells, links = (number[part.cell] for part in (self.groups, self.psu_cells, self.links))
        return replace(
            self,
            hierarchy=self.hierarchy.take(cells),
            methods=[one.take(cells) for one in self.methods],
            measured=self.measured.take(cells),
            groups=replace(self.groups, cell=groups).take(groups >= 0),
            psu_cells=replace(self.psu_cells, cell=psu_cells).take(psu_cells >= 0),
            links=replace(self.links, cell=links).take(links >= 0),
            amounts=[amounts[groups >= 0][:, psu_cells >= 0] for amounts in self.amounts],
        )


def without_quotes(cells: IndexCells, measured: MeasuredCells) -> Sums:
    nothing = (
        ImputationGroups.empty(),
        PsuCells.empty(),
        ImputedLinks.empty(),
        [csr_array((0, 0))],
        np.zeros(0, int),
    )
    return Sums(len(measured.ratio) - 1, cells.whole, cells.methods, measured, [0], *nothing)


def fetch_sums(
    prices: Relatives,
    series: PriceSeries,
    groups: ImputationGroups,
    cells: IndexCells,
    measured: MeasuredCells,
    grain: Grain,
) -> Sums:
    db, samples = prices.db, prices.samples
    psu_cell, psu_cells = _psu_cells(series, samples.designs, grain)
    formulas = list(
        dict.fromkeys(one.quotes for methods in cells.methods for one in methods.kinds if one.quotes)
    )
    formula, omits = np.zeros(len(psu_cell), dtype=np.int8), np.zeros(len(psu_cell), dtype=bool)
    for link, methods in zip(cells.whole.links, cells.methods, strict=True):
        for place, of_quotes in enumerate(formulas):
            own = methods.where([one.quotes == of_quotes for one in methods.kinds])[series.cell] & (
                series.last_t > link
            )
            formula[own], omits[own] = place, methods.omits[series.cell[own]]
    has_two = any(one.mean is GEOMETRIC for one in formulas) or any(
        one.is_direct.any() for one in cells.methods
    )
    sql = query(
        "index/amounts",
        relatives=prices.relatives,
        groups=prices.groups,
        amounts=", ".join(f"{_by_formula(formulas, place)} as amount{place}" for place in range(1 + has_two)),
        psu_cells=db.upload(
            "psu_cells", {"series": np.arange(len(psu_cell)), "psu_cell": psu_cell, "formula": formula}
        ),
    )
    if len(psu_cells.cell) < len(series.cell):  # Else each is one series, and there is nothing to add up.
        sql = query("index/sums", amounts=sql)
    found, shape = db.arrays(sql), (len(groups.t), len(psu_cells.cell))
    rows, columns = found.pop("group_number"), found.pop("psu_cell")
    matrices = [_without_repeats(values, rows, columns, shape) for values in found.values()]
    links = ImputedLinks.fetch(db, prices.imputed_links, "series, after_t")
    # After a break, an item of a chained Dutot index counts at its own price, with no imputed movement in it.
    at_own_price = (np.array([one.by_price for one in formulas])[formula] & ~omits)[links.series]
    links = replace(links, exponent=np.where(at_own_price & (links.exponent > 0), 0, links.exponent))
    starts = [panel.start for panel in samples.panels]
    if state := prices.state:
        links = links.take(series.last_t[links.series] > state.cut)
        state = state.placed(psu_cell[series.first_t <= state.cut], len(psu_cells.cell))
    found_sums = groups, psu_cells, links, matrices, psu_cell, state
    return Sums(prices.calendar.now, cells.whole, cells.methods, measured, starts, *found_sums)


def _by_formula(formulas: Sequence[OfQuotes], place: int) -> str:
    cases = " ".join(f"when {number} then {one.sums[place]}" for number, one in enumerate(formulas))
    return f"case formula {cases} end" if len(formulas) > 1 else formulas[0].sums[place]


def _without_repeats(values: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Sparse:
    """A matrix from entries that are each at a place of their own, which spares SciPy a sort."""
    entries = coo_array((values, (rows, columns)), shape=shape)
    entries.has_canonical_format = True
    return entries.tocsr()


def first_psus(designs: Sequence[Design]) -> Ints:
    """The number of each panel's first PSU, and then the number of PSUs."""
    return np.cumsum([0, *(len(design.psus) for design in designs)])


def _psu_cells(series: PriceSeries, designs: Sequence[Design], grain: Grain) -> tuple[Ints, PsuCells]:
    unit = np.cumsum([0, *(design.units for design in designs)])[series.panel] + series.unit
    within = np.concatenate([design.psu_of_unit for design in designs])[unit]
    psu = np.where(within < 0, -1, first_psus(designs)[series.panel] + within)
    holder = {"psu": psu + 1, "unit": unit, "series": np.arange(len(unit))}[grain]
    key = (series.cell.astype(np.int64) * len(designs) + series.panel) * (holder.max() + 1) + holder
    _, first, psu_cell = np.unique(key, return_index=True, return_inverse=True)
    weight = np.asarray(np.bincount(psu_cell, series.weight), float)
    return psu_cell.astype(np.int32), PsuCells(
        series.panel[first], series.unit[first], psu[first], series.cell[first], weight
    )
