"""The keys of a table: its domains, split by category where the statistic has them."""

from functools import cached_property

from surveymill.arrays import Ints, Sparse, summing
from surveymill.database import query
from surveymill.errors import counted
from surveymill.estimation.plan import Plan
from surveymill.estimation.wave import Wave
from surveymill.reading import Column
from surveymill.results import Domain


class Breakdown:
    """It serves estimates that share their `by`, `where` and category."""

    def __init__(self, wave: Wave, plans: list[Plan]) -> None:
        self.db, self.plan = wave.db, plans[0]
        category, cells = self.plan.recipe.category, wave.cells
        self.keys = {f"_by{place}": column.key() for place, column in enumerate(self.plan.by)}
        self.keys |= {"_where": self.plan.where}
        self.texts = {f"_text{place}": column.code() for place, column in enumerate(self.plan.by)}
        stored = list(self.plan.by)
        if isinstance(category, Column):
            stored.append(category)
        if category:
            self.keys["_category"] = category.key() if isinstance(category, Column) else category
        everyone = self.plan.recipe.whole_population
        self.scope = cells.responds if everyone else f"{cells.responds} and ({self.plan.where}) is not false"

        conditions = list(dict.fromkeys(plan.complete for plan in plans))
        columns = [f"{value} as {name}" for name, value in self.keys.items()]
        columns += [f"any_value({c.stored}) as {c.stored}" for c in dict.fromkeys(stored)]
        # Single precision, so that the last bits of a parallel sum cannot vary a centre.
        self.centres = {
            name: f"coalesce(try_cast(avg({number}) filter ({cells.weighs} and {plan.complete}) as float), 0)"
            for plan in plans
            for name, number in plan.centred.items()
        }
        columns += [f"{value}::double as {name}" for name, value in self.centres.items()]
        order = [f"try_cast({code} as double), {code}" for code in self.texts.values()] or ["_inside"]
        select = query(
            "aggregates/keys",
            wave=wave.table.relation,
            scope=self.scope,
            weighs=cells.weighs,
            group_columns=", ".join(columns),
            counts=", ".join(
                f"count(*) filter ({cells.weighs} and {c}) as _n{i}" for i, c in enumerate(conditions)
            ),
            by_known=" and ".join(f"_by{place} is not null" for place in range(len(self.plan.by))) or "true",
            domain_order=", ".join(order),
            key_order=", ".join([*order, *self.keys]),
        )
        self.table = self.db.table("keys", select)
        shown = (
            f"coalesce({category.code()}, '')" if isinstance(category, Column) else "coalesce(_category, 0)"
        )
        listed = ", ".join(
            [*(f"_n{place}" for place in range(len(conditions))), f"{shown if category else 0} as category"]
        )
        found = self.db.arrays(query("aggregates/key_arrays", table_keys=self.table, columns=listed))
        self.domain: Ints = found["_domain"]
        self.eligible, self.undecided, self.category = (
            found["_eligible"],
            found["undecided"],
            found["category"],
        )
        self.used: dict[str, Ints] = {c: found[f"_n{place}"] for place, c in enumerate(conditions)}

    @cached_property
    def domains(self) -> list[Domain]:
        """With no row to show any domain, there is one empty figure that can say so."""
        if not self.texts:
            return [()]
        codes = ", ".join(f"{code} as {name}" for name, code in self.texts.items())
        found = self.db.rows(query("aggregates/domains", table_keys=self.table, codes=codes))
        return [tuple(zip(self.plan.estimate.by, codes, strict=True)) for _, *codes in found] or [()]

    @cached_property
    def to_domain(self) -> Sparse:
        return summing(self.domain, len(self.domains))

    @property
    def join(self) -> str:
        varying = {name: value for name, value in self.keys.items() if value != "true"}
        return (
            " and ".join(f"({value}) is not distinct from {name}" for name, value in varying.items())
            or "true"
        )

    def only_complete(self, plan: Plan, value: str) -> str:
        """Leave out incomplete rows. Where there are none, estimates then share their common sums."""
        has_gaps = (self.used[plan.complete] != self.eligible).any()
        return f"case when {plan.complete} then {value} end" if has_gaps else value

    def notes(self, plan: Plan) -> list[str]:
        general = []
        if undecided := int(self.eligible[self.undecided].sum()):
            general.append(
                f"left out {counted(undecided, 'row')} that where cannot decide, for missing values"
            )
        unplaced = (
            0
            if plan.recipe.whole_population
            else int(self.eligible[(self.domain < 0) & ~self.undecided].sum())
        )
        if unplaced:
            general.append(
                f"{counted(unplaced, 'row')} with missing {' or '.join(plan.estimate.by)} in no domain"
            )
        needed = " or ".join(plan.needed)
        missing = (self.to_domain @ (self.eligible - self.used[plan.complete])).astype(int).tolist()
        worded = {
            m: [f"left out {counted(m, 'row')} with missing {needed}"] if m else [] for m in set(missing)
        }
        return ["; ".join(worded[count] + general) for count in missing]
