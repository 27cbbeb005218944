"""Find the design in a table's rows, in SQL, and say what its columns and strata must meet."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from surveymill.core.columns import ROW, Column, Table
from surveymill.core.database import Database, literal, query
from surveymill.core.errors import quoted
from surveymill.core.rules import Between, ColumnRules, Rule
from surveymill.sampling.design import Design, Level
from surveymill.spec import DesignSpec, Variance


class Units:
    """The units of a sample: its last-stage clusters, or its rows.

    `key` labels the rows of an unclustered design. `each_row` makes every row a unit even within clusters.
    `matched` also computes the keys that match units between waves. `pooled` makes one unit of all the rows
    of an unclustered stratum, for a method that needs no sums by PSU.
    """

    def __init__(
        self,
        db: Database,
        rows: ColumnRules,
        spec: DesignSpec,
        key: Column | None = None,
        each_row: bool = False,
        matched: bool = False,
        pooled: bool = False,
    ) -> None:
        self.db, self.rows, self.spec, self.key, self.matched = db, rows, spec, key, matched
        table: Table = rows.table
        self.size_key = "population_size" if spec.population_size else "probability"
        self.given_weight = table.column(spec.weight, "design.weight") if spec.weight else None
        self.strata = [table.column(name, "design.strata") for name in spec.strata]
        self.sizes = [table.column(name, f"design.{self.size_key}") for name in spec.sizes]
        self.clusters = [table.column(name, "design.clusters") for name in spec.clusters]
        # Without sampling fractions, the stages after the first do not enter the variance.
        self.stages = max(len(self.sizes), 1)
        self._clusters_used = self.clusters[: self.stages]
        self._pools_rows = pooled and not self.clusters
        self._by_row = each_row or not (self.clusters or pooled)
        self.depth = len(self._clusters_used) + (self._by_row or self._pools_rows)

    @property
    def number(self) -> str:
        """SQL for a row's unit, from 0, once `relation` is joined on `join`."""
        return f"_id{self.depth}"

    @property
    def weight(self) -> str:
        """SQL for a row's design weight, once `relation` is joined on `join`."""
        return self.given_weight.number() if self.given_weight else "_weight" if self.sizes else "1"

    @property
    def join(self) -> str:
        if self._by_row:
            return f"{ROW} = _first_row"
        matches = (f"{column.key()} = _key{place}" for place, column in enumerate(self._grouped_by))
        return " and ".join(matches) or "true"

    @property
    def fragments(self) -> dict[str, str]:
        """For a query that joins a table's rows with their units."""
        return {"units": self.relation, "joined": self.join, "unit": self.number, "weight": self.weight}

    def column_rules(self) -> list[Rule]:
        """The design columns, row by row."""
        rules = [self.rows.complete(column, "stratum") for column in self.strata]
        rules += [self.rows.complete(column, "cluster") for column in self.clusters]
        rules += [
            rule for column in self.strata + self.clusters for rule in self.rows.exact(column, "design")
        ]
        if self.given_weight:
            rules += self.rows.amount(self.given_weight, "design weight", Between(0), "zero or more")
        for column in self.sizes:
            if self.spec.population_size:
                rules += self.rows.amount(column, self.size_key, Between(0, above=True), "positive")
            else:
                allowed = Between(0, 1 + 1e-12, above=True)
                rules += self.rows.amount(column, self.size_key, allowed, "above 0 and at most 1")
        return rules

    def stage_rules(self) -> list[Rule]:
        """Their agreement within strata and clusters. These presume the rules on the columns."""
        return [rule for stage, size in enumerate(self.sizes, 1) for rule in self._size_rules(stage, size)]

    @cached_property
    def relation(self) -> str:
        """A table with a row for each unit. All of its column names begin with an underscore."""
        if not self.sizes:
            return self._numbered
        stages = range(1, self.stages + 1)
        probabilities = ", ".join(f"{self._probability(stage)} as _p{stage}" for stage in stages)
        product = " * ".join(f"_p{stage}" for stage in stages)
        select = query(
            "sampling/probabilities", units=self._numbered, probabilities=probabilities, product=product
        )
        return self.db.table("units", select)

    @cached_property
    def design(self) -> Design:
        levels = range(self.depth + 1)
        columns = [f"_id{level}, _label{level}" for level in levels]
        columns += [f"_p{stage}" for stage in range(1, len(self.sizes) + 1)]
        if self.matched:
            columns += [f"hash({self._path(level)}) as _hash{level}" for level in levels]
        select = query(
            "sampling/structure", units=self.relation, columns=", ".join(columns), unit=self.number
        )
        found = self.db.arrays(select)
        unknown = np.zeros(len(found["_first_row"]))
        built = [
            Level(
                found[f"_id{at}"],
                found[f"_label{at}"],
                found.get(f"_p{at}", unknown),
                found.get(f"_hash{at}", found[f"_id{at}"]),
            )
            for at in levels
        ]
        pooled = self.db.count(self.rows.table.relation) if self._pools_rows else 0
        return Design(
            self.spec, self.rows.table.label, built, self.stages, found["_first_row"], pooled_rows=pooled
        )

    @cached_property
    def _grouped_by(self) -> list[Column]:
        return list({column.name: column for column in self.strata + self._clusters_used}.values())

    @cached_property
    def _numbered(self) -> str:
        keys = [column.key() for column in self._grouped_by]
        labels = [f"concat_ws(' / ', {', '.join(column.code() for column in self.strata) or 'null'})"]
        labels += [column.code() for column in self._clusters_used]
        stored = {column.stored for column in self._grouped_by}
        kept = {f"_key{place}": key for place, key in enumerate(keys)}
        if self._by_row:
            keys.append(ROW)
            labels.append(self.key.code() if self.key else "_first_row")
            stored |= {self.key.stored} if self.key else set()
        labels += ["''"] * self._pools_rows
        for stage, column in enumerate(self.sizes, 1):
            kept |= {f"_low{stage}": f"min({column.number()})", f"_high{stage}": f"max({column.number()})"}
        grouped = [f"{expression} as {name}" for name, expression in kept.items()]
        grouped += [f"any_value({name}) as {name}" for name in sorted(stored)]
        names = [f"_label{level}" for level in range(len(labels))]
        ranks = [
            f"dense_rank() over (order by {', '.join(names[: level + 1])})" for level in range(len(names))
        ]
        select = query(
            "sampling/units",
            relation=self.rows.table.relation,
            keys=", ".join(keys) or "()",
            group_columns=", ".join(grouped) or "null as _none",
            labels=", ".join(f"{label} as {name}" for label, name in zip(labels, names, strict=True)),
            kept_columns=", ".join([*kept, *names]),
            numbers=", ".join(f"({rank} - 1)::int as _id{level}" for level, rank in enumerate(ranks)),
        )
        return self.db.table("units", select)

    def _probability(self, stage: int) -> str:
        if self.spec.probability:
            return f"least(_low{stage}, 1)"
        parent = f"over (partition by _id{stage - 1})"
        return f"(max(_id{stage}) {parent} - min(_id{stage}) {parent} + 1) / _low{stage}"

    @staticmethod
    def _path(level: int) -> str:
        return f"concat_ws(chr(31), {', '.join(f'_label{above}' for above in range(level + 1))})"

    def described(self, level: int) -> str:
        nouns = ["stratum", *(self.spec.clusters or ["unit"])]
        shown = range(0 if self.strata else 1, level + 1)
        parts = [f"""{literal(nouns[at] + ' "')} || _label{at} || '"'""" for at in shown]
        return f"concat_ws(', ', {', '.join(parts)})" if parts else "'the whole sample'"

    def _size_rules(self, stage: int, column: Column) -> list[Rule]:
        level = stage - 1 if self.spec.population_size else stage
        select = query(
            "sampling/stage_sizes",
            units=self._numbered,
            label=self.described(level),
            parent=f"_id{level}",
            child=f"_id{stage}",
            low=f"_low{stage}",
            high=f"_high{stage}",
        )
        facts = self.db.view("stage_sizes", select)
        subject = f"In {self.rows.table.label}, column {quoted(column.name)} (design.{self.size_key})"
        constant = Rule(
            f"constant: {column.name}",
            facts,
            "(highest - lowest) / highest",
            Between(high=1e-9),
            "label || ' has ' || lowest || ' to ' || highest",
            f"{subject} varies where it must be constant",
            "Give all those rows the same value, or check design.strata and design.clusters.",
        )
        large_enough = Rule(
            f"population holds sample: {column.name}",
            facts,
            "lowest - sampled",
            Between(low=0),
            "label || ' has ' || sampled || ' in the sample and ' || lowest || ' in the population'",
            f"{subject} is less than the number sampled",
            "Give the number of units that the stage drew from. Sampling fractions go in design.probability.",
        )
        return [constant, large_enough] if self.spec.population_size else [constant]


def lonely_rules(db: Database, design: Design, methods: Iterable[Variance]) -> list[Rule]:
    used = [variance for variance in methods if variance.facts.uses_design]
    if not used or not len(design.draws):
        return []
    later_stages = any(variance.fpc and not variance.facts.replicates for variance in used)
    draws = design.draws if later_stages else design.psus
    policy = design.spec.lonely_psu
    if policy == "fail":
        remedy = (
            'Merge it with a similar stratum (design.merge_strata), or set design.lonely_psu to "adjust", '
            '"average", "certainty" or "collapse".'
        )
    elif policy == "collapse":
        remedy = 'Only strata can be collapsed. Set design.lonely_psu to "adjust", "average" or "certainty".'
    elif (policy != "certainty" and len(design.psus) == 1) or (
        policy == "average" and design.psus.lonely.all()
    ):
        draws = design.psus
        remedy = f'design.lonely_psu = "{policy}" needs other strata to borrow from. Check design.clusters.'
    else:
        return []
    labels = [""] * len(draws.sizes)
    for stratum in np.flatnonzero(draws.sizes == 1):
        labels[stratum] = design.describe_stratum(draws, int(draws.starts[stratum]))
    facts = db.upload("psus_per_stratum", {"label": labels, "psus": draws.sizes})
    lone = "one PSU" if (draws.stage[draws.lonely] == 1).all() else "only one unit drawn by chance"
    problem = f"In {design.source}, a variance cannot be estimated for a stratum that has {lone}"
    return [Rule("PSUs per stratum", facts, "psus", Between(low=2), "label", problem, remedy)]
