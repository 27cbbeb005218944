"""Apply the primary rules to every wave that a release draws on, and find the sums between its cells."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from surveymill.core.database import Relation
from surveymill.core.results import Row, TableKey
from surveymill.core.stages import DisclosureTraits, NodeTree, Weighted
from surveymill.publication.disclosure import primary
from surveymill.publication.disclosure.identities import sums_of_identities
from surveymill.publication.disclosure.review import Cell, Primary, Review, Sum, cell_of, cells_behind
from surveymill.publication.disclosure.table_relations import CellTable, sums_of_tables, sums_of_trees
from surveymill.publication.status import CONFIDENTIAL
from surveymill.spec import Publication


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
        rules: Publication,
        rows: Sequence[Row],
        weighted: Sequence[Weighted],
        trees: dict[str, NodeTree],
    ) -> None:
        self.rules, self.rows, self.weighted = rules, rows, weighted
        self.estimates = {row.name for row in rows} - trees.keys()
        self.levels = {cell_of(row) for row in rows if row.measure == "level"}
        self.review = Review(trees=trees)

    def run(self) -> Review:
        for row in self.rows:
            if row.measure == "level" and (found := primary.unreliable(row, self.rules)):
                self.review.primary[cell_of(row)] = found
        # A change gives away the earlier level, so an earlier wave's cells are judged as this wave's are.
        waves: dict[str, dict[TableKey, list[Cell]]] = defaultdict(lambda: defaultdict(list))
        for cell in dict.fromkeys(c for row in self.rows for c in cells_behind(row, self.review.trees)):
            waves[cell.wave][TableKey.of(cell.name, cell.codes)].append(cell)
        for wave, cells in waves.items():
            self._inspect_wave(wave, cells)
        latest = max(waves, default="")
        sums = [
            one
            for one in self.review.sums
            if one.left[0].wave == latest and one.left[0].name in self.estimates
        ]
        for wave, cells in waves.items():
            if wave != latest and not (names := {table.name for table in cells}).isdisjoint(self.estimates):
                self._assume_sums(sums, wave, names)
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

    def _inspect_wave(self, wave: str, by_table: dict[TableKey, list[Cell]]) -> None:
        tables: list[CellTable] = []
        nodes: list[Cell] = []
        public = {node for one in self.weighted for node in one.public_nodes(wave)}
        for table, cells in by_table.items():
            source, (main, *others) = self._contributors(table, wave, self.rules.company)
            found = primary.concentrations(source.db, main, self.rules)
            layout = source.layout(table, wave)
            if layout and layout.traits.joins_terms:
                largest_first = sorted(found.items(), key=lambda item: -item[1].companies)
                found = {(codes, ""): companies for (codes, _), companies in largest_first}
            if layout:
                cells = _with_vanished_cells(cells, found)
            if not layout:
                cells = [cell for cell in cells if (cell.name, *_codes(cell)) not in public]
            for cell in cells:
                self._judge(cell, layout.traits if layout else None, found)
            if layout is None:
                nodes += by_table[table]
                continue
            for other in others if self.rules.guards_respondents else ():
                self._judge_other_column(cells, primary.concentrations(source.db, other, self.rules))
            if self.rules.company:
                main = source.contributors(table, wave, ())[0]
                found = primary.concentrations(source.db, main, self.rules)
            tables.append(CellTable(layout, cells, main, all(one.is_count for one in found.values())))
        self.review.sums += sums_of_tables(self.weighted[0].db, tables)
        self.review.sums += sums_of_identities(self.rules.identities, tables)
        links = [link for one in self.weighted for link in one.node_links(wave)]
        imputed = {cell for cell in nodes if self.review.is_wholly_imputed(cell)}
        self.review.sums += sums_of_trees(self.review.trees, nodes, links, imputed)

    def _contributors(
        self, table: TableKey, wave: str, company: Sequence[str]
    ) -> tuple[Weighted, list[Relation]]:
        for source in self.weighted:
            if relations := source.contributors(table, wave, company):
                return source, relations
        raise LookupError(f"Nothing has the contributors of {table.name!r} in {wave}.")

    def _judge(self, cell: Cell, traits: DisclosureTraits | None, found: primary.Concentrations) -> None:
        """An index node has no traits."""
        term = cell.term if traits and traits.term_column else ""
        companies = found.get((_codes(cell), term), primary.NOBODY)
        if traits and not companies.companies:
            return  # an empty cell discloses nobody, unlike an index node whose prices are all imputed
        if not companies.companies and self.rules.guards_respondents:
            self.review.primary[cell] = Primary(
                CONFIDENTIAL, "wholly imputed, so it repeats another node's change"
            )
            self.review.sizes[cell] = math.inf
            return
        self.review.sizes[cell] = companies.weighted_size
        if traits and not traits.has_shares:
            companies = companies._replace(largest=[])
        self.review.makeup[cell] = companies.makeup
        if verdict := primary.confidential(companies, self.rules, not traits) or self._unreliable(
            cell, term, companies
        ):
            self.review.primary[cell] = verdict

    def _judge_other_column(self, cells: Sequence[Cell], found: primary.Concentrations) -> None:
        """A company may dominate a denominator, or any column of an expression, and not the first."""
        for cell in cells:
            companies = found.get((_codes(cell), ""))
            earlier = self.review.primary.get(cell)
            verdict = companies and primary.confidential(companies, self.rules)
            if verdict and not (earlier and earlier.flag == verdict.flag):
                # Its margin is in another column's units than the cell's size.
                least = self.rules.range_pct / 100 * self.review.sizes.get(cell, 0)
                self.review.primary[cell] = replace(verdict, margin=least, margin_below=least)

    def _unreliable(self, cell: Cell, term: str, companies: primary.Concentration) -> Primary | None:
        verdict = self.review.primary.get(cell)
        if cell not in self.levels and not term:
            verdict = primary.too_small(companies.sample_rows, self.rules)
        return replace(verdict, insider=companies.leader) if verdict and companies.companies == 1 else verdict
