"""The samples of an index. A panel is one sample, from the wave that links it in to the link of the next."""

from dataclasses import dataclass, replace
from functools import cached_property

from surveymill.core.column_rules import ColumnRules
from surveymill.core.columns import Column, Table
from surveymill.core.database import Database, literal, query
from surveymill.core.errors import InputError
from surveymill.core.rules import Absent, Between, Rule
from surveymill.index.plan import Plan
from surveymill.index.price_files import PriceFiles
from surveymill.inputs.assembly import check_missing_columns
from surveymill.inputs.keys import KeyFaults, joined
from surveymill.sampling.design import Design
from surveymill.sampling.joint_probabilities import with_joint_probabilities
from surveymill.sampling.units import Units


@dataclass(frozen=True)
class Panel:
    db: Database
    plan: Plan
    start: int
    end: int
    listed: Table  # every item of the sample's file
    events: str
    row_label: str
    rotates: bool  # whether the index has other panels

    def column(self, key: str) -> Column:
        return self.listed.column(getattr(self.plan.index, key), f"index.{key}")

    @property
    def item(self) -> Column:
        return self.listed.column(self.plan.id, "input.id")

    @cached_property
    def table(self) -> Table:
        """The items that hold a place in the design: no replacements, and no entrants that come later."""
        if not self.plan.events:
            return self.listed
        select = query(
            "index/panel",
            listed=self.listed.relation,
            item_code=self.item.code(),
            events=self.events,
            too_late=max(self.end, self.start + 1),
        )
        relation = self.db.table("panel", select)
        if not self.db.rows(f"select 1 from {relation} limit 1"):
            raise InputError(
                f"Every item of {self.listed.label} enters later. Check the events, or index.base."
            )
        return replace(self.listed, relation=relation)

    @cached_property
    def units(self) -> Units:
        rows = ColumnRules(self.table, self.row_label)
        return Units(self.db, rows, self.plan.spec.design, self.item, matched=self.rotates)

    @cached_property
    def design(self) -> Design:
        source = self.plan.joint_probabilities(self.start)
        if source is None:
            return self.units.design
        return with_joint_probabilities(self.units, self.plan.inputs.table(self.db, source))

    def column_rules(self) -> list[Rule]:
        rows = self.units.rows
        value = rows.amount(self.column("value"), "index.value", Between(0), "zero or more")
        return [*self.units.column_rules(), *value, rows.complete(self.column("cell"), "cell")]


class Samples:
    """The sample of the base wave and of each link that has a new one, with the rules on their files."""

    def __init__(self, db: Database, plan: Plan, files: PriceFiles, events: str) -> None:
        self.db, self.plan, self.files = db, plan, files
        self.tables: dict[int, Table] = {}
        self._keys, self._restated = KeyFaults(db, plan.id), list[str]()
        for t in sorted(plan.samples or plan.links):
            self._add(t)
        listed = self.tables[0]
        every_column = replace(listed, columns=listed.columns | files.tables[0].columns)
        check_missing_columns(every_column, plan.spec.input, "input.missing")
        starts = [t for t in self.tables if t == 0 or t < plan.now]
        self.panels = [
            Panel(
                db,
                plan,
                t,
                end,
                self.tables[t],
                events,
                self._keys.row_label(self.tables[t]),
                len(starts) > 1,
            )
            for t, end in zip(starts, [*starts[1:], plan.now], strict=True)
        ]

    def key_rules(self) -> list[Rule]:
        rules, plan = list(self._keys.rules), self.plan
        remedy = (
            "To rotate the sample, give the new one in the last wave of the old, and list it in index.links."
        )
        if self._restated:
            changes = self.db.table("restated", " union all ".join(self._restated))
            problem = "A sample file of a wave that is not a link differs from the sample in force"
            rules.append(
                Rule("sample changes only at a link", changes, "1", Absent(), "words", problem, remedy)
            )
        latest, in_force = self.files.own_rows(plan.now), self.panels[-1].listed
        if plan.now not in self.tables and any(map(latest.find, self._names)):
            changes = self.db.table("restated", self._differences(latest, in_force, "changed"))
            problem = (
                f"{latest.label} describes items otherwise than {in_force.label} does, which is the one used"
            )
            rules.append(
                Rule("wave agrees with sample", changes, "1", Absent(), "words", problem, remedy, False)
            )
        return rules

    @cached_property
    def _names(self) -> dict[str, bool]:
        """The columns that describe an item, and whether each holds numbers."""
        design, index = self.plan.spec.design, self.plan.index
        codes = dict.fromkeys([index.cell, *design.strata, *design.clusters], False)
        codes.pop(self.plan.id, None)
        return codes | dict.fromkeys(filter(None, [index.value, design.weight, *design.sizes]), True)

    def _add(self, t: int) -> None:
        table = self._from_file(t) if self.plan.samples else self._from_wave(t)
        in_force = self.tables[max(self.tables)] if t else table
        if t not in self.plan.links:
            self._restated.append(self._differences(table, in_force, "changed or added or removed"))
        elif (
            t == 0
            or self.plan.samples
            or self.db.rows(self._differences(table, in_force, "changed or added"))
        ):
            self._keys.check_rows(table, f"sample of {self.plan.waves[t]}" if t else "sample")
            self.tables[t] = table

    def _from_file(self, t: int) -> Table:
        table, prices = self.plan.inputs.table(self.db, self.plan.samples[t]), self.files.own_rows(t)
        borrows = any(prices.find(name) and not table.find(name) for name in self._names)
        return joined(self.db, table, prices, self.plan.id) if borrows else table

    def _from_wave(self, t: int) -> Table:
        """In the file of a link wave, the items that only the old sample holds have no value."""
        table = self.files.own_rows(t)
        if t == 0:
            return table
        value = table.column(self.plan.index.value, "index.value")
        valued = f"{value.number()} is not null or {value.unreadable()} is not null"
        return replace(
            table, relation=self.db.view("incoming", f"select * from {table.relation} where {valued}")
        )

    def _differences(self, table: Table, in_force: Table, kinds: str) -> str:
        names = [name for name in self._names if table.find(name) and in_force.find(name)]

        def described(one: Table) -> str:
            columns = ((one.column(name, "the sample"), self._names[name]) for name in names)
            values = [f"{c.number()}::varchar" if numeric else c.code() for c, numeric in columns]
            return f"{one.column(self.plan.id, 'input.id').code()} as item, [{', '.join(values)}] as facts"

        return query(
            "index/restated",
            new_columns=described(table),
            new_rows=table.relation,
            old_columns=described(in_force),
            old_rows=in_force.relation,
            label=literal(table.label),
            kinds=kinds,
        )
