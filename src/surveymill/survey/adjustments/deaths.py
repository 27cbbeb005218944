"""Units that have died or left the scope. They count in calibration, whose totals still hold them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from surveymill.core.arrays import Floats, Sparse
from surveymill.core.database import literal
from surveymill.core.rules import Rule
from surveymill.inputs.conditions import condition
from surveymill.inputs.sources import Inputs
from surveymill.sampling.units import Units
from surveymill.spec import Spec
from surveymill.spec.treatments import Deaths
from surveymill.survey.adjustments.base import Adjustment, Describe, Explained, FittedAdjustment
from surveymill.survey.adjustments.cells import WeightingCells
from surveymill.survey.adjustments.nonresponse import (
    INELIGIBLE,
    RESPONDENT,
    UNKNOWN,
    ResponseClasses,
    response_classes,
)


class DeathsAdjustment(Adjustment):
    """Where births are taken to replace deaths, a stratum's other units get the factor n / (n - dead)."""

    follows_calibration = True

    def __init__(self, spec: Deaths, units: Units) -> None:
        table = units.rows.table
        self.status, self.coded = table.column(spec.status, "deaths.status"), units.strata
        replaced = "false"
        if spec.replaced_where:
            replaced = condition(units.db, table, spec.replaced_where, "deaths.replaced_where")
        dead, gone = (
            f"{self.status.code()} in ({', '.join(map(literal, codes))})"
            for codes in (spec.dead, spec.dead + spec.out_of_scope)
        )
        # A unit of unknown eligibility hands its weight to the rest of its class, as a replaced death does.
        cases = f"when {dead} and {replaced} then {UNKNOWN} when {gone} then {INELIGIBLE}"
        fate = f"(case {cases} else {RESPONDENT} end)"
        self.keys, self.keeps = {"_fate": fate}, f"{fate} = {RESPONDENT}"

    @classmethod
    def of(cls, spec: Spec, units: Units, inputs: Inputs, wave: str) -> Self | None:
        return cls(spec.deaths, units) if spec.deaths else None

    @classmethod
    def describe(cls, spec: Spec) -> str:
        if not spec.deaths:
            return ""
        births = " In some strata, new units are taken to have replaced those that closed."
        words = "Units that have closed or left the scope count in the weighting, but not in the figures."
        return words + births * bool(spec.deaths.replaced_where)

    def rules(self, cells: WeightingCells) -> list[Rule]:
        return []

    def fit(self, cells: WeightingCells, base: Floats, earlier: Floats) -> "FittedDeaths":
        return FittedDeaths(response_classes(cells, self.coded, "_fate", base))


@dataclass(frozen=True)
class FittedDeaths(FittedAdjustment):
    """It works on the design weights, whatever calibration has done to them."""

    strata: ResponseClasses
    follows_calibration = True

    @property
    def factors(self) -> Mapping[str, Floats]:
        return {"deaths": self.strata.factors["nonresponse"]}

    def repeat(self, weights: Floats, earlier: Floats, describe: Describe) -> Floats:
        return self.strata.repeat(weights, np.ones((1, 1)), describe)

    def basis(self, base: Floats, final: Floats) -> Sparse:
        return self.strata.basis(base, final)

    def coefficients(
        self, base: Floats, final: Floats, by_cell: Sparse, later: Sequence[Explained]
    ) -> Floats:
        return self.strata.coefficients(base, final, by_cell, ())
