"""Stack the wave files into one table of reported prices."""

from dataclasses import replace
from functools import cached_property

from surveymill import periods
from surveymill.database import Database, literal, query
from surveymill.errors import InputError, did_you_mean, quoted
from surveymill.index.plan import Plan
from surveymill.inputs import wave_source
from surveymill.microdata import corrected
from surveymill.reading import Column, Table


class PriceFiles:
    """The file of each wave, corrected. A row is of its file's wave, unless index.price_wave names another."""

    def __init__(self, db: Database, plan: Plan) -> None:
        self.db, self.plan = db, plan
        self.tables: list[Table] = []
        for wave in plan.waves:
            table = plan.inputs.table(db, wave_source(plan.spec, wave))
            table, self.corrections = corrected(db, plan.spec, plan.inputs, wave, table)
            self.tables.append(table)

    def own_rows(self, t: int) -> Table:
        """A file without its late prices."""
        table = self.tables[t]
        if not (dated := self._dated(table)):
            return table
        own = f"select spelling from {self._spellings} where t = {t}"
        select = f"select * from {table.relation} where {dated.key()} is null or {dated.code()} in ({own})"
        return replace(table, relation=self.db.view("own_rows", select))

    def reported(self, items: str) -> str:
        """A table with every row of every file."""
        files = " union all ".join(self._select(arrival, table) for arrival, table in enumerate(self.tables))
        return self.db.table(
            "reported", query("index/reported", files=files, items=items, waves=self._spellings)
        )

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
            item=item.code(),
            spelling=dated.code() if dated else "null::varchar",
            price=price.number(),
            unreadable=price.unreadable(),
            relation=table.relation,
        )

    def _dated(self, table: Table) -> Column | None:
        """The column of price waves. A file without late prices needs none, so a misspelling must be caught."""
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

    @cached_property
    def _spellings(self) -> str:
        """A table of the ways in which the files write waves, with each one's t."""
        selects = [
            f"select distinct {dated.code()} from {table.relation}"
            for table in self.tables
            if (dated := self._dated(table))
        ]
        found = {text for (text,) in self.db.rows(" union ".join(selects)) if text} if selects else set()
        waves = [text for text in found if periods.is_wave(text, self.plan.spec.survey.frequency)]
        listed = self.db.upload("listed", {"spelling": waves, "t": [self.plan.t(wave) for wave in waves]})
        return self.db.view("spellings", f"select spelling::varchar as spelling, t::int as t from {listed}")
