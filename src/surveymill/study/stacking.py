"""Lay many samples out as one survey, in which each has its own strata, controls and domain.

One pass through the production estimators then estimates them all.
"""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from scipy.sparse import eye_array, hstack

from surveymill.core.arrays import Flags, Floats, sparse
from surveymill.core.columns import ROW
from surveymill.core.database import Database, select
from surveymill.core.rules import ColumnRules, enforce
from surveymill.spec import DesignSpec
from surveymill.study.sampler import Sampler, Samples
from surveymill.study.spec import Margins
from surveymill.study.tables import MemoryTable
from surveymill.survey.adjustments.calibrator import CONTROL_TOLERANCE
from surveymill.survey.adjustments.controls import COUNT
from surveymill.survey.auxiliary.known import MOMENTS, Frame

# The columns that a study adds to the population's.
SAMPLE, STRATUM, PSU, UNIT = "study sample", "study stratum", "study PSU", "study unit"
FIRST_STAGE, SECOND_STAGE = "study first stage", "study second stage"


@dataclass(frozen=True)
class Stacker:
    population: MemoryTable
    sampler: Sampler

    @property
    def design(self) -> DesignSpec:
        sampling = self.sampler.design
        sizes = [FIRST_STAGE, SECOND_STAGE] if sampling.cluster else [FIRST_STAGE]
        return DesignSpec(
            strata=[SAMPLE, STRATUM] if sampling.strata else [SAMPLE],
            clusters=[PSU, UNIT] if sampling.cluster else [],
            probability=sizes if sampling.is_pps else [],
            population_size=[] if sampling.is_pps else sizes,
        )

    def rows(self, samples: Samples) -> MemoryTable:
        sampler, psu = self.sampler, self.sampler.psu[samples.rows]
        sizes = sampler.stratum_psus[sampler.stratum], sampler.psu_rows
        probabilities = sampler.probability, sampler.taken / sampler.psu_rows
        first, second = probabilities if sampler.design.is_pps else sizes
        added: dict[str, np.ndarray] = {SAMPLE: samples.sample, PSU: psu, UNIT: np.arange(len(psu))}
        added |= {FIRST_STAGE: first[psu], SECOND_STAGE: second[psu]}
        if sampler.design.strata:
            added[STRATUM] = np.array(sampler.labels, dtype=object)[sampler.stratum[psu]]
        return self.population.take(samples.rows).plus(added)

    def design_weights(self, samples: Samples) -> Floats:
        sampler = self.sampler
        return np.asarray((sampler.psu_rows / sampler.taken / sampler.probability)[sampler.psu[samples.rows]])

    def everyone(self) -> Samples:
        """The whole population as one sample."""
        rows = len(self.population)
        return Samples(np.arange(rows), np.zeros(rows, dtype=np.int64), np.ones(1))

    def moments(self, variable: str | None) -> MemoryTable:
        """What production would take from the population as a frame, in the form of a file of moments."""
        design = self.design.model_copy(update={"strata": self.design.strata[1:]})
        with closing(Database()) as db:
            frame = Frame(db, self.rows(self.everyone()).open(db), design, variable)
            known = frame.under_sampford() if design.probability else frame.moments
        columns = {name: known[name] for name in MOMENTS if name in known.columns}
        if design.probability:  # Rounding, or the approximation, can take a variance of zero below it.
            columns["variance_of_total"] = np.maximum(columns["variance_of_total"], 0)
        return MemoryTable("the population's moments").plus(
            {STRATUM: np.array(known.labels, dtype=object), **columns}
        )


def for_each_sample(table: MemoryTable, count: int) -> MemoryTable:
    sample, line = np.divmod(np.arange(count * len(table)), len(table))
    return table.take(line).plus({SAMPLE: sample})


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
