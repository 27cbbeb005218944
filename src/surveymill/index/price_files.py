"""Stack the wave files into one table of reported prices."""

from collections.abc import Iterable
from functools import cached_property

from surveymill.core import periods
from surveymill.core.columns import Column, Table
from surveymill.core.database import Database, literal, query
from surveymill.core.errors import InputError, did_you_mean, quoted
from surveymill.index.calendar import Calendar
from surveymill.inputs.microdata import corrected
from surveymill.inputs.sources import wave_source


class PriceFiles:
    """The file of each wave, corrected. A row is of that wave, unless index.price_wave names another."""

    def __init__(self, db: Database, calendar: Calendar) -> None:
        self.db, self.calendar = db, calendar
        self.tables: list[Table] = []
        for wave in calendar.waves:
            as_read = calendar.inputs.table(db, wave_source(calendar.spec, wave))
            table, self.corrections = corrected(db, calendar.spec, calendar.inputs, wave, as_read)
            self.tables.append(table)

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
        return f"[{', '.join(literal(table.label) for table in self.tables)}][arrival + 1]"

    def _select(self, arrival: int, table: Table) -> str:
        item, dated = table.column(self.calendar.id, "input.id"), self._dated(table)
        price = table.column(self.calendar.index.price, "index.price")
        return query(
            "index/price_file",
            arrival=arrival,
            item_code=item.code(),
            wave_code=dated.code() if dated else "null::varchar",
            price=price.number(),
            unreadable=price.unreadable(),
            relation=table.relation,
        )

    def _dated(self, table: Table) -> Column | None:
        """The column of price waves. A file may lack it, so a misspelling must be caught here."""
        index = self.calendar.index
        if not index.price_wave or (found := table.find(index.price_wave)):
            return found if index.price_wave else None
        used = [table.find(name) for name in (self.calendar.id, index.price, index.value, index.cell)]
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
        dated = [(table, column) for table in self.tables if (column := self._dated(table))]
        found = {text for table, column in dated for text in self.db.distinct(table.relation, column.code())}
        frequency = self.calendar.spec.survey.frequency
        waves = {text: self.calendar.t(text) for text in found if text and periods.is_wave(text, frequency)}
        return {text: t for text, t in waves.items() if 0 <= t <= self.calendar.now}
