"""From the reported prices to each line's relatives, in SQL."""

from functools import cached_property

import numpy as np

from surveymill.database import Database, query
from surveymill.index.events import read_events
from surveymill.index.panels import Panel, Samples
from surveymill.index.plan import Plan
from surveymill.index.price_files import PriceFiles


class Prices:
    """Each property names a relation, which its query describes. Ask for one only once its input is checked."""

    def __init__(self, db: Database, plan: Plan, cells: list[str]) -> None:
        self.db, self.plan = db, plan
        self.files, self.events = PriceFiles(db, plan), read_events(db, plan)
        self.samples = Samples(db, plan, self.files, self.events)
        self.cells = db.upload("cells", {"cell": np.arange(len(cells)), "code": cells})
        limit = plan.index.max_imputed
        self.limit = plan.now if limit is None else limit

    def items_of(self, t: int) -> str:
        """A query for the items of the sample file of a wave."""
        table = self.samples.tables[t]
        return f"select {table.column(self.plan.id, 'input.id').code()} as item from {table.relation}"

    @cached_property
    def items(self) -> str:
        sampled = " union all ".join(map(self.items_of, self.samples.tables))
        return self.db.table(
            "items", query("index/items", sampled=sampled, events=self.events, now=self.plan.now)
        )

    @cached_property
    def reported(self) -> str:
        return self.files.reported(self.items)

    @cached_property
    def accepted(self) -> str:
        if not self.plan.index.price_wave:
            return self.db.view("accepted", f"select * from {self.reported} where price is not null")
        window = self.plan.index.revision_window
        return self.db.table("accepted", query("index/accepted", reported=self.reported, window=window))

    @cached_property
    def series(self) -> str:
        if self.db.rows(f"select 1 from {self.events} where kind = 'replace' limit 1"):
            return self.db.view("series", query("index/series", items=self.items, prices=self.accepted))
        return self.db.view(
            "series", f"select item_number as series, t, price, 0 as model from {self.accepted}"
        )

    @cached_property
    def lines(self) -> str:
        panels = " union all ".join(
            self._panel_lines(*numbered) for numbered in enumerate(self.samples.panels)
        )
        select = query("index/lines", panels=panels, items=self.items, events=self.events, cells=self.cells)
        return self.db.table("lines", select)

    @cached_property
    def observations(self) -> str:
        (latest,) = self.db.row(f"select max(first_t) from {self.lines}")
        select = query(
            "index/observations",
            lines=self.lines,
            series=self.series,
            latest_opening=latest,
            limit=self.limit,
        )
        return self.db.table("observations", select)

    @cached_property
    def relatives(self) -> str:
        select = query("index/stretches", observations=self.observations, lines=self.lines)
        stretches = self.db.table("stretches", select)
        select = query(
            "index/relatives", observations=self.observations, stretches=stretches, limit=self.limit
        )
        return self.db.view("relatives", select)

    @cached_property
    def lots(self) -> str:
        return self.db.table("lots", query("index/lots", relatives=self.relatives))

    @cached_property
    def bridges(self) -> str:
        return self.db.view(
            "bridges", query("index/bridges", observations=self.observations, lines=self.lines)
        )

    @cached_property
    def response(self) -> str:
        select = query("index/response", lines=self.lines, observations=self.observations, t=self.plan.now)
        return self.db.table("response", select)

    def _panel_lines(self, place: int, panel: Panel) -> str:
        return query(
            "index/panel_lines",
            panel=place,
            start=panel.start,
            end=panel.end,
            item=panel.item.code(),
            cell=panel.column("cell").code(),
            unit=panel.units.number,
            value=panel.column("value").number(),
            weight=panel.units.weight,
            relation=panel.table.relation,
            units=panel.units.relation,
            joined=panel.units.join,
        )
