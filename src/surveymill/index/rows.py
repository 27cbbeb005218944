"""Turn the figures of an index and their variances into rows of the result table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Flags, Floats
from surveymill.core.results import (
    CAUTION,
    CONTRIBUTION,
    LEVEL,
    MEDIAN_SE,
    PCT,
    PROVISIONAL,
    REFERENCE_ENDING,
    Row,
    whole_if_possible,
)
from surveymill.index.aggregation import Figure, FigureSet, between, decomposable
from surveymill.index.autodiff import Values, plain
from surveymill.index.support import Support
from surveymill.sampling.intervals import cv_pct, p_value, standard_error, t_quantile

Found = Mapping[Figure, tuple[Floats, Floats]]  # estimates and variances
_NEGATIVE = "the variance estimate is negative or out of range"


@dataclass(frozen=True)
class RowWriter:
    table: FigureSet
    wanted: list[Figure]  # the table's figures, their medians, and those that would reach before the base
    waves: Mapping[int, str]
    levels: Mapping[int, Values]  # of the cells
    support: Mapping[tuple[int, int], Support]  # by classification and wave, from the base on
    denominator_cvs: Mapping[int, Floats]
    method: str  # empty without a design
    confidence: float
    note: str
    published_reference: str  # the period that is 100 in the history
    unsettled: Mapping[int, str]  # the waves that are provisional however old they are, with the reason

    @property
    def label(self) -> str:
        return f"{self.table.hierarchies[0].name}: {self.method or 'no sampling error'}"

    def rows(self, variances: Sequence[Floats], cell_notes: Mapping[int, str] | None = None) -> list[Row]:
        estimates = [plain(one.values)[:, 0] for one in self.table.compute(between(self.levels))]
        found = dict(zip(self.table.figures, zip(estimates, variances, strict=True), strict=True))
        rows: list[Row] = []
        for figure in self.wanted:
            tree = self.table.hierarchies[figure.hierarchy].tree(figure.t)
            extra = {int(tree.node_of_cell[cell]): note for cell, note in (cell_notes or {}).items()}
            rows += self._rows(figure, found, extra) if figure.t >= 0 else self._published_rows(figure, found)
        return rows

    def _errors(self, figure: Figure, found: Found) -> tuple[Floats, Flags]:
        """Each node's se, and whether a sample has any part in it."""
        (estimate, variance), support = found[figure], self.support[figure.hierarchy, max(figure.t, 0)]
        se = standard_error(variance, np.abs(estimate) + 100)
        is_sampled = (support.unsampled_pct < 100 * (1 - 1e-12)) | (se != 0)
        se[(support.is_thin & (se == 0) & (figure.t > 0)) | ~is_sampled] = np.nan
        return se, is_sampled

    def _cells(self, figure: Figure, found: Found) -> tuple[Floats, Flags]:
        """The estimate, se, CV, interval, bias bound and p-value of each node, and whether it is sampled."""
        support = self.support[figure.hierarchy, figure.t]
        cells = np.full((7, len(support.df)), np.nan)
        if not all(part in found for part in figure.parts):
            return cells, support.unsampled_pct < 100 * (1 - 1e-12)
        errors = [self._errors(part, found) for part in figure.parts]
        se, is_sampled = errors[0]
        if figure.kind.is_yearly:
            sizes = [np.abs(found[part][0]) for part in figure.parts]
            cells[0] = np.median([se for se, _ in errors] if figure.kind == MEDIAN_SE else sizes, axis=0)
            return cells, is_sampled & (figure.kind == MEDIAN_SE)
        estimate, margin = found[figure][0], se * t_quantile(support.df, self.confidence)
        cells[[0, 1, 3, 4]] = estimate, se, estimate - margin, estimate + margin
        if figure.kind.is_change:
            cells[6] = p_value(estimate, se, support.df)
        else:
            cells[2] = cv_pct(estimate, se)
        is_ratio = figure.kind == PCT or (
            figure.kind == LEVEL and self.table.reference in (range(0), range(1))
        )
        if is_ratio and self.method and not self.table.hierarchies[figure.hierarchy].ratio_of:
            cells[5] = self._bias_bound(figure, se)
        return cells, is_sampled

    def _bias_bound(self, figure: Figure, se: Floats) -> Floats:
        """Toftness, section 6: |bias| ≤ se × the CV of the denominator. A parent averages its cells'.

        A cell with no item has no bound, and is taken to be like the others under its parent.
        """
        hierarchy, support = (
            self.table.hierarchies[figure.hierarchy],
            self.support[figure.hierarchy, figure.t],
        )
        tree, spans = hierarchy.tree(figure.t), hierarchy.pieces(max(figure.start, 0), figure.t)
        cv = np.max([self.denominator_cvs[start] for start, _ in spans], axis=0)
        counted = plain(self.levels[spans[-1][0]] / tree.at_weights(self.levels))[:, 0] * ~support.empty_cells
        has_none = support.empty_cells | (support.unsampled_pct[tree.node_of_cell] > 0)
        start = np.nan_to_num(hierarchy.published(0), nan=100)
        if figure.kind != LEVEL or self.table.reference:
            start = np.ones(len(start))
        of_cells = np.where(has_none, 0, (se / start)[tree.node_of_cell] * cv)
        weight = tree.weights @ counted
        bound = start * (tree.weights @ (counted * of_cells)) / np.where(weight > 0, weight, np.nan)
        return np.where(np.isnan(se), np.nan, bound)

    def _inestimable(self, figure: Figure) -> dict[int, str]:
        """The nodes that have no such figure, with the reason."""
        hierarchy, first = self.table.hierarchies[figure.hierarchy], figure.waves[0]
        since, reasons = self.waves[first], dict[int, str]()
        if figure.kind == CONTRIBUTION and first >= 0:
            lacking = ~decomposable(hierarchy, first, figure.t)[hierarchy.tree(figure.t).parent]
            reason = f"the parent was regrouped after {since}, so contributions would not add up"
        elif figure.kind == CONTRIBUTION or (first < 0 and not hierarchy.history):
            lacking, reason = (
                np.ones(len(hierarchy.codes), dtype=bool),
                f"not available: {since} is before the base",
            )
        else:
            for t in reversed([t for t in figure.waves if t < 0]):
                unknown = np.flatnonzero(np.isnan(hierarchy.published(t))).tolist()
                reasons |= dict.fromkeys(
                    unknown, f"not available: the history has no level for {self.waves[t]}"
                )
            lacking = ~hierarchy.throughout(first, figure.t)
            reason = f"the node is not in the structure all the way back to {since}"
        return reasons | dict.fromkeys(np.flatnonzero(lacking).tolist(), reason)

    def _labelled(self, figure: Figure) -> Iterator[tuple[int, Row]]:
        """An empty row for each node, with the words that say what it is measured from."""
        hierarchy, wave, measure = (
            self.table.hierarchies[figure.hierarchy],
            self.waves[figure.t],
            figure.measure,
        )
        nodes = hierarchy.tree(figure.t).nodes[int(figure.kind == CONTRIBUTION) :].tolist()
        openings, others = self._openings(figure), tuple(self.waves[t] for t in figure.waves[:-1])
        for node in nodes:
            row = Row(wave, hierarchy.name, (("code", hierarchy.codes[node]),), "", measure, None)
            row.note, row.other_waves = openings[node], others
            yield node, row

    def _published_rows(self, figure: Figure, found: Found) -> Iterator[Row]:
        """Before the base, only what the history gives has a row."""
        reasons = self._inestimable(figure)
        for node, row in self._labelled(figure) if figure in found else ():
            if node not in reasons:
                row.estimate = float(found[figure][0][node])
                row.add_note("from the levels published before")
                yield row

    def _rows(self, figure: Figure, found: Found, extra: Mapping[int, str]) -> Iterator[Row]:
        support, reasons = self.support[figure.hierarchy, figure.t], self._inestimable(figure)
        cells, is_sampled = self._cells(figure, found)
        numbers = np.where(np.isfinite(cells), cells, None).T.tolist()  # type: ignore[call-overload]
        thin, is_plain = support.is_thin & (figure.t > 0), not figure.kind.is_yearly
        columns = (is_sampled, thin, support.df, support.prices, support.imputed_pct, support.unsampled_pct)
        facts = list(zip(*(column.tolist() for column in columns), strict=True))
        is_mixed = bool(self.method) and any(one.unsampled_pct.any() for one in self.support.values())
        since_base = "the se covers only the waves since the base" * (figure.waves[0] < 0)
        unsettled = self.unsettled.get(figure.t)
        for node, row in self._labelled(figure):
            sampled, is_thin, df, prices, imputed, unsampled = facts[node]
            if figure.kind == MEDIAN_SE and not sampled:
                continue
            if is_plain:
                row.n, row.imputed_pct, row.method = prices, imputed, self.method if sampled else ""
                row.unsampled_pct = unsampled if is_mixed else None
            if node in reasons:
                row.note, row.other_waves = reasons[node], ()
            elif not is_plain:
                row.estimate = numbers[node][0]
                row.add_note("" if row.estimate is not None else "a wave of the year has no standard error")
            else:
                row.estimate, row.se, row.cv_pct, row.ci_low, row.ci_high, row.bias_bound, row.p_value = (
                    numbers[node]
                )
                notes = [support.notes.get(node, ""), extra.get(node, "")]
                if sampled:
                    row.df, row.flag = whole_if_possible(df), CAUTION if is_thin else ""
                    notes += [_NEGATIVE * (row.se is None and not is_thin), self.note, since_base]
                    notes.append(
                        f"{unsampled:.0f}% of the weight is from sources with no sampling error"
                        if unsampled
                        else ""
                    )
                row.add_note(*notes)
            if unsettled:
                row.flag = ";".join(filter(None, (row.flag, PROVISIONAL)))
                row.add_note(unsettled)
            yield row

    def _openings(self, figure: Figure) -> list[str]:
        """What the figure of each node is measured from."""
        hierarchy, reference = self.table.hierarchies[figure.hierarchy], self.table.reference
        if figure.kind.is_change:
            since = self.waves[figure.start]
            words = "percentage points of the parent's change" if figure.kind == CONTRIBUTION else "change"
            words = "median over the waves of the year" if figure.kind.is_yearly else f"{words} since {since}"
            return [words] * len(hierarchy.codes)
        first = np.argmax([tree.present for tree in hierarchy.trees], axis=0)
        periods = np.array([self.waves[link] for link in hierarchy.links], dtype=object)[first]
        periods[~np.isnan(hierarchy.published(0))] = self.published_reference
        if reference:
            periods[hierarchy.has_levels(reference)] = period_name([self.waves[t] for t in reference])
        return [period + REFERENCE_ENDING for period in periods]


def period_name(waves: Sequence[str]) -> str:
    return " to ".join(dict.fromkeys([waves[0], waves[-1]]))
