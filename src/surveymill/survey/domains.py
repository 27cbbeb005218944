"""The keys of a table: its domains, split by category where the statistic has them."""

from functools import cached_property

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, summing
from surveymill.core.columns import ROW, Column
from surveymill.core.database import query, select
from surveymill.core.errors import counted
from surveymill.core.results import Domain
from surveymill.survey.resolved import ResolvedEstimate
from surveymill.survey.wave import WeightedWave


class Domains:
    """It serves estimates that share their `by`, `where` and category."""

    def __init__(self, wave: WeightedWave, estimates: list[ResolvedEstimate]) -> None:
        self.db, self.resolved = wave.db, estimates[0]
        category, cells = self.resolved.required.category, wave.cells
        self.keys = {f"_by{place}": column.key() for place, column in enumerate(self.resolved.by)}
        self.keys |= {"_where": self.resolved.where}
        self.texts = {f"_text{place}": column.code() for place, column in enumerate(self.resolved.by)}
        stored = list(self.resolved.by)
        if isinstance(category, Column):
            stored += category.parts
        if category:
            self.keys["_category"] = category.key() if isinstance(category, Column) else category
        everyone = self.resolved.required.whole_population
        self.scope = (
            cells.responds if everyone else f"{cells.responds} and ({self.resolved.where}) is not false"
        )

        conditions = list(dict.fromkeys(resolved.complete for resolved in estimates))
        columns = [f"{value} as {name}" for name, value in self.keys.items()]
        columns += [f"any_value({c.stored}) as {c.stored}" for c in dict.fromkeys(stored)]
        self.centres = {}
        for resolved in estimates:
            for name, number in resolved.centred.items():
                mean = f"avg({number}) filter ({cells.weighs} and {resolved.complete})"
                # Single precision, so that the last bits of a parallel sum cannot vary a centre.
                self.centres[name] = f"coalesce(try_cast({mean} as float), 0)"
        columns += [f"{value}::double as {name}" for name, value in self.centres.items()]
        order = [f"try_cast({code} as double), {code}" for code in self.texts.values()] or ["_inside"]
        sql = query(
            "survey/keys",
            wave=wave.table.relation,
            scope=self.scope,
            weighs=cells.weighs,
            group_columns=", ".join(columns),
            counts=", ".join(
                f"count(*) filter ({cells.weighs} and {c}) as _n{i}" for i, c in enumerate(conditions)
            ),
            by_known=" and ".join(f"_by{place} is not null" for place in range(len(self.resolved.by)))
            or "true",
            domain_order=", ".join(order),
            key_order=", ".join([*order, *self.keys]),
        )
        self.table = self.db.table("keys", sql)
        shown = (
            f"coalesce({category.code()}, '')" if isinstance(category, Column) else "coalesce(_category, 0)"
        )
        listed = ", ".join(
            [*(f"_n{place}" for place in range(len(conditions))), f"{shown if category else 0} as category"]
        )
        found = self.db.arrays(query("survey/key_arrays", table_keys=self.table, columns=listed))
        self.domain: Ints = found["_domain"]
        self.eligible = found["_eligible"]
        self.undecided = found["undecided"]
        self.category = found["category"]
        self.used: dict[str, Ints] = {c: found[f"_n{place}"] for place, c in enumerate(conditions)}

    @cached_property
    def labels(self) -> list[Domain]:
        """With no row to show any domain, there is one empty figure that can say so."""
        if not self.texts:
            return [()]
        codes = ", ".join(f"{code} as {name}" for name, code in self.texts.items())
        found = self.db.rows(query("survey/domains", table_keys=self.table, codes=codes))
        return [tuple(zip(self.resolved.estimate.by, codes, strict=True)) for _, *codes in found] or [()]

    @cached_property
    def to_domain(self) -> Sparse:
        return summing(self.domain, len(self.labels))

    @property
    def join(self) -> str:
        varying = {name: value for name, value in self.keys.items() if value != "true"}
        return (
            " and ".join(f"({value}) is not distinct from {name}" for name, value in varying.items())
            or "true"
        )

    def row_values(self, resolved: ResolvedEstimate, rows: str) -> Floats | None:
        """Keys × values, for a statistic whose keys are the rows."""
        if not (values := resolved.required.row_values):
            return None
        columns = (f"coalesce(({value})::double, 0)" for value in values)
        scope = f"{resolved.scope} and {resolved.complete}"
        place = np.zeros(self.category.max(initial=0) + 1, dtype=np.int64)
        place[self.category] = np.arange(len(self.category))
        matrix = np.zeros((len(self.category), len(values)), order="F")
        for row, *numbers in self.db.batches(select(rows, ROW, *columns, where=scope)):
            keys = place[row]
            span = slice(keys[0], keys[-1] + 1) if (np.diff(keys) == 1).all() else keys
            for column, number in zip(matrix.T, numbers, strict=True):
                column[span] = number
        return matrix

    def only_complete(self, resolved: ResolvedEstimate, value: str) -> str:
        """Leave out incomplete rows. Where there are none, estimates then share their common sums."""
        has_gaps = (self.used[resolved.complete] != self.eligible).any()
        return f"case when {resolved.complete} then {value} end" if has_gaps else value

    def leave_out_rows(self, resolved: ResolvedEstimate) -> Flags:
        """Whether each domain has a row without its values, or may have one that could not be placed."""
        unplaced = self.eligible[self.domain < 0].sum()
        return np.asarray(self.to_domain @ (self.eligible - self.used[resolved.complete]) + unplaced > 0)

    def notes(self, resolved: ResolvedEstimate) -> list[str]:
        general = []
        if undecided := int(self.eligible[self.undecided].sum()):
            general.append(
                f"left out {counted(undecided, 'row')} that where cannot decide, for missing values"
            )
        unplaced = (
            0
            if resolved.required.whole_population
            else int(self.eligible[(self.domain < 0) & ~self.undecided].sum())
        )
        if unplaced:
            general.append(
                f"{counted(unplaced, 'row')} with missing {' or '.join(resolved.estimate.by)} in no domain"
            )
        needed = " or ".join(resolved.needed)
        missing = (self.to_domain @ (self.eligible - self.used[resolved.complete])).astype(int).tolist()
        worded = {
            m: [f"left out {counted(m, 'row')} with missing {needed}"] if m else [] for m in set(missing)
        }
        return ["; ".join(worded[count] + general) for count in missing]
