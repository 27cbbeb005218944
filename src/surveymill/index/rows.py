"""Turn the figures of an index and their variances into rows of the result table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, sparse
from surveymill.core.results import CAUTION, Row, whole_if_possible
from surveymill.index.aggregation import Figure, FigureSet, between, decomposable, throughout
from surveymill.index.autodiff import Values, plain
from surveymill.index.classification import Hierarchy
from surveymill.index.sums import ImputationGroups, PriceSeries
from surveymill.sampling.design import Design
from surveymill.sampling.intervals import cv_pct, standard_error, t_quantile


@dataclass(frozen=True)
class Support:
    """What each node's figures of one wave rest on."""

    prices: Ints  # those that are compared with an earlier one
    imputed_pct: Floats
    df: Floats
    notes: dict[int, str]
    is_thin: Flags  # whether it has items that were drawn by chance, but no stratum with two such PSUs


@dataclass(frozen=True)
class RowWriter:
    table: FigureSet
    wanted: list[Figure]  # the table's figures, and those that would reach before the base
    waves: Mapping[int, str]
    levels: Mapping[int, Values]  # of the cells
    support: Mapping[tuple[int, int], Support]  # by classification and wave
    denominator_cvs: Mapping[int, Floats]
    method: str
    confidence: float
    note: str

    @property
    def label(self) -> str:
        return f"{self.table.hierarchies[0].name}: {self.method}"

    def rows(self, variances: Sequence[Floats], cell_notes: Mapping[int, str] | None = None) -> list[Row]:
        figures = self.table.figures
        estimates = [plain(one.values)[:, 0] for one in self.table.compute(between(self.levels))]
        found = dict(zip(figures, zip(estimates, variances, strict=True), strict=True))
        rows: list[Row] = []
        for figure in self.wanted:
            hierarchy = self.table.hierarchies[figure.hierarchy]
            tree = hierarchy.tree(figure.t)
            nodes = tree.nodes[1:] if figure.kind == "contribution" else tree.nodes
            extra = {int(tree.node_of_cell[cell]): note for cell, note in (cell_notes or {}).items()}
            cells = self._cells(figure, found) if figure in found else np.full((6, len(tree.parent)), np.nan)
            rows += self._rows(figure, nodes.tolist(), cells, extra)
        return rows

    def _cells(self, figure: Figure, found: Mapping[Figure, tuple[Floats, Floats]]) -> Floats:
        """The estimate, se, CV, interval and bias bound of each node."""
        estimate, variance = found[figure]
        se = standard_error(variance, np.abs(estimate) + 100)
        support = self.support[figure.hierarchy, figure.t]
        se[support.is_thin & (se == 0) & (figure.t > 0)] = np.nan
        margin = se * t_quantile(support.df, self.confidence)
        absent = np.full(len(se), np.nan)
        cv = cv_pct(estimate, se) if figure.kind == "level" else absent
        is_ratio = figure.kind == "pct" or (figure.kind == "level" and self.table.reference == range(1))
        bound = self._bias_bound(figure, se) if is_ratio else absent
        cells = np.array([estimate, se, cv, estimate - margin, estimate + margin, bound])
        cells[:, list(self._inestimable(figure))] = np.nan
        return cells

    def _bias_bound(self, figure: Figure, se: Floats) -> Floats:
        """Toftness, section 6: |bias| ≤ se × the CV of the denominator. A parent averages its cells'."""
        hierarchy = self.table.hierarchies[figure.hierarchy]
        tree, spans = hierarchy.tree(figure.t), hierarchy.pieces(figure.start, figure.t)
        cv = np.max([self.denominator_cvs[start] for start, _ in spans], axis=0)
        updated = plain(self.levels[spans[-1][0]] / self.levels[tree.since])[:, 0]
        bound = tree.weights @ (updated * se[tree.node_of_cell] * cv)
        return np.asarray(bound / (tree.weights @ updated + ~tree.present))

    def _inestimable(self, figure: Figure) -> dict[int, str]:
        """The nodes that have no such figure, with the reason."""
        hierarchy, since = self.table.hierarchies[figure.hierarchy], self.waves[figure.start]
        if figure.kind == "level":
            return {}
        if figure.start < 0:
            return dict.fromkeys(range(len(hierarchy.codes)), f"not available: {since} is before the base")
        if figure.kind == "pct":
            lacking = ~throughout(hierarchy, figure.start, figure.t)
            reason = f"the node is not in the structure all the way back to {since}"
        else:
            lacking = ~decomposable(hierarchy, figure.start, figure.t)[hierarchy.tree(figure.t).parent]
            reason = f"the parent was regrouped after {since}, so contributions would not add up"
        return dict.fromkeys(np.flatnonzero(lacking).tolist(), reason)

    def _rows(
        self, figure: Figure, nodes: list[int], cells: Floats, extra: Mapping[int, str]
    ) -> Iterator[Row]:
        hierarchy = self.table.hierarchies[figure.hierarchy]
        support = self.support[figure.hierarchy, figure.t]
        wave = self.waves[figure.t]
        reasons = self._inestimable(figure)
        openings = self._openings(figure, hierarchy)
        others = (self.waves[figure.start],) if figure.lag and figure.start >= 0 else ()
        numbers = np.where(np.isfinite(cells), cells, None).T.tolist()  # type: ignore[call-overload]
        df, prices, imputed = support.df.tolist(), support.prices.tolist(), support.imputed_pct.tolist()
        opening, measure, thin = (
            self._opening(figure),
            figure.measure,
            (support.is_thin & (figure.t > 0)).tolist(),
        )
        for node in nodes:
            row = Row(
                wave, hierarchy.name, (("code", hierarchy.codes[node]),), "", measure, *numbers[node][:5]
            )
            row.n, row.method, row.imputed_pct = prices[node], self.method, imputed[node]
            if node in reasons:
                row.note = reasons[node]
            else:
                row.df, row.bias_bound, row.other_waves = (
                    whole_if_possible(df[node]),
                    numbers[node][5],
                    others,
                )
                row.flag = CAUTION if thin[node] else ""
                negative = (
                    ""
                    if row.se is not None or thin[node]
                    else "the variance estimate is negative or out of range"
                )
                notes = (openings.get(node, opening), support.notes.get(node), extra.get(node), negative)
                row.note = "; ".join(filter(None, (*notes, self.note)))
            yield row

    def _opening(self, figure: Figure) -> str:
        """What a figure is measured from."""
        reference = self.table.reference
        if figure.kind == "pct":
            return f"change since {self.waves[figure.start]}"
        if figure.kind == "contribution":
            return f"percentage points of the parent's change since {self.waves[figure.start]}"
        period = " to ".join(dict.fromkeys([self.waves[reference[0]], self.waves[reference[-1]]]))
        return f"{period} = 100"

    def _openings(self, figure: Figure, hierarchy: Hierarchy) -> dict[int, str]:
        """The same for the levels of the nodes that came after the reference period."""
        if figure.kind != "level":
            return {}
        rebased = throughout(hierarchy, self.table.reference[0], self.table.reference[-1])
        first = np.argmax([tree.present for tree in hierarchy.trees], axis=0)
        return {
            int(node): f"{self.waves[hierarchy.links[first[node]]]} = 100"
            for node in np.flatnonzero(~rebased)
        }


_ROUNDING = 1e-12
_THIN = "no stratum has two PSUs here, so the sample cannot measure the se, or makes it far too small"


def cell_coverage(series: PriceSeries, groups: ImputationGroups, t: int, cells: int) -> tuple[Ints, Floats]:
    """Each cell's number of compared prices, and the share of its items' weight that has none."""
    series = series.in_force(t)
    if t == 0:
        prices = np.bincount(series.cell, minlength=cells)
        return prices, np.where(prices == 0, 1.0, 0.0)
    groups = groups.take((groups.t == t) & groups.matched)
    whole = np.bincount(series.cell, series.weight, cells)
    imputed = 1 - np.bincount(groups.cell, groups.total_weight, cells) / np.where(whole > 0, whole, 1)
    return np.bincount(groups.cell, groups.prices, cells).astype(int), np.where(
        imputed < _ROUNDING, 0, imputed
    )


def node_support(
    hierarchies: Sequence[Hierarchy],
    series: PriceSeries,
    groups: ImputationGroups,
    designs: Sequence[Design],
    wanted_df: str | float,
    t: int,
) -> list[Support]:
    """One for each classification, the main one first."""
    main = hierarchies[0]
    cells, in_force = len(main.trees[0].weight), series.in_force(t)
    prices, imputed = cell_coverage(series, groups, t, cells)
    design = designs[in_force.panel[0]]
    units = sparse(np.ones(len(in_force.unit)), in_force.unit, in_force.cell, (design.units, cells))
    by_chance = np.bincount(in_force.cell, design.psu_of_unit[in_force.unit] >= 0, cells)
    donors = [main.codes[node] for node in main.tree(t).nearest_with(imputed < 1)]

    found = []
    for hierarchy in hierarchies:
        tree = hierarchy.tree(t)
        df = design.degrees_of_freedom(units @ tree.members.T)
        share = tree.weights @ imputed / (tree.weights @ np.ones(cells) + ~tree.present)
        unpriced: Flags = (tree.members @ (imputed < 1).astype(float) == 0) & tree.present & (t > 0)
        is_thin = (df == 0) & (tree.members @ by_chance > 0)
        notes = dict.fromkeys(np.flatnonzero(is_thin).tolist(), _THIN)
        if wanted_df != "domain":
            df = np.full(
                len(df), len(design.psus) - len(design.psus.sizes) if wanted_df == "design" else wanted_df
            )
        for node in np.flatnonzero(unpriced).tolist():
            psu_cells = sorted({donors[cell] for cell in tree.members[[node]].indices})
            notes[node] = f"no price to compare in this wave, so it moves with {' and '.join(psu_cells)}"
        found.append(Support((tree.members @ prices).astype(int), 100 * share, df * 1.0, notes, is_thin))
    return found
