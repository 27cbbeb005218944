"""Apply the primary rules to every wave that a release draws on, and find the sums between its cells."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from surveymill.database import Database
from surveymill.estimation.steps import Estimation
from surveymill.publication import primary
from surveymill.publication.review import Cell, Primary, Review, Sum, Tree, cell_of, cells_behind
from surveymill.publication.sums import ADDITIVE, Table, sums_of_tables, sums_of_trees
from surveymill.results import Row
from surveymill.spec import Spec
from surveymill.spec.estimate import Estimate
from surveymill.spec.publication import Publication


def _codes(cell: Cell) -> tuple[str, ...]:
    return tuple(code for _, code in cell.codes)


def _with_vanished_cells(cells: list[Cell], found: primary.Concentrations) -> list[Cell]:
    """A domain that only an earlier wave has gets no row, but the changes of its margins still hold it."""
    wave, name, domain, *_ = cells[0]
    columns = [column for column, _ in domain]
    others = (
        Cell(wave, name, tuple(zip(columns, codes, strict=True)), term) for codes, term in sorted(found)
    )
    return list(dict.fromkeys([*cells, *others]))


class Inspection:
    def __init__(
        self,
        spec: Spec,
        rules: Publication,
        rows: Sequence[Row],
        estimations: Sequence[Estimation],
        trees: dict[str, Tree],
    ) -> None:
        self.rules = rules
        self.rows = rows
        self.estimations = estimations
        self.estimates = {estimate.name: estimate for estimate in spec.estimate}
        self.levels = {cell_of(row) for row in rows if row.measure == "level"}
        self.review = Review(trees=trees)

    def run(self) -> Review:
        for row in self.rows:
            if row.measure == "level" and (found := primary.unreliable(row, self.rules)):
                self.review.primary[cell_of(row)] = found
        # A change gives away the earlier level, so an earlier wave's cells are judged as this wave's are.
        waves: dict[str, dict[str, list[Cell]]] = defaultdict(lambda: defaultdict(list))
        for cell in dict.fromkeys(c for row in self.rows for c in cells_behind(row, self.review.trees)):
            waves[cell.wave][cell.name].append(cell)
        for wave, cells in waves.items():
            self._inspect_wave(wave, cells)
        latest = max(waves, default="")
        sums = [
            one
            for one in self.review.sums
            if one.left[0].wave == latest and one.left[0].name in self.estimates
        ]
        for wave, cells in waves.items():
            if wave != latest and not cells.keys().isdisjoint(self.estimates):
                self._assume_sums(sums, wave, cells.keys())
        return self.review

    def _assume_sums(self, sums: Sequence[Sum], wave: str, inspected: Collection[str]) -> None:
        """An estimate with no changes is not recomputed for an earlier wave, but may be public for it.

        Its cells are taken to add up there as they do now.
        """
        for one in sums:
            if absent := [cell for cell in (*one.left, *one.right) if cell.name not in inspected]:
                left, right = (
                    tuple(cell._replace(wave=wave) for cell in side) for side in (one.left, one.right)
                )
                self.review.sums.append(Sum(left, right, exact=False))
                for cell in self.review.sizes.keys() & absent:
                    self.review.sizes[cell._replace(wave=wave)] = self.review.sizes[cell]

    def _inspect_wave(self, wave: str, by_name: dict[str, list[Cell]]) -> None:
        tables: dict[Database, list[Table]] = defaultdict(list)
        nodes: list[Cell] = []
        for name, cells in by_name.items():
            db, companies = self._contributors(name, wave, self.rules.company)
            found = primary.concentrations(db, companies, self.rules)
            estimate = None if name in self.review.trees else self.estimates[name]
            if estimate:
                cells = _with_vanished_cells(cells, found)
            for cell in cells:
                self._judge(cell, estimate, found)
            if estimate is None:
                nodes += cells
                continue
            if estimate.statistic in ("ratio", "expression") and self.rules.guards_respondents:
                self._judge_other_columns(name, wave, cells)
            if self.rules.company:
                _, companies = self._contributors(name, wave, ())
                found = primary.concentrations(db, companies, self.rules)
            tables[db].append(Table(estimate, cells, companies, all(c.is_count for c in found.values())))
        for db, its_tables in tables.items():
            self.review.sums += sums_of_tables(db, its_tables)
        self.review.sums += sums_of_trees(self.review.trees, nodes)

    def _contributors(self, name: str, wave: str, company: Sequence[str]) -> tuple[Database, str]:
        for estimation in self.estimations:
            if (relation := estimation.contributors(name, wave, company)) is not None:
                return estimation.db, relation
        raise LookupError(f"No estimation has the contributors of {name!r} in {wave}.")

    def _judge(self, cell: Cell, estimate: Estimate | None, found: primary.Concentrations) -> None:
        term = cell.term if estimate and estimate.statistic == "proportion" else ""
        companies = found.get((_codes(cell), term), primary.NOBODY)
        if estimate and not companies.companies:
            return  # an empty cell discloses nobody, unlike an index node whose prices are all imputed
        self.review.sizes[cell] = companies.weighted_size
        if estimate and estimate.statistic not in (*ADDITIVE, "proportion", "expression"):
            companies = companies._replace(largest=[])  # no company has a share of a median or a slope
        if verdict := primary.confidential(companies, self.rules) or self._unreliable(cell, term, companies):
            self.review.primary[cell] = verdict

    def _judge_other_columns(self, name: str, wave: str, cells: Sequence[Cell]) -> None:
        """A company may dominate a denominator, or any column of an expression, and not the first."""
        for estimation in self.estimations:
            for part in itertools.count(1):
                if (relation := estimation.contributors(name, wave, self.rules.company, part)) is None:
                    break
                found = primary.concentrations(estimation.db, relation, self.rules)
                for cell in cells:
                    companies = found.get((_codes(cell), ""))
                    earlier = self.review.primary.get(cell)
                    verdict = companies and primary.confidential(companies, self.rules)
                    if verdict and not (earlier and earlier.flag == verdict.flag):
                        # Its margin is in another column's units than the cell's size.
                        self.review.primary[cell] = replace(verdict, margin=0.0)

    def _unreliable(self, cell: Cell, term: str, companies: primary.Concentration) -> Primary | None:
        verdict = self.review.primary.get(cell)
        if cell not in self.levels and not term:
            verdict = primary.too_small(companies.sample_rows, self.rules)
        return replace(verdict, insider=companies.leader) if verdict and companies.companies == 1 else verdict
