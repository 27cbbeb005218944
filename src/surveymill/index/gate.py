"""The price gate: the rules that an index's prices must meet."""

from collections.abc import Iterator

from surveymill.core.database import literal
from surveymill.core.errors import quoted
from surveymill.core.rules import Absent, Between, Present, Rule
from surveymill.index.faults import ITEM, Faults
from surveymill.index.prices import Prices
from surveymill.inputs.codes import near_misses

# Quartiles of fewer price changes than this say little, so such a cell is judged by those of all cells.
_FEWEST_FOR_QUARTILES = 8


class PriceGate:
    def __init__(self, faults: Faults, prices: Prices) -> None:
        self.faults, self.prices, self.plan = faults, prices, prices.plan
        self._wave = f"[{', '.join(map(literal, self.plan.waves))}][t + 1]"
        self._item_in_wave = f"{ITEM} || ' in ' || {self._wave}"

    def file_rules(self) -> Iterator[Rule]:
        """Rules on the rows of the wave files."""
        rows, column = self.prices.checked, quoted(self.plan.index.price)
        row = f"coalesce({ITEM}, 'row ' || _row) || ' in ' || file"

        def having(value: str) -> str:
            return f"""{row} || coalesce(' has "' || left({value}::varchar, 80) || '"', '')"""

        problem = f"Some prices have no item in column {quoted(self.plan.id)}"
        yield Rule("item is named", rows, "item", Present(), row, problem, "Give every row its item.")

        problem = "These items are unknown: no sample lists them, and no event declares them"
        remedy = f"Correct each id, or declare the new item in index.events.{self._spelling_hint()}"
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
        yield Rule(
            "price is positive", rows, "price", Between(0, above=True), having("price"), problem, remedy
        )

        if self.plan.index.price_wave:
            problem = (
                f"Column {quoted(self.plan.index.price_wave)} must name a wave from the base to the file's"
            )
            remedy = "Correct it, or leave it empty for a price of the file's own wave."
            in_range = "case when t <= arrival then 1 end"
            yield Rule("price has its wave", rows, in_range, Present(), having("spelling"), problem, remedy)

    def relative_rules(self) -> Iterator[Rule]:
        """Rules that need each line's prices in order."""
        prices, plan = self.prices, self.plan
        yield self.faults.found(
            "item has a base price",
            f"select {ITEM} from {self._opened} where model < 0 and panel = 0 and not enters",
            f"These items of the sample have no price in the base wave, {plan.waves[0]}",
            "Supply the price, or declare each as an entrant or a replacement in index.events.",
        )
        matched = f"select t from {prices.lots} where matched and total_weight > 0"
        yield self.faults.found(
            "wave has a matched price",
            f"select {self._wave} from range(1, {plan.now + 1}) as waves (t) where t not in ({matched})",
            "These waves have no matched price, so no change can be measured",
            f"Check that the file is complete, and that column {quoted(plan.index.price)} is filled in.",
        )
        yield self._response_rule("least response rate", "block_below_response_pct", blocking=True)
        yield self._response_rule("expected response rate", "warn_below_response_pct", blocking=False)
        if plan.index.gate.outliers != "ignore":
            yield self._outlier_rule()
        if plan.index.price_wave:
            yield self._overdue_notice()
        if plan.index.max_imputed is not None:
            yield self._limit_notice()
        if plan.events or len(prices.samples.tables) > 1:
            yield from self._rotation_notices()

    @property
    def _opened(self) -> str:
        return f"{self.prices.openings} join {self.prices.lines} using (line)"

    def _response_rule(self, name: str, key: str, blocking: bool) -> Rule:
        least = getattr(self.plan.index.gate, key)
        return Rule(
            name,
            self.prices.response,
            "response_pct",
            Between(least),
            "priced || ' of ' || items || ' items have a price (' || round(response_pct, 1) || '%)'",
            f"The response rate of {self.plan.wave} is below {least:g}% (index.gate.{key})",
            "Check that the file is complete, or wait for more prices.",
            blocking,
        )

    def _outlier_rule(self) -> Rule:
        gate = self.plan.index.gate
        select = self.prices.select(
            "outliers",
            "relatives",
            "lines",
            "items",
            "events",
            first_t=self.plan.window[0],
            now=self.plan.now,
            fewest=_FEWEST_FOR_QUARTILES,
            least_distance=literal(gate.outlier_a),
            most=literal(gate.outlier_c),
        )
        return Rule(
            "price change is no outlier",
            self.prices.db.table("changes", select),
            "distance",
            Between(high=gate.outlier_c),
            f"{self._item_in_wave} || printf(' (%+.1f%%)', 100 * (relative - 1))",
            "These price changes are outliers by the Hidiroglou-Berthelot rule",
            'Correct each wrong price, and give each right one the event "confirm" in index.events.',
            gate.outliers == "block",
        )

    def _overdue_notice(self) -> Rule:
        first = self.plan.window[0]
        return self.faults.found(
            "late price is in the revision window",
            f"select {self._item_in_wave} from {self.prices.checked} "
            f"where arrival = {self.plan.now} and t < {first} and price is not null",
            "These prices are for waves that are final, and will not change them",
            f"Each takes effect in {self.plan.waves[first]}, the first open wave, unless a newer price does.",
            blocking=False,
        )

    def _limit_notice(self) -> Rule:
        now, limit = self.plan.now, self.prices.limit
        return self.faults.found(
            "imputation is within its limit",
            f"select {ITEM} from {self._opened} where last_t = {now} and priced_t + {limit} < {now} "
            f"and not contains(right(coalesce(calendar::varchar, ''), {limit + 2}), '1')",
            f"These items have had no price for more waves than index.max_imputed ({limit})",
            "They are left out until a price links them in again. Replace them, or declare their exit.",
            blocking=False,
        )

    def _rotation_notices(self) -> Iterator[Rule]:
        prices, now, first = self.prices, self.plan.now, self.plan.window[0]
        yield self.faults.found(
            "entrant has a link price",
            f"select {ITEM} from {self._opened} "
            f"where model < 0 and (enters or panel > 0) and first_t >= {first - 1}",
            "These new items have no price in the wave that links them in",
            "They are imputed until their first price, and count from their second.",
            blocking=False,
        )
        incoming = prices.items_of(now) if now and now in prices.samples.tables else "select '' as item"
        unused = prices.select(
            "unused", "accepted", "items", "lines", "events", first_t=first, incoming=incoming
        )
        yield self.faults.found(
            "price is used",
            f"select {self._item_in_wave} from ({unused})",
            "These prices are not used, because their items are not in the index in that wave",
            "If an item should count, correct its events or the sample.",
            blocking=False,
        )

    def _spelling_hint(self) -> str:
        """Whether unknown ids are known ones spelt otherwise. A remedy is logged, so it names none."""
        db = self.prices.db
        unknown = db.rows(f"select distinct item from {self.prices.checked} where not known")
        known = db.rows(f"select item from {self.prices.items}") if unknown else []
        differ = near_misses((code for (code,) in unknown), (code for (code,) in known))
        return " Some differ from the sample's only in case, punctuation or leading zeros." if differ else ""
