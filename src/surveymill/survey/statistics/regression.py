"""Weighted least squares, as a function of the totals of cross-products (Binder 1983)."""

from functools import partial
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats
from surveymill.core.database import literal
from surveymill.core.errors import InputError
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import Keys, RequiredTotals, Smooth, WaveColumns, variable_of

MAX_TERMS = 60
_COLLINEAR = 1e-11


class Regression(Smooth):
    name = "regression"
    title = "Linear regression of {variable} on {predictors}"
    term_heading = "Coefficient"
    has_own_units = True
    undefined = "the predictors are collinear here"

    def __init__(self, keys: Keys, totals: Floats, terms: list[str]) -> None:
        super().__init__(keys, totals)
        self.terms = terms

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        """Numbers are centred in each domain, since raw cross-products of, say, a year lose digits."""
        terms, columns, centres = ["intercept"], ["1"], []
        for name in estimate.predictors:
            if name in estimate.factors:
                factor = wave.coded(name, "predictors")
                for level in wave.levels(name, "predictors")[1:]:
                    terms.append(f"{name}={level}")
                    columns.append(f"({factor.code()} = {literal(level)})::int")
                    centres.append("0")
            else:
                number = wave.number(name, "predictors")
                terms.append(name)
                centres.append(wave.centre(number))
                columns.append(f"({number} - {centres[-1]})")
        if len(terms) > MAX_TERMS:
            raise InputError(
                f'The regression "{estimate.name}" has {len(terms):,} terms; the limit is {MAX_TERMS}. '
                "Use fewer predictors, or group the categories of its factors."
            )
        response = variable_of(estimate, wave)
        centres.append(wave.centre(response))
        summands = [f"{one} * {other}" for one, other in combinations_with_replacement(columns, 2)]
        summands += [f"{column} * ({response} - {centres[-1]})" for column in columns]
        return RequiredTotals(summands + centres, partial(cls, terms=terms))

    def formula(self, inputs: NDArray[Any]) -> NDArray[Any]:
        size = len(self.terms)
        # The last inputs are the totals of the centres of the predictors and of the response.
        moments, centres = np.moveaxis(inputs[:-size], 0, -1), np.moveaxis(inputs[-size:] / inputs[0], 0, -1)
        gram = np.empty((*moments.shape[:-1], size, size), dtype=inputs.dtype)
        rows, columns = np.triu_indices(size)
        gram[..., rows, columns] = gram[..., columns, rows] = moments[..., :-size]
        diagonal = np.abs(np.diagonal(gram.real, axis1=-2, axis2=-1))
        scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
        gram *= scale[..., :, None] * scale[..., None, :]
        singular = np.abs(np.linalg.eigvalsh(gram.real)).min(axis=-1) < _COLLINEAR
        gram[singular] = np.eye(size)
        coefficients = np.linalg.solve(gram, (moments[..., -size:] * scale)[..., None])[..., 0] * scale
        coefficients[..., 0] += centres[..., -1] - (coefficients[..., 1:] * centres[..., :-1]).sum(axis=-1)
        coefficients[singular] = np.nan
        return np.moveaxis(coefficients, -1, 0)
