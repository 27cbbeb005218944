"""The cells that are measured from quotes: take their files through the price gate, round by round."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surveymill.core.arrays import Flags
from surveymill.core.database import Database, query, select
from surveymill.core.rules import Fault, Gate, Rule, already_passed, as_rules
from surveymill.index import checks
from surveymill.index.calendar import Calendar
from surveymill.index.cells import IndexCells
from surveymill.index.currencies import ExchangeRates
from surveymill.index.events import read_events
from surveymill.index.measured import MeasuredCells
from surveymill.index.price_files import PriceFiles
from surveymill.index.prices import Relatives, price_relatives, read_prices
from surveymill.index.restated import RestatedSamples
from surveymill.index.resumption import Resumption
from surveymill.index.samples import IndexSamples
from surveymill.index.state import IndexState, pairs_of
from surveymill.index.sums import ImputationGroups, ImputedLinks, PriceSeries
from surveymill.index.variance import IndexTaylor, IndexVariance, method_of


@dataclass(frozen=True)
class ValidQuotes:
    prices: Relatives
    series: PriceSeries
    groups: ImputationGroups
    priced: Flags  # waves × cells, of every source
    method: IndexVariance | None  # None without a design

    @property
    def is_linearised(self) -> bool:
        """Or else it has no variance at all."""
        return not self.method or isinstance(self.method, IndexTaylor)

    def summary(self) -> dict[str, float]:
        db, now = self.prices.db, self.prices.calendar.now
        items, priced, response_pct = db.row(select(self.prices.response))
        late = db.count(self.prices.reported, f"price is not null and arrival = {now} and t < {now}")
        return {
            "items": items,
            "items_priced": priced,
            "response_rate_pct": response_pct,
            "late_or_corrected_prices": late + self.prices.samples.files.corrections,
        }

    def shares(self, t: int, company: Sequence[str]) -> str:
        """A query for each company's part in each cell. It is known by its label alone, in every stratum."""
        calendar, panels = self.prices.calendar, self.prices.samples.panels
        place = max(place for place, panel in enumerate(panels) if place == 0 or panel.start < t)
        names = company or calendar.spec.design.clusters[:1] or [calendar.id]
        columns = [panels[place].listed.column(one, "the disclosure rules").code() for one in names]
        return query(
            "index/quote_shares",
            price_series=self.prices.price_series,
            openings=self.prices.openings,
            relatives=self.prices.relatives,
            panel=place,
            t=t,
            listed=panels[place].listed.relation,
            label=f"concat_ws(chr(31), {', '.join(columns)})",
        )


def validate_quotes(
    db: Database,
    calendar: Calendar,
    cells: IndexCells,
    rates: ExchangeRates | None,
    measured: MeasuredCells,
    require: Gate,
    resumption: Resumption | None = None,
) -> ValidQuotes:
    files, events = PriceFiles(db, calendar, rates), read_events(db, calendar)
    samples = (RestatedSamples if calendar.index.base_price else IndexSamples)(db, calendar, files, events)
    method = method_of(calendar, samples, cells) if calendar.spec.is_sampled else None
    require(as_rules(db, [*samples.key_faults(), *files.rate_faults()]))

    of_columns = _of_panels(samples, (panel.column_rules() for panel in samples.panels))
    reported = read_prices(db, samples, events, cells.codes, resumption)
    of_rows: list[Rule | Fault] = [
        *checks.file_rules(reported),
        *(reported.restated.faults() if reported.restated else checks.event_rules(reported)),
    ]
    require(as_rules(db, [*of_columns, *of_rows]))
    of_stages = _of_panels(samples, (panel.units.stage_rules() for panel in samples.panels))
    require(
        as_rules(
            db,
            [*of_stages, *checks.cell_rules(reported, cells), *checks.classification_rules(calendar, cells)],
        )
    )

    by_price = [
        one.where([kind.quotes and kind.quotes.by_price for kind in one.kinds]) for one in cells.methods
    ]
    prices = price_relatives(reported, np.flatnonzero(np.any(by_price, axis=0)).tolist())
    series = PriceSeries.fetch(db, prices.price_series, "series")
    groups = ImputationGroups.fetch(db, prices.groups, "group_number")
    compared, priced = groups.take(groups.is_compared & (groups.total_weight > 0)), measured.is_priced
    priced[compared.t, compared.cell] = True
    if prices.state:
        priced[: prices.state.cut + 1] = prices.state.priced
    method = method and method.within_reach(series, priced, cells)
    lonely = _of_panels(samples, method.lonely_rules()) if method else []
    require(
        as_rules(
            db,
            [*lonely, *checks.matched_rules(calendar, cells, priced), *checks.relative_rules(prices, cells)],
        )
    )
    found = ValidQuotes(prices, series, groups, priced, method)
    if prices.state and not _goes_on(found, prices.state):
        return validate_quotes(db, calendar, cells, rates, measured, already_passed)
    return found


def _goes_on(quotes: ValidQuotes, state: IndexState) -> bool:
    """Whether the state has every imputed movement that is asked of it.

    A new series may open on an old price.
    """
    links = ImputedLinks.fetch(quotes.prices.db, quotes.prices.imputed_links, "series")
    links, held = links.take(quotes.series.last_t[links.series] > state.cut), quotes.groups
    ends = ((links.cell, links.after_t), (links.cell, links.through_t), (held.cell, held.t))
    pairs = (pairs_of(cell, np.minimum(t, state.cut), state.levels.shape[1]) for cell, t in ends)
    return quotes.is_linearised and all(map(state.has, pairs))


def _of_panels(samples: IndexSamples, by_panel: Iterable[list[Rule]]) -> list[Rule]:
    return [
        replace(rule, name=f"{rule.name} ({samples.calendar.waves[panel.start]})") if panel.start else rule
        for panel, rules in zip(samples.panels, by_panel, strict=True)
        for rule in rules
    ]
