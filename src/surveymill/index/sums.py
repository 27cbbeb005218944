"""The sums that SQL hands to NumPy: all that the index and its variances are computed from."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy.sparse import coo_array

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, row_span
from surveymill.core.database import Database, Relation, query, select
from surveymill.index.classification import Hierarchy
from surveymill.index.formulas import FORMULAS, ElementaryFormula
from surveymill.index.imputation import MISSING_PRICE_RULES, MissingPriceRule
from surveymill.index.prices import Relatives
from surveymill.sampling.design import Design

Grain = Literal["psu", "unit", "series"]


@dataclass(frozen=True)
class Arrays:
    """Arrays of one length."""

    @classmethod
    def fetch(cls, db: Database, relation: Relation, order: str) -> Self:
        return cls(**db.arrays(select(relation, *(field.name for field in fields(cls)), order=order)))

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
    formula: ElementaryFormula
    missing_prices: MissingPriceRule
    hierarchy: Hierarchy
    groups: ImputationGroups
    psu_cells: PsuCells
    links: ImputedLinks
    amounts: list[Sparse]  # groups × PSU-cells, for each of the formula's sums

    @property
    def cells(self) -> int:
        return len(self.hierarchy.trees[0].weight)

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
            groups=replace(self.groups, cell=groups).take(groups >= 0),
            psu_cells=replace(self.psu_cells, cell=psu_cells).take(psu_cells >= 0),
            links=replace(self.links, cell=links).take(links >= 0),
            amounts=[amounts[groups >= 0][:, psu_cells >= 0] for amounts in self.amounts],
        )


def fetch_sums(
    prices: Relatives, series: PriceSeries, groups: ImputationGroups, main: Hierarchy, grain: Grain
) -> Sums:
    db, calendar = prices.db, prices.calendar
    formula = FORMULAS[calendar.index.formula]
    missing_prices = MISSING_PRICE_RULES[calendar.index.missing_prices]
    psu_cell, psu_cells = _psu_cells(series, prices.samples.designs, grain)
    sql = query(
        "index/amounts",
        relatives=prices.relatives,
        groups=prices.groups,
        amounts=", ".join(f"{amount} as amount{place}" for place, amount in enumerate(formula.sums)),
        psu_cells=db.upload("psu_cells", {"series": np.arange(len(psu_cell)), "psu_cell": psu_cell}),
    )
    if len(psu_cells.cell) < len(
        series.cell
    ):  # Else each PSU-cell is one series, and there is nothing to add up.
        sql = query("index/sums", amounts=sql)
    found, shape = db.arrays(sql), (len(groups.t), len(psu_cells.cell))
    group, psu_cell = found.pop("group_number"), found.pop("psu_cell")
    matrices = [_without_repeats(values, group, psu_cell, shape) for values in found.values()]
    links = ImputedLinks.fetch(db, prices.imputed_links, "series, after_t")
    return Sums(calendar.now, formula, missing_prices, main, groups, psu_cells, links, matrices)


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
