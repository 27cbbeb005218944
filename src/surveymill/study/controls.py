"""The controls of a study's calibration, which are the population's own totals and counts."""

from contextlib import closing

import numpy as np
from scipy.sparse import eye_array, hstack

from surveymill.core.arrays import Flags, Floats, sparse
from surveymill.core.column_rules import ColumnRules
from surveymill.core.columns import ROW
from surveymill.core.database import Database, select
from surveymill.core.rules import enforce
from surveymill.study.sampler import Samples
from surveymill.study.spec import Margins
from surveymill.study.tables import MemoryTable
from surveymill.survey.adjustments.calibrator import CONTROL_TOLERANCE
from surveymill.survey.adjustments.controls import COUNT


class PopulationControls:
    """`table` has a line for each control, as a file of controls does."""

    def __init__(self, population: MemoryTable, margins: Margins) -> None:
        self.margins = margins
        within, levels, amounts = _columns(population, margins)
        _, example, group = np.unique(
            _numbered(within, len(population)), return_index=True, return_inverse=True
        )
        lines: list[tuple[str, str, int]] = []
        control = []
        for name, level in zip([*margins.totals, *margins.counts], levels, strict=True):
            _, first, place = np.unique(
                _numbered([group, level], len(level)), return_index=True, return_inverse=True
            )
            control.append(len(lines) + place)
            lines += [(name, level[row], example[group[row]]) for row in first]
        self._control, self._amount = np.column_stack(control), np.column_stack(amounts)
        self.totals = np.bincount(self._control.ravel(), self._amount.ravel())
        names, codes, rows = (np.array(column) for column in zip(*lines, strict=True))
        groups = {name: values[rows] for name, values in zip(margins.within, within, strict=True)}
        self.table = MemoryTable("the population's controls").plus(
            {"variable": names, "level": codes, "total": self.totals, **groups}
        )

    def reachable(self, samples: Samples, design_weight: Floats) -> Flags:
        """Which samples have any weights within the bounds that meet the controls.

        One that has none would be refused, and with it every sample that is calibrated beside it. So one
        linear programme finds them all first: it minimises the misses, which can be zero for the others.
        """
        margins, controls = self.margins, len(self.totals)
        if margins.method == "linear" and not (margins.bounds or margins.counts or margins.within):
            return np.ones(len(samples), dtype=bool)
        from scipy.optimize import linprog

        size = np.bincount(self._control.ravel(), np.abs(self._amount).ravel())
        scale = 1 / np.where(size > 0, size, 1)
        control, rows = self._control[samples.rows], len(samples.rows)
        entries = design_weight[:, None] * self._amount[samples.rows] * scale[control]
        equation, unit = samples.sample[:, None] * controls + control, np.indices(control.shape)[0]
        x = sparse(entries.ravel(), equation.ravel(), unit.ravel(), (len(samples) * controls, rows))
        misses = eye_array(x.shape[0])
        limits = margins.bounds or (0 if margins.method == "raking" else -np.inf, np.inf)
        found = linprog(  # type: ignore[call-overload]  # The stubs omit sparse matrices.
            np.concatenate([np.zeros(rows), np.ones(2 * x.shape[0])]),
            A_eq=hstack([x, misses, -misses]),
            b_eq=np.tile(self.totals * scale, len(samples)),
            bounds=np.repeat([limits, (0, np.inf)], [rows, 2 * x.shape[0]], axis=0),
        )
        if not found.success:  # Then the calibration itself decides.
            return np.ones(len(samples), dtype=bool)
        return np.asarray(
            found.x[rows:].reshape(2, len(samples), controls).max(axis=(0, 2)) <= CONTROL_TOLERANCE
        )


def _numbered(columns: list[np.ndarray], rows: int) -> np.ndarray:
    """A number for each distinct combination of values."""
    number = np.zeros(rows, dtype=np.int64)
    for column in columns:
        distinct, place = np.unique(column, return_inverse=True)
        number = np.unique(number * len(distinct) + place, return_inverse=True)[1]
    return number


def _columns(population: MemoryTable, margins: Margins) -> tuple[list[np.ndarray], ...]:
    """For each row: its calibration group, and its category and amount in each margin."""
    with closing(Database()) as db:
        table = population.open(db)
        within = [table.column(name, "calibration.within") for name in margins.within]
        counts = [table.column(name, "calibration.counts") for name in margins.counts]
        totals = [
            None if name == COUNT else table.column(name, "calibration.totals") for name in margins.totals
        ]
        rows = ColumnRules(table)
        rules = [rows.complete(column, "calibration category") for column in within + counts]
        for column in filter(None, totals):
            rules += rows.number(column, "calibration variable")
        enforce(db, rules)

        def values(expressions: list[str]) -> list[np.ndarray]:
            return [db.arrays(select(table.relation, f"{one} as v", order=ROW))["v"] for one in expressions]

        return (
            values([column.code() for column in within]),
            values(["''"] * len(totals) + [column.code() for column in counts]),
            values(
                [column.number() if column else "1::double" for column in totals]
                + ["1::double"] * len(counts)
            ),
        )
