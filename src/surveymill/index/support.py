"""What the figures of each node rest on in one wave: its prices, its imputed share and its sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, sparse
from surveymill.index.cell_methods import QUOTES
from surveymill.index.cells import IndexCells
from surveymill.index.classification import Hierarchy
from surveymill.index.measured import MeasuredCells
from surveymill.index.sums import ImputationGroups, PriceSeries
from surveymill.sampling.design import Design

_ROUNDING = 1e-12
_THIN = "no stratum has two PSUs here, so the sample cannot measure the se, or makes it far too small"


@dataclass(frozen=True)
class Support:
    """Every array has an entry for each node, but for `empty_cells`."""

    prices: Ints  # those that are compared with an earlier one
    imputed_pct: Floats
    unsampled_pct: Floats  # of the weight
    df: Floats
    notes: dict[int, str]
    is_thin: Flags  # whether it has items that were drawn by chance, but no stratum with two such PSUs
    empty_cells: Flags  # the sampled cells that have no item


@dataclass(frozen=True)
class Coverage:
    cells: IndexCells
    series: PriceSeries
    groups: ImputationGroups
    measured: MeasuredCells
    designs: Sequence[Design]  # none, if the quotes are no sample
    wanted_df: str | float

    def of_cells(self, t: int) -> tuple[Ints, Floats]:
        """Each cell's number of compared prices, and the share of its items' weight that has none."""
        series, methods, count = self.series.in_force(t), self.cells.methods_in(t), len(self.cells.codes)
        quoted = methods.of_source(QUOTES)
        if t == 0:
            prices = np.bincount(series.cell, minlength=count)
            return prices + self.measured.prices[0], (quoted & (prices == 0)) * 1.0
        groups = self.groups.take((self.groups.t == t) & self.groups.is_compared)
        whole = np.bincount(series.cell, series.weight, count)
        priced = np.bincount(groups.cell, groups.total_weight, count) / np.where(whole > 0, whole, 1)
        priced = np.where(quoted, np.where(methods.omits, priced > 0, priced), self.measured.is_priced[t])
        prices = np.bincount(groups.cell, groups.prices, count).astype(int) + self.measured.prices[t]
        return prices, np.where(priced > 1 - _ROUNDING, 0, 1 - priced)

    def of_nodes(self, t: int) -> list[Support]:
        """One for each hierarchy."""
        in_force, count = self.series.in_force(t), len(self.cells.codes)
        prices, imputed = self.of_cells(t)
        sampled = self.cells.methods_in(t).of_source(QUOTES) & bool(self.designs)
        empty = sampled & (np.bincount(in_force.cell, minlength=count) == 0)
        found = []
        for hierarchy in self.cells.hierarchies:
            tree = hierarchy.tree(t)
            df, is_thin = self._degrees_of_freedom(hierarchy, t, in_force)
            notes = dict.fromkeys(np.flatnonzero(is_thin).tolist(), _THIN) | self._unpriced(
                hierarchy, t, imputed < 1
            )
            weight = tree.weights @ np.ones(count) + ~tree.present
            shares = (100 * (tree.weights @ part / weight) for part in (imputed, ~sampled * 1.0))
            found.append(
                Support(
                    (tree.members @ prices).astype(int), next(shares), next(shares), df, notes, is_thin, empty
                )
            )
        return found

    def _degrees_of_freedom(self, hierarchy: Hierarchy, t: int, series: PriceSeries) -> tuple[Floats, Flags]:
        members, count = hierarchy.tree(t).members, len(self.cells.codes)
        if not self.designs or not len(series.panel):
            return np.zeros(members.shape[0]), np.zeros(members.shape[0], dtype=bool)
        design = self.designs[series.panel[0]]
        units = sparse(np.ones(len(series.unit)), series.unit, series.cell, (design.units, count))
        df = design.degrees_of_freedom(units @ members.T) * 1.0
        is_thin = (df == 0) & (
            members @ np.bincount(series.cell, design.psu_of_unit[series.unit] >= 0, count) > 0
        )
        if self.wanted_df != "domain":
            df[:] = (
                len(design.psus) - len(design.psus.sizes) if self.wanted_df == "design" else self.wanted_df
            )
        return df, is_thin

    def _unpriced(self, hierarchy: Hierarchy, t: int, priced: Flags) -> dict[int, str]:
        """How each node without a price moves."""
        tree, whole, methods = hierarchy.tree(t), self.cells.whole, self.cells.methods_in(t)
        nodes = np.flatnonzero((tree.members @ (priced * 1.0) == 0) & tree.present & (t > 0)).tolist()
        donors, notes = whole.tree(t).nearest_with(priced), {}
        for node in nodes:
            cells = tree.members[[node]].indices
            still = methods.stands_still[cells]
            above = " and ".join(sorted({whole.codes[donors[cell]] for cell in cells[~still]}))
            moves = f"moves with {'' if methods.follows_parent else 'the priced cells under '}{above}"
            how = (
                "stands still"
                if still.all()
                else f"partly stands still, and partly {moves}"
                if still.any()
                else moves
            )
            notes[node] = f"no price to compare in this wave, so it {how}"
        return notes
