"""The sentences that tell a reader how an index's cells are measured."""

from collections import Counter

from surveymill.core.errors import counted, listed
from surveymill.index.calendar import Calendar
from surveymill.index.cell_methods import QUOTES, SERIES, TRANSACTIONS, CellMethod
from surveymill.index.cells import IndexCells
from surveymill.spec import Index


def _measure(method: CellMethod, index: Index) -> str:
    if method.quotes:
        return method.quotes.title
    if method.source == SERIES:
        return "a series that is supplied as it is"
    if not method.formula.is_multilateral:
        return f"a {'chained' if index.chained else 'fixed-base'} {method.formula.title} index of unit values"
    splice = f"the {index.splice} splice" + " on published levels" * index.splice_on_published
    return f"a {method.formula.title} index of unit values, in a window of {index.window} waves with {splice}"


def sentences(calendar: Calendar, cells: IndexCells) -> list[str]:
    index, methods = calendar.index, cells.methods[-1]
    used = [methods[cell] for cell in range(len(cells.codes)) if methods[cell].source]
    measures = Counter(_measure(one, index) for one in used)
    found = [f"Each lowest group is {words}." for words in measures]
    if len(measures) > 1:
        found = [
            f"{counted(count, 'lowest group is', 'lowest groups are each')} {words}."
            for words, count in measures.items()
        ]
    if methods.of_source(TRANSACTIONS).any():
        found.append("A unit value is what was paid for an item in a wave, over its quantity.")
        limits = index.transactions
        dropped = ["outlying"] * bool(limits.min_ratio or limits.max_ratio) + ["dumped"] * bool(
            limits.dump_price_ratio
        )
        found += [f"Filters leave out {listed(dropped)} prices."] * bool(dropped)
    rules = list(dict.fromkeys(one.missing_prices.words for one in used if one.source == QUOTES))
    if rules and index.max_imputed != 0:
        limit = f", for at most {counted(index.max_imputed, 'wave')}" if index.max_imputed else ""
        found.append(
            f"{'Depending on its group, a' if len(rules) > 1 else 'A'} "
            f"missing price {'; or '.join(rules)}{limit}."
        )
    found += ["Prices in foreign currencies are converted at the exchange rate of their wave."] * bool(
        index.rates
    )
    found.append("Higher groups are weighted means of the groups below them.")
    if any(one.trees[-1].weight_period for one in cells.hierarchies):
        found.append(
            "The weights are updated for the change in prices since their period, as in a Lowe index."
        )
    return found + ["The levels go on from those that were published before."] * bool(index.history)
