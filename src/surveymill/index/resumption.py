"""Decide whether a release can go on from the stored state. In any doubt it starts from the base."""

import hashlib
from dataclasses import dataclass

import numpy as np

from surveymill.core.database import Database, Relation, query
from surveymill.core.stages import StateStore
from surveymill.index.calendar import Calendar
from surveymill.index.cells import IndexCells
from surveymill.index.measured import MeasuredCells
from surveymill.index.state import IndexState
from surveymill.inputs.microdata import correction_sources

RENEWED_AFTER = 6  # waves; to make a state costs about as much as to chain this many


@dataclass(frozen=True)
class Resumption:
    store: StateStore
    calendar: Calendar
    cells: IndexCells
    measured: MeasuredCells
    first: int  # the first wave that gets rows

    @staticmethod
    def suits(calendar: Calendar) -> bool:
        """A replicate's past has no such short form, nor that of prices which are restated or converted."""
        index, is_linear = calendar.index, calendar.variance.method == "taylor"
        return index.has_quotes and is_linear and not (index.base_price or index.currency)

    @property
    def latest_cut(self) -> int:
        """The wave before the first that a figure is measured from."""
        index = self.calendar.index
        return self.first - max(index.changes, default=1) - 1 - 11 * bool(index.medians or index.averages)

    @property
    def next_cut(self) -> int:
        """It serves the open waves too, if they are run again."""
        return self.latest_cut - max(self.calendar.index.revision_window, 1)

    @property
    def lateness(self) -> int:
        """How many waves after its own a price may still arrive."""
        return self.calendar.index.revision_window * bool(self.calendar.index.price_wave)

    def digest(self, db: Database, cut: int, items: Relation, series: Relation, kept: Relation) -> str:
        calendar, spec, measured = self.calendar, self.calendar.spec, self.measured
        sources = calendar.dated("history")
        for source in (one for t, one in calendar.quotes.items() if t <= cut + self.lateness):
            sources += [source, *correction_sources(spec, calendar.inputs, source.wave)]
        sources += [
            one for versions in calendar.structures.values() for t, one in versions.items() if t <= cut
        ]
        of_others = measured.ratio[: cut + 1].tobytes() + measured.anchor[: cut + 1].tobytes()
        settings = [
            calendar.index.model_dump(exclude={"links", "gate"}),
            spec.model_dump(include={"input", "design", "variance"}),
            [link for link in calendar.links if link <= cut],
            self.cells.codes,
            hashlib.sha256(of_others).hexdigest(),
            db.row(query("index/state_digest", cut=cut, items=items, price_series=series, kept=kept)),
        ]
        return self.store.digest(sources, settings)

    def state(self, db: Database, items: Relation, series: Relation) -> tuple[IndexState, Relation] | None:
        """The stored state with its prices as a table, if today's input up to its cut would give the same."""
        if not (arrays := self.store.load()) or int(arrays["cut"]) > self.latest_cut:
            return None
        state = IndexState.of_arrays(arrays)
        kept = db.upload("kept", {**state.prices, "item": state.prices["item"].tolist()})
        is_current = state.digest == self.digest(db, state.cut, items, series, kept)
        return (state, kept) if is_current and np.isin(self.anchors(state.cut), state.waves).all() else None

    def anchors(self, cut: int) -> list[int]:
        """The waves up to a cut whose levels a later figure draws on."""
        calendar, measured = self.calendar, self.measured
        updated = (
            t
            for one in (self.cells.whole, *self.cells.hierarchies)
            for tree in one.trees
            for t in tree.weight_period
        )
        distant = measured.anchor[cut + 1 :][measured.is_priced[cut + 1 :]].tolist()
        waves = {*calendar.links, *calendar.reference(calendar.index.reference), *updated, *distant, cut}
        return sorted(t for t in waves if 0 <= t <= cut)
