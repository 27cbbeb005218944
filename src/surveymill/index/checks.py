"""The rules that an index's prices, events and classifications must meet, round by round."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from surveymill.core.arrays import Flags
from surveymill.core.database import literal, query, select
from surveymill.core.errors import listed, quoted
from surveymill.core.rules import Absent, Between, Fault, Present, Rule
from surveymill.index.calendar import Calendar
from surveymill.index.cell_methods import QUOTES, SERIES, TRANSACTIONS
from surveymill.index.cells import IndexCells
from surveymill.index.prices import Relatives, ReportedPrices
from surveymill.index.restated import ITEM
from surveymill.index.structure import unused_weights
from surveymill.inputs.codes import near_misses

# Quartiles of fewer price changes than this say little, so such a cell is judged by those of all cells.
_FEWEST_FOR_QUARTILES = 8


def file_rules(prices: ReportedPrices) -> Iterator[Rule]:
    """Rules on the rows of the wave files."""
    rows, column = prices.checked, quoted(prices.calendar.index.price)
    row = f"coalesce({ITEM}, 'row ' || _row) || ' in ' || file"

    def having(value: str) -> str:
        return f"""{row} || coalesce(' has "' || left({value}::varchar, 80) || '"', '')"""

    problem = f"Some prices have no item in column {quoted(prices.calendar.id)}"
    yield Rule("item is named", rows, "item", Present(), row, problem, "Give every row its item.")

    problem = "These items are unknown: no sample lists them, and no event declares them"
    remedy = f"Correct each id, or declare the new item in index.events.{_spelling_hint(prices)}"
    yield Rule("item is known", rows, "case when not known then item end", Absent(), row, problem, remedy)

    problem = "These items have duplicate rows: they are listed twice for one wave"
    remedy = "Keep one row. For a price of an earlier wave, name that wave in a column index.price_wave."
    times = "case when item is not null and t is not null then times end"
    yield Rule("item has one price a wave", rows, times, Between(high=1), row, problem, remedy)

    problem = f"Column {column} (the price) must hold numbers"
    remedy = "Correct the values. If one stands for a missing price, list it in input.missing."
    yield Rule("price is a number", rows, "unreadable", Absent(), having("unreadable"), problem, remedy)

    problem = f"Column {column} has prices that are zero or negative"
    remedy = "Correct them. Leave a missing price empty, so that it is imputed."
    yield Rule("price is positive", rows, "price", Between(0, above=True), having("price"), problem, remedy)

    if prices.calendar.index.price_wave:
        problem = (
            f"Column {quoted(prices.calendar.index.price_wave)} must name a wave from the base to the file's"
        )
        remedy = "Correct it, or leave it empty for a price of the file's own wave."
        in_range = "case when t <= arrival then 1 end"
        yield Rule("price has its wave", rows, in_range, Present(), having("spelling"), problem, remedy)


def _spelling_hint(prices: ReportedPrices) -> str:
    """Whether unknown ids are known ones spelt otherwise. A remedy is logged, so it names none."""
    unknown = prices.db.distinct(prices.checked, "item", "not known")
    differ = unknown and near_misses(unknown, prices.db.distinct(prices.items, "item"))
    return " Some differ from the sample's only in case, punctuation or leading zeros." if differ else ""


def event_rules(prices: ReportedPrices) -> Iterator[Fault]:
    calendar = prices.calendar
    if not calendar.events:
        return
    yield Fault(
        "event is of a known item",
        query("index/unknown_events", events=prices.events, items=prices.items, now=calendar.now),
        f"These events in {calendar.index.events} are of items that no sample lists, or replace such an item",
        "Correct the ids. An entrant needs a row in the sample file too.",
    )
    yield Fault(
        "replacement is new",
        query("index/early_replacements", reported=prices.reported, items=prices.items, item_words=ITEM),
        "These items are declared as replacements, but were already in the sample with prices of their own",
        'Give the old item the event "exit" instead, or correct the ids.',
    )
    if calendar.spec.design.population_size and not calendar.spec.design.weight:
        yield Fault(
            "entrant keeps the weights",
            select(prices.events, "place", where=f"kind = 'enter' and t > 0 and t < {calendar.now}"),
            "With design.population_size, these entrants would change the weights of earlier waves",
            "Give design.weight or design.probability, or bring them in with a new sample at a link.",
        )


def cell_rules(prices: ReportedPrices, cells: IndexCells) -> Iterator[Fault]:
    """The price series that count between two links must lie in the cells that then take quotes."""
    calendar, number = prices.calendar, {code: cell for cell, code in enumerate(cells.codes)}
    starts = [panel.start for panel in prices.samples.panels]
    for place, (link, end) in enumerate(pairwise([*cells.whole.links, calendar.now])):
        sql = query("index/cells_in_use", price_series=prices.price_series, link_t=link, end_t=end)
        used, methods = dict(prices.db.rows(sql)), cells.methods[place]
        files = listed(
            [one.structures[place].file for one in cells.hierarchies[: len(calendar.index.weighted)]], "or"
        )
        known = {code for code, cell in number.items() if methods[cell].quotes}
        strangers, when = (
            [code for code in used if code not in known],
            f" ({calendar.waves[link]})" * bool(link),
        )
        others = " whose source is quotes" * any(one.source and not one.quotes for one in methods.kinds)
        yield Fault(
            f"cell has a weight{when}",
            [f"cell {quoted(code)} of item {quoted(used[code])}" for code in strangers],
            f"These cells of the sample have no weight, as they are not lowest nodes of {files}{others}",
            f"Add them there, or correct column {quoted(calendar.index.cell)}."
            + near_misses(strangers, known),
        )
        if link not in starts and (
            changed := [
                code
                for code in known
                if cells.methods[place - 1][number[code]].quotes not in (None, methods[number[code]].quotes)
            ]
        ):
            yield Fault(
                f"cell keeps its formula{when}",
                list(map(quoted, changed)),
                f"{files} changes the formula of these cells, but their sample goes on",
                "A formula starts with a sample. Give a sample file for the link wave too.",
            )
        if end == calendar.now:
            yield Fault(
                "cell has items",
                [quoted(code) for code in known - set(used)],
                f"These cells of {files} have no items in the sample",
                "They are imputed from the cells that have prices.",
                blocking=False,
            )


def classification_rules(calendar: Calendar, cells: IndexCells) -> Iterator[Fault]:
    structures = [one.structures[-1] for one in cells.hierarchies if not one.ratio_of]
    count = len(calendar.index.weighted)
    main, others = structures[0], structures[count:]
    weighted = [*((one, one) for one in structures[:count]), *((one, main) for one in others)]
    yield Fault(
        "stated weight is used",
        [words for structure, owner in weighted for words in unused_weights(structure, owner.weights)],
        "These weights differ from the sum of the node's cells, which is what the index uses",
        f"Only the lowest nodes of {main.file} need weights. Correct the others, or leave them empty.",
        blocking=False,
    )
    if others:
        yield Fault(
            "classification holds every cell",
            [f"{quoted(code)} from {one.file}" for one in others for code in {*main.cells} - {*one.cells}],
            "These cells are left out of a further classification",
            "Add them, unless it is meant to cover only a part of the index.",
            blocking=False,
        )


def matched_rules(calendar: Calendar, cells: IndexCells, priced: Flags) -> Iterator[Fault]:
    """`priced` is waves × cells. Each source of each index needs a price, unless it can stand still."""
    unmatched = []
    for t in range(1, calendar.now + 1):
        methods = cells.methods_in(t)
        for hierarchy in cells.hierarchies[: len(calendar.index.weighted)]:
            moving = (hierarchy.tree(t).node_of_cell >= 0) & ~methods.stands_still
            sources = {source: moving & methods.of_source(source) for source in (QUOTES, TRANSACTIONS)}
            sources = {source: own for source, own in sources.items() if own.any()} or {SERIES: moving}
            for source, own in sources.items():
                if (
                    own.any()
                    and not (
                        priced[t] & methods.of_source(source) & (hierarchy.tree(t).node_of_cell >= 0)
                    ).any()
                ):
                    is_plain = len(sources) == 1 and not calendar.index.other
                    unmatched.append(
                        calendar.waves[t] + f" (the {source} of {hierarchy.name})" * (not is_plain)
                    )
    yield Fault(
        "wave has a matched price",
        unmatched,
        "These waves have no matched price, so no change can be measured",
        (
            "Check that the file is complete, and that column "
            f"{quoted(calendar.index.price or calendar.index.value)} is filled in."
        ),
    )


def relative_rules(prices: Relatives, cells: IndexCells) -> Iterator[Rule | Fault]:
    """Rules that need the prices of each series in order."""
    calendar, index = prices.calendar, prices.calendar.index
    now, first, limit = calendar.now, calendar.window[0], calendar.most_imputed
    if not prices.restated:
        yield Fault(
            "item has a base price",
            _opened_items(prices, "model < 0 and panel = 0 and not enters and not seasonal"),
            f"These items of the sample have no price in the base wave, {calendar.waves[0]}",
            (
                "Supply the price, mark each in index.seasonal, or declare it as "
                "an entrant or a replacement in index.events."
            ),
        )
    if calendar.events and (
        omitting := np.flatnonzero(np.any([one.omits for one in cells.methods], axis=0)).tolist()
    ):
        yield Fault(
            "entrant has a base price",
            _opened_items(prices, f"enters and first_t > 0 and cell in {omitting}"),
            "These entrants are in cells that omit missing prices, which compare every item with the base",
            "Give each row a base price in index.base_price, or bring them in with a new sample at a link.",
        )
    yield _response_rule(prices, "least response rate", "block_below_response_pct", blocking=True)
    yield _response_rule(prices, "expected response rate", "warn_below_response_pct", blocking=False)
    if index.gate.outliers != "ignore":
        yield _outlier_rule(prices, cells)
    if index.price_wave:
        overdue = f"arrival = {now} and t < {first} and price is not null"
        yield Fault(
            "late price is in the revision window",
            select(prices.checked, _item_in_wave(calendar), where=overdue),
            "These prices are for waves that are final, and will not change them",
            f"Each takes effect in {calendar.waves[first]}, the first open wave, unless a newer price does.",
            blocking=False,
        )
    if index.max_imputed is not None:
        unpriced = f"not contains(right(coalesce(priced_waves::varchar, ''), {limit + 2}), '1')"
        yield Fault(
            "imputation is within its limit",
            _opened_items(prices, f"last_t = {now} and priced_t + {limit} < {now} and {unpriced}"),
            f"These items have had no price for more waves than index.max_imputed ({limit})",
            "They are left out until a price links them in again. Replace them, or declare their exit.",
            blocking=False,
        )
    if (calendar.events or len(prices.samples.tables) > 1) and not prices.restated:
        yield from _rotation_notices(prices)


def _wave(calendar: Calendar, t: str = "t") -> str:
    return f"[{', '.join(map(literal, calendar.waves))}][{t} + 1]"


def _item_in_wave(calendar: Calendar) -> str:
    return f"{ITEM} || ' in ' || {_wave(calendar)}"


def _opened_items(prices: Relatives, condition: str) -> str:
    return select(f"{prices.openings} join {prices.price_series} using (series)", ITEM, where=condition)


def _response_rule(prices: Relatives, name: str, key: str, blocking: bool) -> Rule:
    least = getattr(prices.calendar.index.gate, key)
    counts = "priced || ' of ' || items || ' items have a price (' || round(response_pct, 1) || '%)'"
    problem = f"The response rate of {prices.calendar.wave} is below {least:g}% (index.gate.{key})"
    remedy = "Check that the file is complete, or wait for more prices."
    return Rule(name, prices.response, "response_pct", Between(least), counts, problem, remedy, blocking)


def _outlier_rule(prices: Relatives, cells: IndexCells) -> Rule:
    calendar, gate, db = prices.calendar, prices.calendar.index.gate, prices.db
    indexes = [one.tree(calendar.now).weight for one in cells.hierarchies[: len(calendar.index.weighted)]]
    shares = {
        "cell": np.arange(len(cells.codes)),
        "cell_share": np.sum([weight / weight.sum() for weight in indexes], axis=0),
    }
    limits = {
        "least_distance": literal(gate.outlier_a),
        "most": literal(gate.outlier_c),
        "fewest": _FEWEST_FOR_QUARTILES,
    }
    waves = {"first_t": calendar.window[0], "now": calendar.now}
    changes = query(
        "index/price_changes", **vars(prices), **limits, **waves, shares=db.upload("shares", shares)
    )
    if gate.outlier_u:
        changes = query("index/sized_changes", changes=changes, power=literal(gate.outlier_u), **limits)
    return Rule(
        "price change is no outlier",
        db.table("changes", query("index/outliers", **vars(prices), **limits, **waves, changes=changes)),
        "distance",
        Between(high=gate.outlier_c),
        f"{_item_in_wave(calendar)} || printf(' (%+.1f%%, %+.2g points)', 100 * (relative - 1), points)",
        (
            "These price changes are outliers by the Hidiroglou-Berthelot rule, "
            "in the order of their effect on the index"
        ),
        'Correct each wrong price, and give each right one the event "confirm" in index.events.',
        gate.outliers == "block",
        gravity="abs(points)",
    )


def _rotation_notices(prices: Relatives) -> Iterator[Fault]:
    samples, now, first = prices.samples, prices.calendar.now, prices.calendar.window[0]
    yield Fault(
        "entrant has a link price",
        _opened_items(
            prices, f"model < 0 and not seasonal and (enters or panel > 0) and first_t >= {first - 1}"
        ),
        "These new items have no price in the wave that links them in",
        "They are imputed until their first price, and count from their second.",
        blocking=False,
    )
    incoming = samples.items_of(now) if now and now in samples.tables else select("range(0)", "'' as item")
    unused = query("index/unused", **vars(prices), first_t=first, incoming=incoming)
    yield Fault(
        "price is used",
        select(f"({unused})", _item_in_wave(prices.calendar)),
        "These prices are not used, because their items are not in the index in that wave",
        "If an item should count, correct its events or the sample.",
        blocking=False,
    )
