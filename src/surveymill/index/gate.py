"""The price gate: the rules that an index's prices, cells and events must meet."""

from collections.abc import Iterator
from dataclasses import replace

from surveymill.checks.rules import Absent, Between, Present, Rule
from surveymill.database import literal, query
from surveymill.errors import quoted
from surveymill.index.prices import Prices
from surveymill.index.structure import unused_weights
from surveymill.index.trees import Hierarchy
from surveymill.reading.codes import near_misses

# Quartiles of fewer price changes than this say little, so such a cell is judged by those of all cells.
_FEWEST_FOR_QUARTILES = 8
_ITEM = """'item "' || left(item, 80) || '"'"""


class PriceGate:
    """Rules on what is rare share one small table, which has a row for each fault."""

    def __init__(self, prices: Prices, hierarchies: list[Hierarchy]) -> None:
        self.prices, self.hierarchies = prices, hierarchies
        self.db, self.plan = prices.db, prices.plan
        self._faults = self.db.table("price_faults", "select '' as fault, '' as words limit 0")
        self._wave = f"[{', '.join(map(literal, self.plan.waves))}][t + 1]"

    def file_rules(self) -> list[Rule]:
        """Rules on the rows of the wave files."""
        prices, column = self.prices, quoted(self.plan.index.price)
        select = query(
            "index/suspects",
            reported=prices.reported,
            items=prices.items,
            files=prices.files.labels,
            now=self.plan.now,
        )
        rows, row = self.db.table("suspects", select), f"{_ITEM} || ' in ' || file"

        def rule(name: str, value: str, expect: Absent | Present | Between, shown: str, *words: str) -> Rule:
            return Rule(name, rows, value, expect, f"{row} || {shown}" if shown else row, words[0], words[1])

        nameless = rule(
            *("item is named", "row_without_item", Absent(), ""),
            f"Some prices have no item in column {quoted(self.plan.id)}",
            "Give every row its item.",
        )
        return [
            replace(nameless, offender="'row ' || row_without_item || ' of ' || file"),
            rule(
                *("item is known", "unknown_item", Absent(), ""),
                "These items are unknown: no sample lists them, and no event declares them",
                f"Correct each id, add the item to the sample, or declare it in index.events.{self._near_ids(rows)}",
            ),
            rule(
                *(
                    "item has one price a wave",
                    "case when item is not null then times end",
                    Between(high=1),
                    "",
                ),
                "These items are listed twice for one wave (duplicate prices)",
                "Keep one row. For a price of an earlier wave, name that wave in the column index.price_wave.",
            ),
            rule(
                *("price is a number", "unreadable", Absent(), """' has "' || left(unreadable, 80) || '"'"""),
                f"Column {column} (the price) must hold numbers",
                "Correct the values. If one stands for a missing price, list it in input.missing.",
            ),
            rule(
                *("price is positive", "price", Between(0, above=True), "' has ' || price"),
                f"Column {column} has prices that are zero or negative",
                "Correct them. Leave a missing price empty, so that it is imputed.",
            ),
            rule(
                *("price has its wave", "case when t between 0 and arrival then 1 end", Present()),
                """coalesce(' has "' || left(unknown_wave, 80) || '"', '')""",
                "The wave of a price must lie between index.base and the wave of its file",
                "Correct the column index.price_wave, or leave it empty for a price of the file's own wave.",
            ),
        ]

    def cell_rules(self) -> list[Rule]:
        """The lines in force between two links must lie in cells of that stretch's structure."""
        main, rules = self.hierarchies[0], []
        for link, end, structure in zip(
            main.links, [*main.links[1:], self.plan.now], main.structures, strict=True
        ):
            lines = f"{self.prices.lines} where (first_t < {end} or first_t = 0) and (last_t > {link} or {link} = 0)"
            used = dict(self.db.rows(f"select cell_code, min(item) from {lines} group by cell_code"))
            known, when = set(structure.cells), f" from {self.plan.waves[link]}" if link else ""
            strangers = [code for code in used if code not in known]
            rules += [
                self._listed(
                    f"cell has a weight{when}",
                    [f"cell {quoted(code)} of item {quoted(used[code])}" for code in strangers],
                    f"These cells of the sample are not among the lowest nodes of {structure.file}, so have no weight",
                    f"Add them there, or correct column {quoted(self.plan.index.cell)}.{near_misses(strangers, known)}",
                )
            ]
        empty = self._listed(
            "cell has items",
            [quoted(code) for code in known - set(used)],
            f"These cells of {structure.file} have no items in the sample",
            "They move with the priced cells under their nearest ancestor.",
            blocking=False,
        )
        return [*rules, empty, *self._classification_rules()]

    def event_rules(self) -> Iterator[Rule]:
        if not self.plan.events:
            return
        events, items, now = self.prices.events, self.prices.items, self.plan.now
        sampled = f"select series from {items} where sampled"
        yield self._found(
            "event is of a known item",
            f"select place from {events} e join {items} i using (item) where t <= {now} and series not in ({sampled})",
            f"These events in {self.plan.index.events} are of items that no sample lists, or replace such an item",
            "Correct the ids. An entrant needs a row in the sample file too.",
        )
        yield self._found(
            "replacement is new",
            f"select distinct {_ITEM} from {self.prices.reported} join {items} using (item_number) "
            "where sampled and t < from_t - 1 and price is not null",
            "These items are declared as replacements, but were already in the sample with prices of their own",
            'Give the old item the event "exit" instead, or correct the ids.',
        )
        if self.plan.spec.design.population_size and not self.plan.spec.design.weight:
            yield self._found(
                "entrant keeps the weights",
                f"select place from {events} where kind = 'enter' and t > 0 and t < {now}",
                "With design.population_size, these entrants would change the weights of waves before they came in",
                "Give design.weight or design.probability, or bring them in with a new sample at a link.",
            )

    def relative_rules(self) -> Iterator[Rule]:
        """Rules that need each line's prices in order."""
        prices, plan = self.prices, self.plan
        lines = f"{prices.observations} join {prices.lines} using (line)"
        yield self._found(
            "item has a base price",
            f"select {_ITEM} from {lines} where model < 0 and panel = 0 and not enters",
            f"These items of {prices.samples.tables[0].label} have no price in the base wave, {plan.waves[0]}",
            "Supply the price, or declare each as an entrant or a replacement in index.events.",
        )
        matched = f"select t from {prices.lots} where matched and weight > 0"
        yield self._found(
            "wave has a matched price",
            f"select {self._wave} from range(1, {plan.now + 1}) as waves (t) where t not in ({matched})",
            "No price can be compared with an earlier one of its item, so no change can be measured in",
            f"Check that the wave's file is complete, and that column {quoted(plan.index.price)} is filled in.",
        )
        yield from self._response_rules()
        yield from self._outlier_rules()
        yield from self._notices(lines)

    def _response_rules(self) -> Iterator[Rule]:
        gate, response = self.plan.index.gate, self.prices.response
        shown = "priced || ' of ' || items || ' items have a price (' || round(response_pct, 1) || '%)'"
        for blocking, key in ((True, "block_below_response_pct"), (False, "warn_below_response_pct")):
            least = getattr(gate, key)
            problem = f"The response rate of {self.plan.wave} is below {least:g}% (index.gate.{key})"
            remedy = "Check that the file is complete, or wait for more prices."
            name = "least response rate" if blocking else "expected response rate"
            yield Rule(name, response, "response_pct", Between(least), shown, problem, remedy, blocking)

    def _outlier_rules(self) -> Iterator[Rule]:
        gate, prices = self.plan.index.gate, self.prices
        if gate.outliers == "ignore":
            return
        select = query(
            "index/outliers",
            observations=prices.observations,
            lines=prices.lines,
            items=prices.items,
            events=prices.events,
            first_t=self.plan.window[0],
            fewest=_FEWEST_FOR_QUARTILES,
            least_distance=literal(gate.outlier_a),
        )
        yield Rule(
            "price change is no outlier",
            self.db.table("changes", select),
            "distance",
            Between(high=gate.outlier_c),
            f"{_ITEM} || ' in ' || {self._wave} || printf(' (%+.1f%%)', 100 * (relative - 1))",
            "These price changes are outliers by the Hidiroglou-Berthelot rule",
            'Check each price. Correct a wrong one, and give a right one the event "confirm" in index.events.',
            gate.outliers == "block",
        )

    def _notices(self, lines: str) -> Iterator[Rule]:
        prices, plan, first = self.prices, self.plan, self.plan.window[0]
        dated = f"{_ITEM} || ' in ' || {self._wave}"
        if plan.index.price_wave:
            yield self._found(
                "late price is in the revision window",
                f"select {dated} from {prices.reported} join {prices.items} using (item_number) "
                f"where arrival = {plan.now} and t < {first} and price is not null",
                "These prices are for waves that are final, and will not change them",
                f"Each takes effect in {plan.waves[first]}, the first open wave, unless the item has a newer price.",
                blocking=False,
            )
        if plan.index.max_imputed is not None:
            left = f"priced_t + {prices.limit + 1}"
            yield self._found(
                "imputation is within its limit",
                f"select {_ITEM} from {lines} where {left} <= last_t and last_t = {plan.now} and next_t is null",
                f"These items have had no price for more than index.max_imputed = {prices.limit} waves",
                "They are left out until a price links them in again. Replace them, or declare their exit.",
                blocking=False,
            )
        if plan.events or len(prices.samples.tables) > 1:
            yield self._found(
                "entrant has a link price",
                f"select {dated} from {lines} where model < 0 and (enters or panel > 0) and t + 1 >= {first}",
                "These new items have no price in the wave that links them in",
                "They are imputed until their first price, and count from their second.",
                blocking=False,
            )
            incoming = prices.items_of(plan.now) if plan.now in prices.samples.tables else "select '' as item"
            select = query(
                "index/unused",
                prices=prices.accepted,
                items=prices.items,
                lines=prices.lines,
                first_t=first,
                incoming=incoming,
            )
            yield self._found(
                "price is used",
                f"select {dated} from ({select}) where (item, t) not in "
                f"(select (item, t) from {prices.events} where kind = 'enter')",
                "These prices are not used, because their items are not in the index in that wave",
                "If an item should count, correct its events or the sample.",
                blocking=False,
            )

    def _classification_rules(self) -> Iterator[Rule]:
        main = self.hierarchies[0].structures[-1]
        latest = [hierarchy.structures[-1] for hierarchy in self.hierarchies]
        yield self._listed(
            "stated weight is used",
            [words for structure in latest for words in unused_weights(structure, main.weights)],
            "These weights differ from the sum of the node's cells, which is what the index uses",
            f"Only the lowest nodes of {main.file} need weights. Correct the others, or leave them empty.",
            blocking=False,
        )
        if len(latest) > 1:
            yield self._listed(
                "classification holds every cell",
                [
                    f"{quoted(code)} from {one.file}"
                    for one in latest
                    for code in set(main.cells) - set(one.cells)
                ],
                "These cells are left out of a further classification",
                "Add them, unless it is meant to cover only a part of the index.",
                blocking=False,
            )

    def _near_ids(self, rows: str) -> str:
        """Whether unknown ids are known ones spelt otherwise. A remedy is logged, so it names none."""
        unknown = self.db.rows(f"select distinct unknown_item from {rows} where unknown_item is not null")
        known = self.db.rows(f"select item from {self.prices.items}") if unknown else []
        differ = near_misses((code for (code,) in unknown), (code for (code,) in known))
        return " Some differ from the sample's only in case, punctuation or leading zeros." if differ else ""

    def _listed(
        self, name: str, offenders: list[str], problem: str, remedy: str, blocking: bool = True
    ) -> Rule:
        select = f"select unnest([{', '.join(map(literal, offenders))}]::varchar[])"
        return self._found(name, select, problem, remedy, blocking)

    def _found(self, name: str, offenders: str, problem: str, remedy: str, blocking: bool = True) -> Rule:
        """A rule that a query for offenders finds none."""
        self.db.connection.execute(f"insert into {self._faults} select {literal(name)}, * from ({offenders})")
        value = f"case when fault = {literal(name)} then 1 end"
        return Rule(name, self._faults, value, Absent(), "words", problem, remedy, blocking)
