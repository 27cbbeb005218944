"""From the reported prices to each line's relatives, in SQL."""

from functools import cached_property

import numpy as np

from surveymill.core.database import MOST_ROWS_IN_ORDER, Database, query
from surveymill.core.threads import THREADS
from surveymill.index.events import read_events
from surveymill.index.panels import Panel, Samples
from surveymill.index.plan import Plan
from surveymill.index.price_files import PriceFiles


class Prices:
    """Each property names a relation that its query describes. Ask for one once its input is checked."""

    def __init__(self, db: Database, plan: Plan, cells: list[str]) -> None:
        self.db, self.plan = db, plan
        self.files, self.events = PriceFiles(db, plan), read_events(db, plan)
        self.samples = Samples(db, plan, self.files, self.events)
        self.cells = db.upload("cells", {"cell": np.arange(len(cells)), "code": cells})
        limit = plan.index.max_imputed
        self.limit = plan.now if limit is None else min(limit, plan.now)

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
        (items,), waves = self.db.row(f"select count(*) from {self.items}"), self.plan.now + 1
        spans = np.array_split(range(waves), min(THREADS, waves) if items * waves > MOST_ROWS_IN_ORDER else 1)
        kept = "arrival, t, item_number, price, unreadable is not null as unreadable"
        parts = [f"select {kept} from ({self.files.reported(self.items, span.tolist())})" for span in spans]
        # Alone, the lines would leave a core idle. Their queries cannot fail on a sample that has faults.
        return self.db.stacked("reported", parts, meanwhile=lambda: self.lines)

    @cached_property
    def checked(self) -> str:
        (items,) = self.db.row(f"select count(*) from {self.items}")
        faulty = {
            arrival for (arrival,) in self.db.rows(self.select("faulty_files", "reported", items=items))
        }
        rows = self.files.reported(self.items, sorted({*faulty, self.plan.now}))
        return self._table("checked", reported=rows, files=self.files.labels)

    @cached_property
    def accepted(self) -> str:
        if not self.plan.index.price_wave:
            return self.db.view("accepted", f"select * from {self.reported} where price is not null")
        window = self.plan.index.revision_window
        return self.db.table("accepted", query("index/accepted", reported=self.reported, open_waves=window))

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
    def openings(self) -> str:
        (latest,) = self.db.row(f"select max(first_t) from {self.lines}")
        return self._table("openings", "lines", "series", latest_opening=latest, now=self.plan.now)

    @cached_property
    def breaks(self) -> str:
        return self._table(
            "breaks", "lines", "openings", "items", "series", most_imputed=self.limit, now=self.plan.now
        )

    @cached_property
    def runs(self) -> str:
        return self._table("runs", "lines", "openings", "breaks")

    @cached_property
    def bridges(self) -> str:
        return self._table("bridges", "lines", "breaks", "runs")

    @cached_property
    def relatives(self) -> str:
        return self._table("relatives", "runs", "series", most_imputed=self.limit)

    @cached_property
    def lots(self) -> str:
        return self._table("lots", "relatives")

    @cached_property
    def response(self) -> str:
        return self._table("response", "lines", "openings", t=self.plan.now)

    def select(self, name: str, *relations: str, **fragments: object) -> str:
        """The query sql/index/<name>.sql, on the relations of those names."""
        return query(f"index/{name}", **{one: getattr(self, one) for one in relations}, **fragments)

    def _table(self, name: str, *relations: str, **fragments: object) -> str:
        return self.db.table(name, self.select(name, *relations, **fragments))

    def _panel_lines(self, place: int, panel: Panel) -> str:
        return query(
            "index/panel_lines",
            panel=place,
            start_wave=panel.start,
            end_wave=panel.end,
            item_code=panel.item.code(),
            cell=panel.column("cell").code(),
            unit_number=panel.units.number,
            amount=panel.column("value").number(),
            weight=panel.units.weight,
            relation=panel.table.relation,
            units=panel.units.relation,
            joined=panel.units.join,
        )
