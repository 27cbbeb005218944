"""How each cell is measured between two links: its source, its formula and its rule for missing prices."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from surveymill.core.arrays import Flags, Ints
from surveymill.core.errors import InputError, did_you_mean, first_few, quoted
from surveymill.index.formulas import FORMULAS, Formula, OfQuotes
from surveymill.index.imputation import MISSING_PRICE_RULES, RULES_OF_A_CELL, MissingPriceRule, RuleByCell
from surveymill.index.means import ARITHMETIC, GEOMETRIC, MeanByCell, MeanOfRelatives
from surveymill.index.structure import Structure
from surveymill.spec import Index

QUOTES, TRANSACTIONS, SERIES = "quotes", "transactions", "series"


class CellMethod(NamedTuple):
    source: str
    formula: Formula
    missing_prices: MissingPriceRule

    @property
    def quotes(self) -> OfQuotes | None:
        return self.formula.quotes if self.source == QUOTES else None


ABSENT = CellMethod("", FORMULAS["laspeyres"], MISSING_PRICE_RULES["cell"])


@dataclass(frozen=True)
class CellMethods:
    kinds: Sequence[CellMethod]
    kind: Ints  # of each cell
    is_restated: bool  # whether each quote has a base price of its own
    follows_parent: bool  # whether a cell without prices moves exactly as its parent does

    def __getitem__(self, cell: int) -> CellMethod:
        return self.kinds[int(self.kind[cell])]

    def where(self, tests: Sequence[object]) -> Flags:
        """From something of each of the `kinds`, whether it is true of each cell."""
        return np.array(list(map(bool, tests)))[self.kind]

    def of_source(self, source: str) -> Flags:
        return self.where([one.source == source for one in self.kinds])

    @cached_property
    def omits(self) -> Flags:
        return self.where([one.quotes and one.missing_prices.omits for one in self.kinds])

    @cached_property
    def is_direct(self) -> Flags:
        """Whether a cell's level is the mean of its relatives, and not a chain of its movements."""
        return self.of_source(QUOTES) if self.is_restated else self.omits

    @cached_property
    def always_borrows(self) -> Flags:
        return self.where([one.quotes and one.missing_prices.always_borrows for one in self.kinds])

    @cached_property
    def stands_still(self) -> Flags:
        return self.where([one.missing_prices.stands_still for one in self.kinds])

    @cached_property
    def mean(self) -> MeanOfRelatives:
        means = {one.quotes.mean for one in self.kinds if one.quotes} or {ARITHMETIC}
        geometric = self.where([one.quotes and one.quotes.mean is GEOMETRIC for one in self.kinds])
        return means.pop() if len(means) == 1 else MeanByCell(geometric[:, None])

    @cached_property
    def missing_prices(self) -> MissingPriceRule:
        rules = list(dict.fromkeys(one.missing_prices for one in self.kinds if one.source))
        cells = [self.where([one.missing_prices is rule for one in self.kinds])[:, None] for rule in rules]
        return rules[0] if len(rules) == 1 else RuleByCell(rules, cells)

    def take(self, cells: Ints) -> Self:
        return replace(self, kind=self.kind[cells])


def setting_columns(index: Index) -> list[str]:
    """The columns of a structure that are read. With one source, a column of that name is the user's own."""
    return ["formula", "missing_prices", "weight_period", *["source"] * (len(_sources(index)) > 1)]


def _sources(index: Index) -> list[str]:
    """The usual one first."""
    given = {QUOTES: index.has_quotes, TRANSACTIONS: index.has_transactions, SERIES: index.series}
    return [source for source, is_given in given.items() if is_given]


def _chosen(structure: Structure, column: str, known: Collection[str]) -> dict[str, str]:
    found = {code: value.casefold() for code, value in structure.setting(column).items()}
    if strange := sorted(set(found.values()) - set(known)):
        raise InputError(
            f"In {structure.file}, column {quoted(column)} holds {first_few(map(quoted, strange))}."
            f"{did_you_mean(strange[0], known)} Leave it empty, or give one of {', '.join(known)}."
        )
    return found


def methods_of(structure: Structure, index: Index) -> dict[str, CellMethod]:
    sources = _chosen(structure, "source", _sources(index))
    formulas, rules = (
        _chosen(structure, "formula", FORMULAS),
        _chosen(structure, "missing_prices", RULES_OF_A_CELL),
    )
    found = {}
    for code in structure.cells:
        source = sources.get(code, _sources(index)[0])
        usual = index.transactions.formula if source == TRANSACTIONS else None
        rule = RULES_OF_A_CELL[rules[code]] if code in rules else MISSING_PRICE_RULES[index.missing_prices]
        if source != QUOTES and not rule.stands_still:
            rule = ABSENT.missing_prices
        formula = ABSENT.formula if source == SERIES else FORMULAS[formulas.get(code, usual or index.formula)]
        found[code] = CellMethod(source, formula, rule)
    quoted_cells = {code: one.formula.quotes for code, one in found.items() if one.source == QUOTES}
    if unfit := [quoted(code) for code, of_quotes in quoted_cells.items() if not of_quotes]:
        raise InputError(
            f"The formula of these cells of {structure.file} needs quantities: {first_few(unfit)}. "
            "Name their column in index.quantity, or use laspeyres, jevons, weighted-jevons, dutot or carli."
        )
    if not index.value and (
        unfit := [quoted(code) for code, one in quoted_cells.items() if one and one.by_value]
    ):
        raise InputError(
            f"The formula of these cells of {structure.file} weights each "
            f"item by its value: {first_few(unfit)}. "
            "Name that column in index.value, or use jevons, dutot or carli."
        )
    return found
