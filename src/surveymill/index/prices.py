"""From the reported prices to the relatives of each price series, in SQL.

Each relation is described by the query of its name in sql/index/.
"""

from dataclasses import dataclass

import numpy as np

from surveymill.core.database import MOST_ROWS_IN_ORDER, Database, Relation, query, select
from surveymill.core.threads import THREADS
from surveymill.index.calendar import Calendar
from surveymill.index.restated import RestatedQuotes
from surveymill.index.samples import IndexSamples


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


@dataclass(frozen=True)
class Relatives(ReportedPrices):
    accepted: Relation
    openings: Relation
    imputed_links: Relation
    relatives: Relation
    groups: Relation
    response: Relation


def read_prices(db: Database, samples: IndexSamples, events: Relation, cells: list[str]) -> ReportedPrices:
    calendar, files = samples.calendar, samples.files
    sampled = " union all ".join(map(samples.items_of, samples.tables))
    items = db.table("items", query("index/items", sampled=sampled, events=events, now=calendar.now))
    count, waves = db.count(items), len(files.tables)
    spans = np.array_split(
        list(files.tables), min(THREADS, waves) if count * waves > MOST_ROWS_IN_ORDER else 1
    )
    parts = [query("index/lean_prices", reported=files.reported(items, span.tolist())) for span in spans]
    panels = " union all ".join(panel.items(place) for place, panel in enumerate(samples.panels))
    numbered = db.upload("cells", {"cell": np.arange(len(cells)), "code": cells})
    sql = query("index/price_series", panels=panels, items=items, events=events, cells=numbered)
    # Alone, the series would leave a core idle. Their query cannot fail on a sample that has faults.
    reported, series = db.stacked("reported", parts, meanwhile=lambda: db.table("price_series", sql))
    faulty = {arrival for (arrival,) in db.rows(query("index/faulty_files", reported=reported, items=count))}
    rows = files.reported(items, sorted({*faulty, calendar.now}))
    checked = db.table("checked", query("index/checked", reported=rows, files=files.labels))
    restated = RestatedQuotes.read(samples, series) if calendar.index.base_price else None
    if restated:
        series = db.table(
            "price_series",
            query("index/restated_series", quotes=restated.quotes, listed=series, cells=numbered),
        )
    return ReportedPrices(db, calendar, samples, events, items, series, reported, checked, restated)


def price_relatives(prices: ReportedPrices, by_price: list[int]) -> Relatives:
    """`by_price` lists the cells whose formula weights an item by its price."""
    db, index, now = prices.db, prices.calendar.index, prices.calendar.now
    known = vars(prices) | {"now": now, "most_imputed": prices.calendar.most_imputed}

    def table(name: str, **fragments: object) -> Relation:
        known[name] = made = db.table(name, query(f"index/{name}", **known, **fragments))
        return made

    if index.price_wave:
        accepted = table("accepted", open_waves=index.revision_window)
    else:
        accepted = db.view("accepted", select(prices.reported, where="price is not null"))
    adjusted = "index/adjusted_prices" if db.count(prices.events, "kind = 'replace'") else "index/own_prices"
    known["adjusted_prices"] = db.view("adjusted", query(adjusted, items=prices.items, prices=accepted))
    openings = table("openings", latest_opening=db.row(select(prices.price_series, "max(first_t)"))[0])
    if prices.restated:
        links = table("no_links")
        known["relatives"] = relatives = table(
            "restated_relatives", quotes=prices.restated.quotes, by_price=by_price
        )
    else:
        table("breaks")
        table("runs")
        links = table("imputed_links")
        relatives = table("relatives", base="divisor" if by_price else "null::bool")
    return Relatives(
        **vars(prices),
        accepted=accepted,
        openings=openings,
        imputed_links=links,
        relatives=relatives,
        groups=table("imputation_groups"),
        response=table("response", t=now),
    )
