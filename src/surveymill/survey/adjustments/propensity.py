"""Response propensities: a respondent's weight is divided by its modelled chance of responding."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csr_array

from surveymill.core.arrays import Floats, Sparse, scale_rows
from surveymill.core.database import select
from surveymill.core.errors import InputError, listed
from surveymill.core.rules import Rule
from surveymill.sampling.units import Units
from surveymill.spec import Nonresponse, Spec
from surveymill.survey.adjustments.base import Describe, Explained, full_sample
from surveymill.survey.adjustments.cells import WeightingCells
from surveymill.survey.adjustments.nonresponse import (
    INELIGIBLE,
    RESPONDENT,
    FittedResponse,
    NonresponseAdjustment,
)
from surveymill.survey.models import SEPARATED, Binomial, Fit, Model, centred

MOST_TERMS = 200


class PropensityAdjustment(NonresponseAdjustment):
    is_modelled = True

    def __init__(self, spec: Nonresponse, units: Units) -> None:
        super().__init__(spec, units)
        columns = {name: units.rows.table.column(name, "nonresponse.predictors") for name in spec.predictors}
        self.coded = [columns.pop(name) for name in spec.factors]
        self.numbers = list(columns.values())
        self.predictors = {f"_predictor{place}": column.number() for place, column in enumerate(self.numbers)}
        self.keys = {**self.keys, **self.predictors}

    @classmethod
    def describe(cls, spec: Spec) -> str:
        if not (spec.nonresponse and spec.nonresponse.is_modelled):
            return ""
        on = listed(spec.nonresponse.predictors)
        return (
            f"Respondents' weights are divided by their chance of responding, from a logistic model on {on}."
        )

    def rules(self, cells: WeightingCells) -> list[Rule]:
        rows, role = cells.rows, "predictor of response"
        eligible = f"coalesce({cells.weighs} and {self.keys['_outcome']} != {INELIGIBLE}, false)"
        rules = [rule for column in self.numbers for rule in rows.number(column, role, eligible)]
        return [
            *super().rules(cells),
            *rules,
            *(rows.complete(column, role, eligible) for column in self.coded),
        ]

    def fit(self, cells: WeightingCells, base: Floats, earlier: Floats) -> "Propensities":
        ranks = [f"dense_rank() over (order by {key}) as {key}" for key in cells.keys_of(self.coded)]
        numbers = [f"coalesce({name}, 0) as {name}" for name in self.predictors]
        found = cells.db.arrays(select(cells.relation, "_outcome", *numbers, *ranks, order="_cell"))
        outcome, source = found.pop("_outcome"), cells.rows.table.label
        eligible = (outcome != INELIGIBLE) & (base > 0)
        levels = {name: np.unique(found[name][eligible])[1:] for name in cells.keys_of(self.coded)}
        if sum(map(len, levels.values())) > MOST_TERMS:
            raise InputError(f"nonresponse.factors have over {MOST_TERMS} levels in {source}. Group them.")
        columns = [
            values[:, None] == levels[name] if name in levels else values for name, values in found.items()
        ]
        model = Model(
            Binomial(),
            *centred(np.column_stack([np.ones(len(base)), *columns])),
            (outcome == RESPONDENT) * 1.0,
        )
        return Propensities(source, model, eligible * 1.0, base * earlier)


class Propensities(FittedResponse):
    """The model is weighted by design. Its effect on the variance is that of Kim and Kim (2007)."""

    def __init__(self, source: str, model: Model, eligible: Floats, weights: Floats) -> None:
        self.source, self.model, self.eligible = source, model, eligible
        self.class_of_cell = np.zeros(len(weights), dtype=np.int64)
        self.full = self._fit(weights, None, full_sample(0))

    def _fit(self, weights: Floats, start: Floats | None, sample: str) -> Fit:
        weights, size = weights * self.eligible, self.model.x.shape[1]
        if not weights @ (1 - self.model.y):  # Everyone responded.
            return Fit(
                np.zeros(size), np.ones(size, dtype=bool), np.zeros(len(weights)), np.zeros((size, size))
            )
        if (fit := self.model.fit(weights, start)).failure:
            cause = "all or none of some group responded" if fit.failure == SEPARATED else fit.failure
            raise InputError(
                f"In {sample} of {self.source}, the model of response cannot be fitted: {cause}.\n"
                "Merge small levels of nonresponse.factors, or list fewer predictors."
            )
        return fit

    def _factor(self, fit: Fit) -> Floats:
        return np.asarray(self.model.y / np.maximum(self.model.y - fit.residuals, 1e-300))

    @property
    def factors(self) -> Mapping[str, Floats]:
        return {"nonresponse": self._factor(self.full)}

    def repeat(self, weights: Floats, earlier: Floats, describe: Describe) -> Floats:
        fits = (
            self._fit(own, self.full.coefficients, describe(at))
            for at, own in enumerate((weights * earlier).T)
        )
        return np.column_stack([self._factor(fit) for fit in fits])

    def basis(self, base: Floats, final: Floats) -> Sparse:
        return csr_array(self.model.x * (self.eligible * self.full.residuals)[:, None])

    def respondent_shares(self) -> Sparse:
        return csr_array(self.model.x * self.model.y[:, None])

    def coefficients(
        self, base: Floats, final: Floats, by_cell: Sparse, later: Sequence[Explained]
    ) -> Floats:
        """The log of a respondent's factor falls by (1 - p) x as the model's coefficients rise."""
        slopes = (self.model.x * (self.model.y * self.full.residuals)[:, None]).T
        residuals = slopes @ scale_rows(by_cell.tocsr(), final)
        for explained in later:
            residuals -= slopes @ scale_rows(explained.basis, base) @ explained.coefficients
        return np.asarray(self.full.inverse @ residuals)
