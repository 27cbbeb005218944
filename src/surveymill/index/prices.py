"""From the reported prices to the relatives of each price series, in SQL.

Each relation is described by the query of its name in sql/index/.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from surveymill.core.database import MOST_ROWS_IN_ORDER, Database, Relation, query, select
from surveymill.core.threads import THREADS
from surveymill.index.calendar import Calendar
from surveymill.index.price_files import PriceFiles
from surveymill.index.restated import RestatedQuotes
from surveymill.index.resumption import Resumption
from surveymill.index.samples import IndexSamples
from surveymill.index.state import IndexState


@dataclass(frozen=True)
class ReportedPrices:
    """The rows of the wave files, matched with the samples' items. They have not been checked."""

    db: Database
    calendar: Calendar
    samples: IndexSamples
    events: Relation
    items: Relation
    price_series: Relation
    reported: Relation
    checked: Relation
    restated: RestatedQuotes | None
    state: IndexState | None  # With one, `reported` has only the files after its cut,
    kept: Relation | None  # and these prices stand for the others.


@dataclass(frozen=True)
class Relatives(ReportedPrices):
    accepted: Relation
    adjusted_prices: Relation
    openings: Relation
    breaks: Relation
    imputed_links: Relation
    relatives: Relation
    groups: Relation
    response: Relation


def _lean_prices(db: Database, files: PriceFiles, items: Relation, arrivals: list[int]) -> list[str]:
    """Queries that share out some files among the cores."""
    parts = min(THREADS, len(arrivals)) if db.count(items) * len(arrivals) > MOST_ROWS_IN_ORDER else 1
    spans = np.array_split(arrivals, parts)
    return [query("index/lean_prices", reported=files.reported(items, span.tolist())) for span in spans]


def read_prices(
    db: Database, samples: IndexSamples, events: Relation, cells: list[str], resumption: Resumption | None
) -> ReportedPrices:
    calendar, files = samples.calendar, samples.files
    sampled = " union all ".join(map(samples.items_of, samples.tables))
    items = db.table("items", query("index/items", sampled=sampled, events=events, now=calendar.now))
    panels = " union all ".join(panel.items(place) for place, panel in enumerate(samples.panels))
    numbered, count = db.upload("cells", {"cell": np.arange(len(cells)), "code": cells}), db.count(items)
    sql = query("index/price_series", panels=panels, items=items, events=events, cells=numbered)
    make_series = cache(lambda: db.table("price_series", sql))
    state, kept = (resumption and resumption.state(db, items, make_series())) or (None, None)
    if state:
        later = [t for t in calendar.quotes if t > state.cut]
        reported, series = db.stacked("reported", _lean_prices(db, files, items, later), make_series)
        # Whether a price that is this late counts depends on all those that came before it.
        if db.count(reported, f"t <= {state.cut} and arrival > {state.cut + calendar.index.revision_window}"):
            state = kept = None
    if not state:
        # Alone, the series would leave a core idle. Their query cannot fail on a sample that has faults.
        reported, series = db.stacked(
            "reported", _lean_prices(db, files, items, list(calendar.quotes)), make_series
        )
    faulty = {arrival for (arrival,) in db.rows(query("index/faulty_files", reported=reported, items=count))}
    arrivals = sorted({*faulty, calendar.now})
    rows = files.reported(items, arrivals)
    checked = db.table("checked", query("index/checked", reported=rows, files=files.labels(arrivals)))
    restated = RestatedQuotes.read(samples, series) if calendar.index.base_price else None
    if restated:
        series = db.table(
            "price_series",
            query("index/restated_series", quotes=restated.quotes, listed=series, cells=numbered),
        )
    return ReportedPrices(
        db, calendar, samples, events, items, series, reported, checked, restated, state, kept
    )


def price_relatives(prices: ReportedPrices, by_price: list[int]) -> Relatives:
    """`by_price` lists the cells whose formula weights an item by its price."""
    db, index, now = prices.db, prices.calendar.index, prices.calendar.now
    known: dict[str, Any] = vars(prices) | {"now": now, "most_imputed": prices.calendar.most_imputed}

    def table(name: str, **fragments: object) -> Relation:
        known[name] = made = db.table(name, query(f"index/{name}", **known, **fragments))
        return made

    if index.price_wave:
        accepted = table("accepted", open_waves=index.revision_window)
    else:
        accepted = db.view("accepted", select(prices.reported, where="price is not null"))
    if state := prices.state:
        accepted = db.view(
            "accepted", query("index/resumed_prices", **known | {"accepted": accepted}, cut=state.cut)
        )
    adjusted = "index/adjusted_prices" if db.count(prices.events, "kind = 'replace'") else "index/own_prices"
    known["adjusted_prices"] = db.view("adjusted", query(adjusted, items=prices.items, prices=accepted))
    openings = table("openings", latest_opening=db.row(select(prices.price_series, "max(first_t)"))[0])
    if prices.restated:
        known["breaks"] = links = table("no_links")
        known["relatives"] = relatives = table(
            "restated_relatives", quotes=prices.restated.quotes, by_price=by_price
        )
    else:
        table("breaks")
        if state:
            known["breaks"] = _with_earlier_breaks(prices, state, known["breaks"])
        table("runs")
        links = table("imputed_links")
        relatives = table("relatives", base="divisor" if by_price else "null::bool")
        if state:  # Of the earlier relatives, only each series's last is as the whole history has it.
            later = select(relatives, where=f"t > {state.cut} or last_t > {state.cut}")
            known["relatives"] = relatives = db.view("relatives", later)
    return Relatives(
        **vars(prices),
        accepted=accepted,
        adjusted_prices=known["adjusted_prices"],
        openings=openings,
        breaks=known["breaks"],
        imputed_links=links,
        relatives=relatives,
        groups=table("imputation_groups"),
        response=table("response", t=now),
    )


def _with_earlier_breaks(prices: ReportedPrices, state: IndexState, found: Relation) -> Relation:
    """Up to the cut, the few prices that were kept would seem to have gaps between them."""
    db = prices.db
    early = db.arrays(select(prices.price_series, "series", where=f"first_t <= {state.cut}", order="series"))
    earlier = db.upload("breaks", {**state.breaks, "series": early["series"][state.breaks["series"]]})
    later = select(found, where=f"next_t > {state.cut}")
    return db.table("breaks", f"{later} union all by name {select(earlier)}")
