"""Stack the wave files into one table of reported prices."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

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
        self._read: dict[int, tuple[Table, int]] = {}
        self._spelt: dict[int, dict[str, int]] = {}

    def _corrected(self, t: int) -> tuple[Table, int]:
        if t not in self._read:
            calendar, source = self.calendar, self.calendar.quotes[t]
            as_read = calendar.inputs.table(self.db, source)
            table, corrections = corrected(self.db, calendar.spec, calendar.inputs, source.wave, as_read)
            self._read[t] = self._with_currency(t, table), corrections
        return self._read[t]

    def table(self, t: int) -> Table:
        return self._corrected(t)[0]

    @property
    def tables(self) -> dict[int, Table]:
        return {t: self.table(t) for t in self.calendar.quotes}

    @property
    def corrections(self) -> int:
        """Of the latest wave."""
        return self._corrected(self.calendar.now)[1]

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
        return f"coalesce({self._t_of(dated.code(), [arrival])}, {arrival})" if dated else str(arrival)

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
        table = self.table(t)
        if not (dated := self._dated(table)):
            return table
        return table.filtered(self.db, f"{dated.key()} is null or {self._t_of(dated.code(), [t])} = {t}")

    def reported(self, items: str, arrivals: Sequence[int]) -> str:
        """A query for the rows of some files."""
        files = " union all ".join(self._select(arrival, self.table(arrival)) for arrival in arrivals)
        return query(
            "index/reported", files=files, items=items, spelt_t=self._t_of("files.spelling", arrivals)
        )

    def labels(self, arrivals: Sequence[int]) -> str:
        """SQL for the name of the file whose wave is `arrival`, among some."""
        return (
            f"case arrival {' '.join(f'when {t} then {literal(self.table(t).label)}' for t in arrivals)} end"
        )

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

    def _t_of(self, spelling: str, arrivals: Sequence[int]) -> str:
        """SQL for the t of a wave as some files write it; null if it is no wave from the base on."""
        known = {text: t for arrival in arrivals for text, t in self._spellings(arrival).items()}
        cases = " ".join(f"when {literal(text)} then {t}" for text, t in known.items())
        return f"(case {spelling} {cases} end)" if cases else "null"

    def _spellings(self, arrival: int) -> dict[str, int]:
        if arrival not in self._spelt:
            table, calendar = self.table(arrival), self.calendar
            found = self.db.distinct(table.relation, dated.code()) if (dated := self._dated(table)) else []
            frequency = calendar.spec.survey.frequency
            waves = {text: calendar.t(text) for text in found if text and periods.is_wave(text, frequency)}
            self._spelt[arrival] = {text: t for text, t in waves.items() if 0 <= t <= calendar.now}
        return self._spelt[arrival]


def first_rows(db: Database, table: Table, id_name: str, before: str = "true") -> Table:
    """One row of each item: its first, among those that meet `before` if any does."""
    item = table.column(id_name, "input.id").key()
    return replace(
        table,
        relation=db.table(
            "first_rows", query("index/first_rows", relation=table.relation, item=item, before=before)
        ),
    )
