"""The sums between different variables that a spec declares, such as sales = exports + home sales."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

from surveymill.core.columns import folded, mentions
from surveymill.core.errors import InputError, did_you_mean, quoted
from surveymill.core.results import Domain
from surveymill.publication.disclosure.review import Cell, Sum, base_of
from surveymill.publication.disclosure.table_relations import CellTable
from surveymill.spec import Spec
from surveymill.spec.publication import Identity


def refuse_unknown_variables(spec: Spec) -> None:
    """A misspelt name would leave its identity unprotected."""
    used = " ".join(f" {one.variable} {one.denominator} {one.expression} " for one in spec.estimate)
    for identity in spec.publication.identities if spec.publication else ():
        for name in (identity.total, *identity.parts):
            if not mentions(used, name):
                hint = did_you_mean(name, filter(None, (one.variable for one in spec.estimate)))
                raise InputError(
                    f"publication.identities names {quoted(name)}, which no estimate sums.{hint} "
                    "An identity with a variable that is never published discloses no cell, and can go."
                )


def sums_of_identities(identities: Sequence[Identity], tables: Sequence[CellTable]) -> Iterator[Sum]:
    """Each identity holds in every domain that the tables of all its variables have, or add up to."""
    of_variable: dict[str, list[tuple[CellTable, list[Cell]]]] = defaultdict(list)
    for table in tables if identities else ():
        for amount, is_base in table.layout.traits.sums:
            if amount.kind == "column":
                of_variable[folded(amount.of)].append(
                    (table, list(map(base_of, table.cells)) if is_base else table.cells)
                )
    for identity in identities:
        terms = [of_variable[folded(name)] for name in (identity.total, *identity.parts)]
        layouts = {(table.layout.where, frozenset(table.layout.by)) for term in terms for table, _ in term}
        shared = {
            (one[0], one[1] & other[1])
            for one, other in combinations_with_replacement(layouts, 2)
            if one[0] == other[0]
        }
        for where, columns in sorted(shared, key=lambda one: (one[0], sorted(one[1]))):
            fitting = [
                [one for one in term if one[0].layout.where == where and columns <= {*one[0].layout.by}]
                for term in terms
            ]
            if all(fitting):
                yield from _sums(
                    [
                        min(found, key=lambda one: (not one[0].layout.traits.is_exact, len(one[1])))
                        for found in fitting
                    ],
                    columns,
                )


def _sums(terms: Sequence[tuple[CellTable, list[Cell]]], columns: frozenset[str]) -> Iterator[Sum]:
    sides: dict[Domain, tuple[list[Cell], list[Cell]]] = defaultdict(lambda: ([], []))
    for place, (table, cells) in enumerate(terms):
        for cell in cells:
            codes = zip(table.layout.by, (code for _, code in cell.codes), strict=False)
            sides[tuple(sorted(one for one in codes if one[0] in columns))][place > 0].append(cell)
    exact = all(table.layout.traits.is_exact for table, _ in terms)
    return (Sum(tuple(left), tuple(right), exact) for left, right in sides.values() if left and right)
