"""Stack the wave files into one table of reported prices."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from surveymill.core import periods
from surveymill.core.columns import Column, Table
from surveymill.core.database import Database, literal, query, select
from surveymill.core.errors import InputError, did_you_mean, quoted
from surveymill.core.rules import Fault
from surveymill.index.calendar import Calendar
from surveymill.index.currencies import ExchangeRates
from surveymill.inputs.assembly import stack
from surveymill.inputs.microdata import corrected, joined


class PriceFiles:
    """The file of each wave, corrected. A row is of that wave, unless index.price_wave names another."""

    def __init__(self, db: Database, calendar: Calendar, rates: ExchangeRates | None) -> None:
        self.db, self.calendar, self.rates = db, calendar, rates if calendar.index.currency else None
        self.tables: dict[int, Table] = {}
        for t, source in calendar.quotes.items():
            as_read = calendar.inputs.table(db, source)
            table, self.corrections = corrected(db, calendar.spec, calendar.inputs, source.wave, as_read)
            self.tables[t] = self._with_currency(t, table)

    def _with_currency(self, t: int, table: Table) -> Table:
        """The sample file may give each item's currency instead."""
        name, samples = self.calendar.index.currency, self.calendar.samples
        if not name or table.find(name) or not samples:
            return table
        found: list[Table] = []
        for start in sorted({max((s for s in samples if s < t), default=0), *([t] if t in samples else [])}):
            sample = self.calendar.inputs.table(self.db, samples[start])
            columns = sample.column(self.calendar.id, "input.id"), sample.column(name, "index.currency")
            found.append(replace(sample, columns={column.name: column for column in columns}))
        both = first_rows(self.db, stack(self.db, found, found[0].label), self.calendar.id)
        return joined(self.db, table, both, self.calendar.id)

    def _currency(self, table: Table) -> str:
        return table.column(self.calendar.index.currency or "", "index.currency").code()

    def _t(self, arrival: int, table: Table) -> str:
        dated = self._dated(table)
        return f"coalesce({self._t_of(dated.code())}, {arrival})" if dated else str(arrival)

    def at_home(self, table: Table, column: Column, t: str | int) -> str:
        """SQL for an amount in the home currency, at the rate of a wave."""
        return (
            f"{column.number()} * {self.rates.rate(self._currency(table), t)}"
            if self.rates
            else column.number()
        )

    def rate_faults(self) -> Iterator[Fault]:
        used = []
        for t, table in self.tables.items() if self.rates else ():
            priced = f"{self.price(table).number()} is not null"
            for wave in [
                self._t(t, table),
                *([self.calendar.link_before(t)] if self.calendar.index.base_price else []),
            ]:
                used.append(select(table.relation, self._currency(table), str(wave), where=priced))
        if self.rates:
            yield self.rates.fault(" union all ".join(used), "price")

    def price(self, table: Table) -> Column:
        return table.column(self.calendar.index.price or "", "index.price")

    def own_rows(self, t: int) -> Table:
        """A file without its late prices."""
        table = self.tables[t]
        if not (dated := self._dated(table)):
            return table
        return table.filtered(self.db, f"{dated.key()} is null or {self._t_of(dated.code())} = {t}")

    def reported(self, items: str, arrivals: Iterable[int]) -> str:
        """A query for the rows of some files."""
        files = " union all ".join(self._select(arrival, self.tables[arrival]) for arrival in arrivals)
        return query("index/reported", files=files, items=items, spelt_t=self._t_of("files.spelling"))

    @cached_property
    def labels(self) -> str:
        """SQL for the name of the file whose wave is `arrival`."""
        labels = ", ".join(literal(table.label) for table in self.tables.values())
        return f"[{labels}][arrival + {1 - min(self.tables)}]"

    def _select(self, arrival: int, table: Table) -> str:
        item, dated = table.column(self.calendar.id, "input.id"), self._dated(table)
        price = self.price(table)
        return query(
            "index/price_file",
            arrival=arrival,
            item_code=item.code(),
            wave_code=dated.code() if dated else "null::varchar",
            price=self.at_home(table, price, self._t(arrival, table)),
            unreadable=price.unreadable(),
            relation=table.relation,
        )

    def _dated(self, table: Table) -> Column | None:
        """The column of price waves. A file may lack it, so a misspelling must be caught here."""
        index = self.calendar.index
        if not index.price_wave or (found := table.find(index.price_wave)):
            return found if index.price_wave else None
        used = [table.find(name) for name in (self.calendar.id, index.price, index.value, index.cell) if name]
        others = [name for name, column in table.columns.items() if column not in used]
        if hint := did_you_mean(index.price_wave, [name for name in others if not self._is_design(name)]):
            raise InputError(
                f"{table.label} has no column {quoted(index.price_wave)} (index.price_wave).{hint}"
            )
        return None

    def _is_design(self, name: str) -> bool:
        design = self.calendar.spec.design
        return name in (design.weight, *design.strata, *design.clusters, *design.sizes)

    def _t_of(self, spelling: str) -> str:
        """SQL for the t of a wave as the files write it; null if it is no wave from the base on."""
        cases = " ".join(f"when {literal(text)} then {t}" for text, t in self._spellings.items())
        return f"(case {spelling} {cases} end)" if cases else "null"

    @cached_property
    def _spellings(self) -> dict[str, int]:
        dated = [(table, column) for table in self.tables.values() if (column := self._dated(table))]
        found = {text for table, column in dated for text in self.db.distinct(table.relation, column.code())}
        frequency = self.calendar.spec.survey.frequency
        waves = {text: self.calendar.t(text) for text in found if text and periods.is_wave(text, frequency)}
        return {text: t for text, t in waves.items() if 0 <= t <= self.calendar.now}


def first_rows(db: Database, table: Table, id_name: str, before: str = "true") -> Table:
    """One row of each item: its first, among those that meet `before` if any does."""
    item = table.column(id_name, "input.id").key()
    return replace(
        table,
        relation=db.table(
            "first_rows", query("index/first_rows", relation=table.relation, item=item, before=before)
        ),
    )
