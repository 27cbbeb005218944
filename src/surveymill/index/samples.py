"""The samples of an index. A panel is one sample, from the wave that links it in to the link of the next."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from surveymill.core.columns import Column, Table
from surveymill.core.database import Database, literal, query, select
from surveymill.core.errors import InputError
from surveymill.core.rules import Between, ColumnRules, Fault, OneOf, Rule
from surveymill.index.calendar import Calendar
from surveymill.index.price_files import PriceFiles
from surveymill.inputs.assembly import check_missing_columns
from surveymill.inputs.microdata import joined, row_faults, row_label
from surveymill.sampling.design import Design
from surveymill.sampling.joint_probabilities import with_joint_probabilities
from surveymill.sampling.units import Units

_YES, _NO = ("1", "true", "yes", "y"), ("0", "false", "no", "n")


@dataclass(frozen=True)
class Panel:
    db: Database
    calendar: Calendar
    start: int
    end: int
    listed: Table  # every item of the sample's file
    events: str
    rotates: bool  # whether the index has other panels

    def column(self, key: str) -> Column | None:
        name = getattr(self.calendar.index, key)
        return self.listed.column(name, f"index.{key}") if name else None

    @property
    def item(self) -> Column:
        return self.listed.column(self.calendar.id, "input.id")

    @cached_property
    def table(self) -> Table:
        """The items that hold a place in the design: no replacements, and no entrants that come later."""
        if not self.calendar.events:
            return self.listed
        sql = query(
            "index/panel",
            listed=self.listed.relation,
            item_code=self.item.code(),
            events=self.events,
            too_late=max(self.end, self.start + 1),
        )
        relation = self.db.table("panel", sql)
        if not self.db.count(relation):
            raise InputError(
                f"Every item of {self.listed.label} enters later. Check the events, or index.base."
            )
        return replace(self.listed, relation=relation)

    @cached_property
    def units(self) -> Units:
        rows = ColumnRules(self.table, row_label(self.table, self.calendar.id))
        return Units(self.db, rows, self.calendar.spec.design, self.item, matched=self.rotates)

    @cached_property
    def design(self) -> Design:
        source = self.calendar.joint_probabilities(self.start)
        if source is None:
            return self.units.design
        return with_joint_probabilities(self.units, self.calendar.inputs.table(self.db, source))

    def column_rules(self) -> list[Rule]:
        rows, rules = self.units.rows, self.units.column_rules()
        if value := self.column("value"):
            rules += rows.amount(value, "index.value", Between(0), "zero or more")
        rules += [
            rows.complete(column, key) for key in ("cell", "index_column") if (column := self.column(key))
        ]
        if seasonal := self.column("seasonal"):
            problem, remedy = (
                "(index.seasonal) must say yes or no",
                "Write 1 for a seasonal item, and 0 or nothing for another.",
            )
            rules.append(
                rows.rule("codes", seasonal, f"lower({seasonal.code()})", OneOf(_YES + _NO), problem, remedy)
            )
        return rules

    def items(self, place: int) -> str:
        """A query for its items, as the panel in some place."""
        value, seasonal = self.column("value"), self.column("seasonal")
        return query(
            "index/panel_items",
            panel=place,
            start_wave=self.start,
            end_wave=self.end,
            item_code=self.item.code(),
            cell=self.calendar.cell_code(self.listed, self.calendar.index.cell),
            amount=value.number() if value else "1::double",
            seasonal=f"coalesce(lower({seasonal.code()}) in {_YES}, false)" if seasonal else "false",
            relation=self.table.relation,
            **self.units.fragments,
        )


class IndexSamples:
    """The sample of the base wave and of each link that has a new one, with the rules on their files."""

    def __init__(self, db: Database, calendar: Calendar, files: PriceFiles, events: str) -> None:
        self.db, self.calendar, self.files = db, calendar, files
        self.tables: dict[int, Table] = {}
        self._keys, self._restated = list[Fault](), list[str]()
        self._gather()
        listed = self.tables[0]
        every_column = replace(listed, columns=listed.columns | files.table(min(calendar.quotes)).columns)
        check_missing_columns(every_column, calendar.spec.input, "input.missing")
        starts = [t for t in self.tables if t == 0 or t < calendar.now]
        self.panels = [
            Panel(db, calendar, t, end, self.tables[t], events, rotates=len(starts) > 1)
            for t, end in zip(starts, [*starts[1:], calendar.now], strict=True)
        ]

    def _gather(self) -> None:
        for t in sorted(self.calendar.samples or self.calendar.links):
            self._add(t)

    @property
    def designs(self) -> list[Design]:
        return [panel.design for panel in self.panels]

    def items_of(self, t: int) -> str:
        """A query for the items of the sample file of a wave."""
        table = self.tables[t]
        return select(table.relation, f"{table.column(self.calendar.id, 'input.id').code()} as item")

    def key_faults(self) -> Iterator[Fault]:
        yield from self._keys
        remedy = (
            "To rotate the sample, give the new one in the last wave of the old, and list it in index.links."
        )
        if self._restated:
            problem = "A sample file of a wave that is not a link differs from the sample in force"
            yield Fault(
                "sample changes only at a link",
                " union all ".join(f"({one})" for one in self._restated),
                problem,
                remedy,
            )
        latest, used = self.files.own_rows(self.calendar.now), self.panels[-1].listed
        if (
            not self.calendar.index.base_price
            and self.calendar.now not in self.tables
            and any(map(latest.find, self._names))
        ):
            problem = (
                f"{latest.label} describes items otherwise than {used.label} does, which is the one used"
            )
            changes = self._differences(latest, used, "changed")
            yield Fault("wave agrees with sample", changes, problem, remedy, blocking=False)

    @cached_property
    def _names(self) -> dict[str, bool]:
        """The columns that describe an item, and whether each holds numbers."""
        design, index = self.calendar.spec.design, self.calendar.index
        codes = dict.fromkeys(
            filter(None, [index.cell, index.index_column, index.seasonal, *design.strata, *design.clusters]),
            False,
        )
        codes.pop(self.calendar.id, None)
        return codes | dict.fromkeys(filter(None, [index.value, design.weight, *design.sizes]), True)

    def _add(self, t: int) -> None:
        table = self._from_file(t) if self.calendar.samples else self._from_wave(t)
        in_force = self.tables[max(self.tables)] if t else table
        if t not in self.calendar.links:
            self._restated.append(self._differences(table, in_force, "changed or added or removed"))
        elif (
            t == 0
            or self.calendar.samples
            or self.db.rows(self._differences(table, in_force, "changed or added"))
        ):
            role = f"sample of {self.calendar.waves[t]}" if t else "sample"
            self._keys += row_faults(table, self.calendar.id, role)
            self.tables[t] = table

    def _from_file(self, t: int) -> Table:
        table, prices = self.calendar.inputs.table(self.db, self.calendar.samples[t]), self.files.own_rows(t)
        borrows = any(prices.find(name) and not table.find(name) for name in self._names)
        return joined(self.db, table, prices, self.calendar.id) if borrows else table

    def _from_wave(self, t: int) -> Table:
        """In the file of a link wave, the items that only the old sample holds have no value."""
        table = self.files.own_rows(t)
        if t == 0 or not self.calendar.index.value:
            return table
        value = table.column(self.calendar.index.value, "index.value")
        return table.filtered(self.db, f"{value.number()} is not null or {value.unreadable()} is not null")

    def _differences(self, table: Table, in_force: Table, kinds: str) -> str:
        names = [name for name in self._names if table.find(name) and in_force.find(name)]

        def described(one: Table) -> str:
            columns = ((one.column(name, "the sample"), self._names[name]) for name in names)
            values = [f"{c.number()}::varchar" if numeric else c.code() for c, numeric in columns]
            return (
                f"{one.column(self.calendar.id, 'input.id').code()} as item, [{', '.join(values)}] as facts"
            )

        return query(
            "index/restated",
            new_columns=described(table),
            new_rows=table.relation,
            old_columns=described(in_force),
            old_rows=in_force.relation,
            label=literal(table.label),
            kinds=kinds,
        )
