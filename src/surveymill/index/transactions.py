"""The cells that are measured from transactions: check the unit values, and give the cells' movements."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from surveymill.core.arrays import Flags, blocks, sparse
from surveymill.core.columns import Table
from surveymill.core.database import Database, Relation, query, select
from surveymill.core.errors import InputError, counted, quoted
from surveymill.core.rules import Fault, Gate, as_rules
from surveymill.core.stages import Summary
from surveymill.index.calendar import Calendar
from surveymill.index.cell_methods import TRANSACTIONS
from surveymill.index.cells import IndexCells
from surveymill.index.currencies import ExchangeRates
from surveymill.index.formulas import Formula
from surveymill.index.measured import MeasuredCells
from surveymill.index.restated import ITEM
from surveymill.index.sales import Sales
from surveymill.index.unit_values import UnitValues
from surveymill.inputs.codes import near_misses
from surveymill.inputs.sources import Source

Summarise = Callable[[Database, Source, Summary], Relation]


@dataclass(frozen=True)
class ValidTransactions:
    db: Database
    calendar: Calendar
    cells: IndexCells
    rates: ExchangeRates | None
    measured: MeasuredCells
    summary: dict[str, float]  # of the latest wave
    first_window: range  # the waves that a GEKS index revises until it has them all

    def shares(self, t: int, company: Sequence[str]) -> str:
        """A query for each company's part in each cell. Unless its columns are named, each item is one."""
        own = np.flatnonzero(self.cells.methods_in(t).of_source(TRANSACTIONS)).tolist()
        t = max(t, min(self.calendar.transactions))
        table, columns = (
            self.calendar.inputs.table(self.db, self.calendar.transactions[t]),
            UnitValues.of(self.calendar),
        )
        item, cell, currency = columns.codes(table)
        named = ", ".join(table.column(name, "publication.company").code() for name in company)
        return query(
            "index/traders",
            cell=cell,
            label=f"concat_ws(chr(31), {named or item})",
            spent=columns.spent(table) + (f" * {self.rates.rate(currency, t)}" if self.rates else ""),
            relation=table.relation,
            cells=self.db.upload(
                "cells", {"cell": [-1, *own], "code": ["", *(self.cells.codes[one] for one in own)]}
            ),
        )


def validate_transactions(
    db: Database,
    calendar: Calendar,
    cells: IndexCells,
    rates: ExchangeRates | None,
    summarise: Summarise,
    require: Gate,
) -> ValidTransactions:
    columns, first = UnitValues.of(calendar), min(calendar.transactions)
    rates = rates if columns.currency else None
    waves = [
        select(summarise(db, source, columns), f"{t}::int as t", "*")
        for t, source in calendar.transactions.items()
    ]
    values = db.view("unit_values", " union all ".join(waves))
    counts = {t: rest for t, *rest in db.rows(query("index/record_counts", unit_values=values))}
    for t in sorted(t for t, (*_, faulty) in counts.items() if faulty):
        table: Table = calendar.inputs.table(db, calendar.transactions[t])
        require([replace(rule, name=f"{rule.name} ({calendar.waves[t]})") for rule in columns.rules(table)])
    numbered = db.upload("cells", {"cell": np.arange(len(cells.codes)), "code": cells.codes})
    items = db.table("sold_items", query("index/sold_items", unit_values=values, cells=numbered))
    unrated = (
        [rates.fault(select(values, "currency", "t", where="quantity > 0"), "transaction")] if rates else []
    )
    require(as_rules(db, [*_record_faults(db, calendar, cells, items, counts), *unrated]))

    cell_of = db.arrays(select(items, "cell", where="cell is not null", order="item_number"))["cell"]
    rate = rates.rate("sold.currency", "sold.t") if rates else 1
    found = db.arrays(query("index/sales", unit_values=values, items=items, rate=rate))
    places, shape = (found.pop("item_number"), found.pop("t")), (len(cell_of), calendar.now + 1)
    first_items = np.searchsorted(cell_of, np.arange(len(cells.codes) + 1))
    sales = Sales.of(
        sparse(found.pop("spent"), *places, shape), sparse(found.pop("quantity"), *places, shape), first_items
    )
    dropped = sales.filtered(calendar.index.transactions)
    require(
        as_rules(db, [_dropped(db, calendar, items, sales, name, which) for name, which in dropped.items()])
    )

    now = np.flatnonzero(sales.t == calendar.now)
    is_used = cells.methods_in(calendar.now).of_source(TRANSACTIONS)[cell_of[sales.item[now]]]
    now, spent = now[is_used], (sales.price[now] * sales.quantity[now])[is_used]
    summary = {"transactions": float(counts.get(calendar.now, [0])[0]), "items_sold": len(now)}
    summary |= {"items_sold_in_cells_of_other_sources": int((~is_used).sum())} if not is_used.all() else {}
    for name, which in dropped.items():
        summary[f"{name}_items_dropped"] = int(which[now].sum())
        summary[f"{name}_value_dropped_pct"] = float(100 * (spent @ which[now]) / (spent.sum() or 1))
    kept = sales.take(~np.any([*dropped.values()], axis=0)) if dropped else sales
    measured = _measured(calendar, cells, kept)
    summary["items_matched"] = int(measured.prices[-1].sum())
    is_geks = any(
        one.source == TRANSACTIONS and one.formula.is_multilateral for one in cells.methods[-1].kinds
    )
    first_window = range(first + 1, first + calendar.index.window) if is_geks else range(0)
    return ValidTransactions(db, calendar, cells, rates, measured, summary, first_window)


def _record_faults(
    db: Database, calendar: Calendar, cells: IndexCells, items: Relation, counts: dict[int, list[int]]
) -> Iterator[Fault]:
    path = calendar.transactions[calendar.now].path
    strangers = sorted(set(db.distinct(items, "cell_code", "cell is null")) - cells.incoming)
    yield Fault(
        "transaction has a cell",
        list(map(quoted, strangers)),
        f"These cells of {path} have no weight, as they are not lowest nodes of the structure",
        f"Add them there, or correct the transactions.{near_misses(strangers, cells.codes)}",
    )
    yield Fault(
        "transaction is complete",
        [
            f"{counted(counts[t][1], 'row')} of {calendar.waves[t]}"
            for t in calendar.window
            if t in counts and counts[t][1]
        ],
        f"Some transactions in {path} have no price or no quantity",
        "They are left out of the unit values.",
        blocking=False,
    )


def _dropped(
    db: Database, calendar: Calendar, items: Relation, sales: Sales, name: str, which: Flags
) -> Fault:
    recent = np.flatnonzero(which & (sales.t >= calendar.window[0]))
    offenders: str | list[str] = []
    if len(recent):
        waves = [calendar.waves[t] for t in sales.t[recent].tolist()]
        listed = db.upload("dropped", {"item_number": sales.item[recent], "wave": waves})
        offenders = select(f"{listed} join {items} using (item_number)", f"{ITEM} || ' in ' || wave")
    remedy = "They are left out of the index. The limits are in [index.transactions]."
    return Fault(
        f"unit value is not {name}",
        offenders,
        f"The filter for {name} prices drops these unit values",
        remedy,
        False,
    )


def _stretches(calendar: Calendar, cells: IndexCells) -> dict[tuple[Formula, int, int], list[int]]:
    """The cells that take each formula from one wave to another."""
    links, found = [*cells.whole.links, calendar.now], dict[tuple[Formula, int, int], list[int]]()
    for cell in range(len(cells.codes)):
        own = [one[cell].formula if one[cell].source == TRANSACTIONS else None for one in cells.methods]
        changes = [0, *(place for place in range(1, len(own)) if own[place] is not own[place - 1]), len(own)]
        for start, end in pairwise(changes):
            if formula := own[start]:
                found.setdefault((formula, links[start], links[end]), []).append(cell)
    return found


def _measured(calendar: Calendar, cells: IndexCells, sales: Sales) -> MeasuredCells:
    measured, first = MeasuredCells.none(sales.waves, len(cells.codes)), min(calendar.transactions)
    for (formula, since, until), listed in _stretches(calendar, cells).items():
        if since < first:
            raise InputError(
                f"{calendar.transactions[first].path} has no transactions "
                f"for {calendar.waves[since]}, from which "
                f"the cell {quoted(cells.codes[listed[0]])} takes them. Supply "
                "them, or change its source at a later link."
            )
        waves = slice(since + bool(since), until + 1)
        for block in blocks(len(listed), sales.waves**2):
            own = np.array(listed[block])
            for whole, part in zip(
                vars(measured).values(),
                vars(sales.compared(own, formula, calendar.index, since, first)).values(),
                strict=True,
            ):
                whole[waves, own] = part[waves]
    return measured
