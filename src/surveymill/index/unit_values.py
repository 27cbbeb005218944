"""From a wave's transactions to the unit value of each item, in SQL."""

from collections.abc import Iterator
from dataclasses import dataclass

from surveymill.core.columns import Column, Table
from surveymill.core.database import literal, query
from surveymill.core.rules import Between, ColumnRules, Rule
from surveymill.index.calendar import Calendar
from surveymill.spec.input import ID_SEPARATOR


@dataclass(frozen=True)
class UnitValues:
    """The columns of a file of transactions. It has either `price` or `value`."""

    item: tuple[str, ...]
    cell: tuple[str, ...]  # after the column of indexes, if there are several
    quantity: str
    price: str | None
    value: str | None
    currency: str | None

    @classmethod
    def of(cls, calendar: Calendar) -> "UnitValues":
        index, own = calendar.index, calendar.index.transactions
        price = own.price or (None if own.value else index.price)
        return cls(
            tuple(own.id or calendar.id.split(ID_SEPARATOR)),
            tuple(filter(None, (index.index_column, own.cell or index.cell))),
            own.quantity or index.quantity or "",
            price,
            None if price else own.value or index.value,
            own.currency or (None if own.waves else index.currency),
        )

    @property
    def settings(self) -> object:
        return [vars(self), query("index/unit_values", **dict.fromkeys(_FRAGMENTS, ""))]

    def _columns(self, table: Table) -> tuple[list[Column], list[Column], Column, Column]:
        return (
            [table.column(name, "input.id") for name in self.item],
            [table.column(name, "index.cell") for name in self.cell],
            table.column(self.price or self.value or "", "index.price" if self.price else "index.value"),
            table.column(self.quantity, "index.quantity"),
        )

    def codes(self, table: Table) -> tuple[str, str, str]:
        """SQL for a row's item, cell and currency."""
        item, cell, *_ = self._columns(table)
        currency = table.column(self.currency, "index.currency").code() if self.currency else "null::varchar"
        return _joined(item), _joined(cell), currency

    def spent(self, table: Table) -> str:
        """SQL for what a row paid; null if it has no price or quantity."""
        *_, paid, quantity = self._columns(table)
        return (
            f"{paid.number()} * {quantity.number()}"
            if self.price
            else f"{paid.number()} * sign({quantity.number()})"
        )

    def sql(self, table: Table) -> str:
        item, cell, paid, quantity = self._columns(table)
        keys = [*item, *cell, *([table.column(self.currency, "index.currency")] if self.currency else [])]
        fragments = (
            *self.codes(table),
            ", ".join(dict.fromkeys(column.stored for column in keys)),
            paid.number(),
            quantity.number(),
            "_paid * _quantity" if self.price else "_paid * sign(_quantity)",
            f"coalesce({paid.unreadable()}, {quantity.unreadable()})",
            " or ".join(f"coalesce({test}, false)" for column in item if (test := column.is_rounded()))
            or "false",
            table.relation,
        )
        return query("index/unit_values", **dict(zip(_FRAGMENTS, fragments, strict=True)))

    def rules(self, table: Table) -> Iterator[Rule]:
        """They name the rows of a file whose unit values show a fault."""
        (item, cell, paid, quantity), rows = self._columns(table), ColumnRules(table)
        yield from (rows.complete(column, "item") for column in item)
        yield from (rule for column in item for rule in rows.exact(column, "item"))
        yield from (rows.complete(column, "cell") for column in cell)
        yield from (rows.numeric(paid), rows.numeric(quantity))
        yield rows.within(
            paid,
            "price" if self.price else "value",
            Between(0, above=True),
            "positive",
            f"{quantity.number()} > 0",
        )
        yield rows.within(
            quantity, "quantity", Between(0), "zero or more, so net any returns against their sales"
        )


_FRAGMENTS = (
    "item",
    "cell",
    "currency",
    "keys",
    "paid",
    "quantity",
    "spent",
    "unreadable",
    "rounded",
    "relation",
)


def _joined(columns: list[Column]) -> str:
    return f" || {literal(ID_SEPARATOR)} || ".join(column.code() for column in columns)
