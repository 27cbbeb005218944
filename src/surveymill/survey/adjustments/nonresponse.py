"""Weighting classes: respondents take on the weight of the eligible units of their class."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from surveymill.core.arrays import Floats, Ints, Sparse, scale_rows, summing
from surveymill.core.columns import Column
from surveymill.core.database import literal, query
from surveymill.core.errors import InputError, first_few, listed
from surveymill.core.rules import OneOf, Rule
from surveymill.inputs.sources import Inputs
from surveymill.sampling.units import Units
from surveymill.spec import Nonresponse, Spec
from surveymill.survey.adjustments.base import Adjustment, Describe, Explained, FittedAdjustment, full_sample
from surveymill.survey.adjustments.cells import WeightingCells

RESPONDENT, NONRESPONDENT, INELIGIBLE, UNKNOWN = range(4)

# The factor is (all / known eligibility) × (eligible / respondents). Each entry is a power and its outcomes.
_RATIO = (
    (1, (RESPONDENT, NONRESPONDENT, INELIGIBLE, UNKNOWN)),
    (-1, (RESPONDENT, NONRESPONDENT, INELIGIBLE)),
    (1, (RESPONDENT, NONRESPONDENT)),
    (-1, (RESPONDENT,)),
)


class NonresponseAdjustment(Adjustment):
    reports = ("response_rate_pct", "weighted_response_rate_pct")
    is_modelled = False

    def __init__(self, spec: Nonresponse, units: Units) -> None:
        table, self.spec = units.rows.table, spec
        self.status = table.column(spec.status, "nonresponse.status")
        self.coded = self.classes = [table.column(name, "nonresponse.classes") for name in spec.classes]
        cases = (
            f"when {self.status.code()} in ({', '.join(map(literal, codes))}) then {outcome}"
            for outcome, codes in enumerate(spec.outcomes)
            if codes
        )
        outcome = f"(case {' '.join(cases)} end)"
        self.keys, self.keeps = {"_outcome": outcome}, f"{outcome} = {RESPONDENT}"

    @classmethod
    def of(cls, spec: Spec, units: Units, inputs: Inputs, wave: str) -> Self | None:
        return (
            cls(spec.nonresponse, units)
            if spec.nonresponse and spec.nonresponse.is_modelled == cls.is_modelled
            else None
        )

    @classmethod
    def describe(cls, spec: Spec) -> str:
        if not spec.nonresponse or spec.nonresponse.is_modelled:
            return ""
        classes = spec.nonresponse.classes
        within = f", within classes of {listed(classes)}" if classes else ""
        return f"Respondents' weights are raised to make up for nonresponse{within}."

    def rules(self, cells: WeightingCells) -> list[Rule]:
        rows, status = cells.rows, self.status
        known = OneOf(tuple(code for codes in self.spec.outcomes for code in codes))
        remedy = "List each in nonresponse.respondents, nonrespondents, ineligible or unknown_eligibility."
        return [
            *(rows.complete(column, "nonresponse class", cells.weighs) for column in self.classes),
            rows.complete(status, "response status"),
            rows.rule("codes", status, status.code(), known, "has unknown response codes", remedy),
        ]

    def fit(self, cells: WeightingCells, base: Floats, earlier: Floats) -> "FittedResponse":
        return response_classes(cells, self.classes, "_outcome", base * earlier)


def response_classes(
    cells: WeightingCells, classes: Sequence[Column], outcome: str, weights: Floats
) -> "ResponseClasses":
    """`outcome` is the key of the cells that says how their rows responded."""
    codes = ", ".join(f"{literal(column.name + '=')} || {column.code()}" for column in classes)
    select = query(
        "survey/adjustments/response_classes",
        cells=cells.relation,
        outcome=outcome,
        keys=", ".join(cells.keys_of(classes)) or "null",
        label=f"concat_ws(';', {codes})" if codes else "'the whole sample'",
    )
    found = cells.db.arrays(select)
    _, first = np.unique(found["response_class"], return_index=True)
    labels, source = found["label"][first].tolist(), cells.rows.table.label
    return ResponseClasses(source, labels, found["response_class"], found["outcome"], weights)


class FittedResponse(FittedAdjustment):
    """A step that takes responding as a further phase of sampling, with a variance of its own."""

    class_of_cell: Ints

    @abstractmethod
    def respondent_shares(self) -> Sparse:
        """As `basis`, but by whether a cell responds: what its weight then takes from the others."""


@dataclass(frozen=True)
class ResponseClasses(FittedResponse):
    source: str
    labels: list[str]
    class_of_cell: Ints
    outcome: Ints
    weights: Floats  # of each cell in the full sample

    @cached_property
    def by_class(self) -> Sparse:
        return summing(self.class_of_cell, len(self.labels))

    @cached_property
    def _parts(self) -> list[Sparse]:
        counted = (
            np.where(np.isin(self.outcome, outcomes), self.class_of_cell, -1) for _, outcomes in _RATIO
        )
        return [summing(group, len(self.labels)) for group in counted]

    @cached_property
    def factors(self) -> Mapping[str, Floats]:
        return {"nonresponse": self.repeat(self.weights[:, None], np.ones((1, 1)), full_sample)[:, 0]}

    def repeat(self, weights: Floats, earlier: Floats, describe: Describe) -> Floats:
        """A cell that did not respond gets the factor zero."""
        weights = weights * earlier
        everyone, known, eligible, responding = (part @ weights for part in self._parts)
        stranded = (responding == 0) & ((eligible != 0) | ((known == 0) & (everyone != 0)))
        if stranded.any():
            replicate = int(np.argmax(stranded.any(axis=0)))
            empty = first_few(self.labels[place] for place in np.flatnonzero(stranded[:, replicate]))
            raise InputError(
                f"In {describe(replicate)} of {self.source}, these nonresponse classes have no respondent: "
                f"{empty}.\nMerge them with similar classes, or list fewer columns in nonresponse.classes."
            )
        denominator = known * responding
        factor = everyone * eligible / np.where(denominator == 0, np.inf, denominator)
        return np.asarray(factor[self.class_of_cell] * (self.outcome == RESPONDENT)[:, None])

    def basis(self, base: Floats, final: Floats) -> Sparse:
        """Cells × classes: minus the derivative of the log of a class's factor by a cell's design weight."""
        slopes = np.zeros(len(base))
        for (power, outcomes), part in zip(_RATIO, self._parts, strict=True):
            total = (part @ base)[self.class_of_cell]
            slopes -= power * np.isin(self.outcome, outcomes) / np.where(total == 0, np.inf, total)
        return summing(self.class_of_cell, len(self.labels), slopes).T.tocsr()

    def respondent_shares(self) -> Sparse:
        """Cells × classes: the share of its class's responding weight that a unit of a cell's weight is."""
        responding = (self._parts[-1] @ self.weights)[self.class_of_cell]
        shares = (self.outcome == RESPONDENT) / np.where(responding == 0, np.inf, responding)
        return summing(self.class_of_cell, len(self.labels), shares).T.tocsr()

    def coefficients(
        self, base: Floats, final: Floats, by_cell: Sparse, later: Sequence[Explained]
    ) -> Floats:
        """A class's coefficient is its total of the weighted residuals, which its factor scales."""
        residuals: Floats = (self.by_class @ scale_rows(by_cell, final)).toarray()
        for explained in later:
            residuals -= self.by_class @ scale_rows(explained.basis, base) @ explained.coefficients
        return residuals
