"""Stack the wave files into one table of reported prices."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from surveymill.core import periods
from surveymill.core.columns import Column, Table
from surveymill.core.database import Database, literal, query
from surveymill.core.errors import InputError, did_you_mean, quoted
from surveymill.index.plan import Plan
from surveymill.inputs.microdata import corrected
from surveymill.inputs.sources import wave_source


class PriceFiles:
    """The file of each wave, corrected. A row is of that wave, unless index.price_wave names another."""

    def __init__(self, db: Database, plan: Plan) -> None:
        self.db, self.plan = db, plan
        self.tables: list[Table] = []
        for wave in plan.waves:
            as_read = plan.inputs.table(db, wave_source(plan.spec, wave))
            table, self.corrections = corrected(db, plan.spec, plan.inputs, wave, as_read)
            self.tables.append(table)

    def own_rows(self, t: int) -> Table:
        """A file without its late prices."""
        table = self.tables[t]
        if not (dated := self._dated(table)):
            return table
        own = f"{dated.key()} is null or {self._t_of(dated.code())} = {t}"
        return replace(
            table, relation=self.db.view("own_rows", f"select * from {table.relation} where {own}")
        )

    def reported(self, items: str, arrivals: Iterable[int]) -> str:
        """A query for the rows of some files."""
        files = " union all ".join(self._select(arrival, self.tables[arrival]) for arrival in arrivals)
        return query("index/reported", files=files, items=items, spelt_t=self._t_of("files.spelling"))

    @cached_property
    def labels(self) -> str:
        """SQL for the name of the file whose wave is `arrival`."""
        return f"[{', '.join(literal(table.label) for table in self.tables)}][arrival + 1]"

    def _select(self, arrival: int, table: Table) -> str:
        item, price = (
            table.column(self.plan.id, "input.id"),
            table.column(self.plan.index.price, "index.price"),
        )
        dated = self._dated(table)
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
        index = self.plan.index
        if not index.price_wave or (found := table.find(index.price_wave)):
            return found if index.price_wave else None
        used = [table.find(name) for name in (self.plan.id, index.price, index.value, index.cell)]
        others = [name for name, column in table.columns.items() if column not in used]
        if hint := did_you_mean(index.price_wave, [name for name in others if not self._is_design(name)]):
            raise InputError(
                f"{table.label} has no column {quoted(index.price_wave)} (index.price_wave).{hint}"
            )
        return None

    def _is_design(self, name: str) -> bool:
        design = self.plan.spec.design
        return name in (design.weight, *design.strata, *design.clusters, *design.sizes)

    def _t_of(self, spelling: str) -> str:
        """SQL for the t of a wave as the files write it; null if it is no wave from the base on."""
        cases = " ".join(f"when {literal(text)} then {t}" for text, t in self._spellings.items())
        return f"(case {spelling} {cases} end)" if cases else "null"

    @cached_property
    def _spellings(self) -> dict[str, int]:
        selects = [
            f"select distinct {dated.code()} from {table.relation}"
            for table in self.tables
            if (dated := self._dated(table))
        ]
        found = [text for (text,) in self.db.rows(" union ".join(selects)) if text] if selects else []
        frequency = self.plan.spec.survey.frequency
        waves = {text: self.plan.t(text) for text in found if periods.is_wave(text, frequency)}
        return {text: t for text, t in waves.items() if 0 <= t <= self.plan.now}
