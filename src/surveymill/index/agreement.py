"""Rules that the sample, the events and the trees of an index agree with each other."""

from collections.abc import Iterator
from itertools import pairwise

from surveymill.core.errors import quoted
from surveymill.core.rules import Rule
from surveymill.index.faults import ITEM, Faults
from surveymill.index.prices import Prices
from surveymill.index.structure import unused_weights
from surveymill.index.trees import Hierarchy
from surveymill.inputs.codes import near_misses


def event_rules(faults: Faults, prices: Prices) -> Iterator[Rule]:
    plan, events, items = prices.plan, prices.events, prices.items
    if not plan.events:
        return
    yield faults.found(
        "event is of a known item",
        f"select place from {events} join {items} using (item) "
        f"where t <= {plan.now} and series not in (select series from {items} where sampled)",
        f"These events in {plan.index.events} are of items that no sample lists, or replace such an item",
        "Correct the ids. An entrant needs a row in the sample file too.",
    )
    yield faults.found(
        "replacement is new",
        f"select distinct {ITEM} from {prices.reported} join {items} using (item_number) "
        "where sampled and t < from_t - 1 and price is not null",
        "These items are declared as replacements, but were already in the sample with prices of their own",
        'Give the old item the event "exit" instead, or correct the ids.',
    )
    if plan.spec.design.population_size and not plan.spec.design.weight:
        yield faults.found(
            "entrant keeps the weights",
            f"select place from {events} where kind = 'enter' and t > 0 and t < {plan.now}",
            "With design.population_size, these entrants would change the weights of earlier waves",
            "Give design.weight or design.probability, or bring them in with a new sample at a link.",
        )


def cell_rules(faults: Faults, prices: Prices, main: Hierarchy) -> Iterator[Rule]:
    """The lines that count between two links must lie in the cells of that stretch's structure."""
    plan = prices.plan
    for (link, end), structure in zip(pairwise([*main.links, plan.now]), main.structures, strict=True):
        counts = f"first_t < {max(end, 1)} and last_t >= {min(link + 1, end)}"
        used = dict(
            prices.db.rows(f"select cell_code, min(item) from {prices.lines} where {counts} group by 1")
        )
        known = set(structure.cells)
        strangers = [code for code in used if code not in known]
        yield faults.listed(
            f"cell has a weight ({plan.waves[link]})" if link else "cell has a weight",
            (f"cell {quoted(code)} of item {quoted(used[code])}" for code in strangers),
            f"These cells of the sample have no weight, as they are not lowest nodes of {structure.file}",
            f"Add them there, or correct column {quoted(plan.index.cell)}.{near_misses(strangers, known)}",
        )
        if end == plan.now:
            yield faults.listed(
                "cell has items",
                map(quoted, known - set(used)),
                f"These cells of {structure.file} have no items in the sample",
                "They move with the priced cells under their nearest ancestor.",
                blocking=False,
            )


def classification_rules(faults: Faults, hierarchies: list[Hierarchy]) -> Iterator[Rule]:
    main, *others = (hierarchy.structures[-1] for hierarchy in hierarchies)
    yield faults.listed(
        "stated weight is used",
        (words for structure in (main, *others) for words in unused_weights(structure, main.weights)),
        "These weights differ from the sum of the node's cells, which is what the index uses",
        f"Only the lowest nodes of {main.file} need weights. Correct the others, or leave them empty.",
        blocking=False,
    )
    if others:
        yield faults.listed(
            "classification holds every cell",
            (f"{quoted(code)} from {one.file}" for one in others for code in {*main.cells} - {*one.cells}),
            "These cells are left out of a further classification",
            "Add them, unless it is meant to cover only a part of the index.",
            blocking=False,
        )
