"""Read the control totals, and hold them against the sample."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.columns import Column, Table
from surveymill.core.database import Database, Relation, literal, query
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.results import CROSS
from surveymill.core.rules import Between, ColumnRules, enforce
from surveymill.inputs.codes import near_misses
from surveymill.spec import Calibration
from surveymill.survey.adjustments.equations import DISTANCES

COUNT = "_count"
GROUP_SEPARATOR = "\x1f"
MAX_CONTROLS = 10_000
_SAME_POPULATION = 1e-9
_USED_BY = "calibration.controls"
_LAYOUT = "  variable,level,total\n  sex,f,5100\n  region*age,north*16-24,640\n  income,,31000000"


@dataclass(frozen=True)
class Margin:
    """The controls on one variable: a total for each of its categories, or the total of its values."""

    variable: str
    categorical: bool
    columns: tuple[Column, ...]  # none for the count of units; several for a cross-classification


@dataclass(frozen=True)
class Control:
    group: str
    margin: int
    level: str
    total: float


@dataclass(frozen=True)
class Controls:
    source: str
    within: list[str]
    margins: list[Margin]
    controls: list[Control]

    @cached_property
    def totals(self) -> Floats:
        return np.array([control.total for control in self.controls])

    @cached_property
    def labels(self) -> list[str]:
        return [self.describe(control.group, control.margin, control.level) for control in self.controls]

    def describe(self, group: str, margin: int, level: str = "") -> str:
        variable = self.margins[margin].variable
        return (f"{variable}={level}" if level else variable) + self._in_group(group)

    def _in_group(self, group: str) -> str:
        codes = zip(self.within, group.split(GROUP_SEPARATOR), strict=False)
        return " in " + ", ".join(f"{name}={code}" for name, code in codes) if self.within else ""

    def upload(self, db: Database) -> Relation:
        return db.upload(
            "controls",
            {
                "control": np.arange(len(self.controls), dtype=np.int32),
                "calibration_group": [control.group for control in self.controls],
                "margin": [control.margin for control in self.controls],
                "category": [control.level for control in self.controls],
                "total": self.totals,
                "label": self.labels,
            },
        )

    def check_coverage(
        self, sampled: np.ndarray, uncontrolled: list[tuple[str, int, str]], wave: str
    ) -> None:
        """Refuse controls that no respondent can meet, and categories or groups that lack a control."""
        faults = []
        if empty := [place for place in np.flatnonzero(~sampled) if self.controls[place].total]:
            hint = near_misses([self.controls[place].level for place in empty], [u[2] for u in uncontrolled])
            faults.append(
                f"{self.source} has controls for which {wave} has no respondent: "
                f"{first_few(self.labels[place] for place in empty)}.{hint}\n"
                "Merge each such category with another, in both files."
            )
        groups = {control.group for control in self.controls}
        if unknown := sorted({self._in_group(group) for group, _, _ in uncontrolled if group not in groups}):
            faults.append(
                f"{self.source} has no control for the rows of {wave}{first_few(unknown)}. Add them."
            )
        if not faults:
            faults = self._population_faults(uncontrolled, wave)
        if faults:
            raise InputError("\n\n".join(faults))

    def _population_faults(self, uncontrolled: list[tuple[str, int, str]], wave: str) -> list[str]:
        """Full margins must agree on the population. A partial one must leave room for the rest."""
        sums: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for control in self.controls:
            margin = self.margins[control.margin]
            if margin.categorical or not margin.columns:
                sums[control.group][control.margin] += control.total
        partial = {(group, margin) for group, margin, _ in uncontrolled}
        population, faults = {}, []
        for group, by_margin in sums.items():
            full = {margin: total for margin, total in by_margin.items() if (group, margin) not in partial}
            population[group] = max(full.values(), default=0.0)
            if not math.isclose(population[group], min(full.values(), default=0.0), rel_tol=_SAME_POPULATION):
                listed = (
                    f"{self.describe(group, margin)} adds up to {t:,.12g}" for margin, t in full.items()
                )
                faults.append(
                    f"The margins in {self.source} give different populations: {first_few(listed)}.\n"
                    "Scale them to one total, or leave out a category of each margin but the first."
                )
        unexplained = [
            self.describe(group, margin, level)
            for group, margin, level in uncontrolled
            if sums[group].get(margin, -math.inf) >= population.get(group, 0) * (1 - _SAME_POPULATION)
        ]
        if unexplained:
            faults.append(
                f"{wave} has categories with no control in {self.source}: {first_few(unexplained)}.\n"
                "Add their totals, or recode them. A margin may leave out categories only if a full margin, "
                f"or {COUNT}, leaves a remainder for them."
            )
        return faults


def group_of(columns: list[Column]) -> str:
    """SQL for the calibration group of a row."""
    return (
        f"concat_ws({literal(GROUP_SEPARATOR)}, {', '.join(column.code() for column in columns) or 'null'})"
    )


def read_controls(db: Database, table: Table, wave: Table, spec: Calibration) -> Controls:
    if not table.find("variable") and not table.find("level"):
        raise InputError(
            f"{table.label} has the columns {first_few(table.columns)}, so it looks like a cross-table or a "
            f"list of one margin. Controls need a line for each total, under these three names:\n{_LAYOUT}"
        )
    variable, total = table.column("variable", _USED_BY), table.column("total", _USED_BY)
    level = table.find("level")
    within = [table.column(name, "calibration.within") for name in spec.within]
    rows = ColumnRules(table)
    rules = [rows.complete(column, "name") for column in (variable, *within)]
    rules += rows.number(total, "control total")
    level_code = f"coalesce({level.code()}, '')" if level else "''"
    rules.append(rows.within(total, "a category's count", Between(0), "zero or more", f"{level_code} != ''"))
    enforce(db, rules)

    select = query(
        "survey/adjustments/control_lines",
        controls=table.relation,
        variable=variable.code(),
        level=level_code,
        total=total.number(),
        calibration_group=group_of(within),
        most=MAX_CONTROLS + 1,
    )
    lines = db.rows(select)
    if not 0 < len(lines) <= MAX_CONTROLS:
        amount = f"more than {MAX_CONTROLS:,}" if lines else "no"
        raise InputError(f"{table.label} has {amount} controls. Give from 1 to {MAX_CONTROLS:,}.")
    # Spellings of a variable that name the same columns are one margin.
    kinds = dict.fromkeys((name, bool(code)) for name, code, *_ in lines)
    margin_of = {kind: _margin(*kind, wave, table.label) for kind in kinds}
    places = {margin: place for place, margin in enumerate(dict.fromkeys(margin_of.values()))}
    controls = Controls(
        table.label,
        spec.within,
        list(places),
        [
            Control(group, places[margin_of[name, bool(code)]], code, amount)
            for name, code, amount, group in lines
        ],
    )
    if repeated := [label for label, times in Counter(controls.labels).items() if times > 1]:
        raise InputError(
            f"{table.label} lists a control twice: {first_few(repeated)}.\n"
            "Keep one line for each, or name the column that tells their groups apart in calibration.within."
        )
    is_one_classification = [margin.categorical for margin in controls.margins] == [True]
    if DISTANCES[spec.method].takes_one_classification and not is_one_classification:
        raise InputError(
            f"Post-stratification takes the counts of one classification, but {table.label} has "
            f"{first_few(quoted(margin.variable) for margin in controls.margins)}.\n"
            f'Cross them in one variable, as in "sex{CROSS}age", or use the method "linear" or "raking".'
        )
    return controls


def _margin(variable: str, categorical: bool, wave: Table, source: str) -> Margin:
    if variable == COUNT and not categorical:
        return Margin(variable, False, ())
    names = variable.split(CROSS) if categorical and not wave.find(variable) else [variable]
    columns = tuple(wave.column(name.strip(), source) for name in names)
    return Margin(CROSS.join(column.name for column in columns), categorical, columns)
