"""Quotes that each carry a base price, and say afresh which cell their item is in and what it weighs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from surveymill.core.columns import Table
from surveymill.core.database import Relation, literal, query, select
from surveymill.core.errors import quoted
from surveymill.core.rules import Fault
from surveymill.index.price_files import first_rows
from surveymill.index.samples import IndexSamples
from surveymill.inputs.assembly import stack
from surveymill.inputs.microdata import joined, row_faults

ITEM = """'item "' || left(item, 80) || '"'"""  # SQL for the words that name an item


class RestatedSamples(IndexSamples):
    """Base prices start again at each link, so each link has a sample: the items that are listed after it."""

    def _gather(self) -> None:
        calendar = self.calendar
        for start, end in pairwise(
            [*(t for t in calendar.links if t == 0 or t < calendar.now), calendar.now]
        ):
            files = [
                self._described(table)
                for t, table in self.files.tables.items()
                if min(start + 1, end) <= t <= end
            ]
            rows = stack(self.db, files, calendar.spec.input.waves or "the prices")
            table = first_rows(self.db, rows, calendar.id, f"{self.files.price(rows).number()} is not null")
            if calendar.samples:
                sample = calendar.inputs.table(
                    self.db, calendar.samples[max(t for t in calendar.samples if t <= start)]
                )
                table = joined(self.db, sample, table, calendar.id)
            self._keys += row_faults(
                table, calendar.id, f"sample of {calendar.waves[start]}" if start else "sample"
            )
            self.tables[start] = table

    def _described(self, table: Table) -> Table:
        spec = self.calendar.spec
        names = [
            *self._names,
            self.calendar.variance.order,
            *(spec.publication.company if spec.publication else ()),
        ]
        found = [
            table.column(self.calendar.id, "input.id"),
            self.files.price(table),
            *map(table.find, filter(None, names)),
        ]
        return replace(table, columns={column.name: column for column in found if column})


@dataclass(frozen=True)
class RestatedQuotes:
    """See sql/index/restated_rows.sql and restated_quotes.sql."""

    samples: IndexSamples
    rows: Relation
    quotes: Relation

    @classmethod
    def read(cls, samples: IndexSamples, listed_series: Relation) -> "RestatedQuotes":
        calendar, files, index, parts = samples.calendar, samples.files, samples.calendar.index, []
        for t, table in files.tables.items():
            base, value = (
                table.column(index.base_price or "", "index.base_price"),
                index.value and table.find(index.value),
            )
            fragments = {
                "item_code": table.column(calendar.id, "input.id").code(),
                "price": files.at_home(table, files.price(table), t),
                "base_price": files.at_home(table, base, calendar.link_before(t)),
                "cell": calendar.cell_code(table, index.cell) if table.find(index.cell) else "null::varchar",
                "amount": value.number() if value else "null::double",
                "has_cell": bool(table.find(index.cell)),
                "has_amount": bool(value),
            }
            parts.append(
                query(
                    "index/restated_rows",
                    t=t,
                    label=literal(table.label),
                    relation=table.relation,
                    **fragments,
                )
            )
        rows = samples.db.table("restated_rows", " union all ".join(f"({part})" for part in parts))
        return cls(
            samples,
            rows,
            samples.db.table("quotes", query("index/restated_quotes", rows=rows, listed=listed_series)),
        )

    def faults(self) -> Iterator[Fault]:
        calendar, index = self.samples.calendar, self.samples.calendar.index
        named = f"{ITEM} || ' in ' || file"
        yield Fault(
            "price has a base price",
            select(self.rows, named, where="not coalesce(base > 0, false)"),
            f"These prices have no positive number in column {quoted(index.base_price)} (index.base_price)",
            "Give each its base price, or leave its price empty.",
        )
        yield Fault(
            "price describes its item",
            select(self.rows, named, where="not is_described"),
            "These prices lack their cell, or a value of zero or more",
            "Fill in the columns of index.cell and index.value.",
        )
        yield Fault(
            "base prices need no events",
            select(self.samples.panels[0].events, "place", where="kind != 'confirm'"),
            "With index.base_price, items come and go without events, but these are declared",
            'Restate the base price of a replaced item. Keep only the event "confirm".',
        )
        for link in [t for t in calendar.links if 0 < t < calendar.now]:
            yield Fault(
                f"base prices are restated ({calendar.waves[link]})",
                query("index/stale_base_prices", rows=self.rows, link=link),
                (
                    f"The base prices did not start again at the link of {calendar.waves[link]}, "
                    "so the change up to it would count twice"
                ),
                "After a link, give each row its item's price in the link wave.",
            )
