"""Weighted least squares, as a function of the totals of cross-products (Binder 1983)."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats
from surveymill.core.database import literal
from surveymill.core.errors import InputError
from surveymill.spec import Estimate
from surveymill.survey.models import solved
from surveymill.survey.statistics.base import Keys, RequiredTotals, Smooth, WaveColumns, variable_of

MAX_TERMS = 60
NOT_ESTIMABLE = "the predictors are collinear here, or a factor lacks this level or its reference"


class DesignColumns(NamedTuple):
    """A model's columns, as SQL. Numbers are centred, since cross-products of, say, a year lose digits."""

    terms: list[str]
    columns: list[str]
    centres: list[str]  # of each term but the intercept


def design_columns(estimate: Estimate, wave: WaveColumns, centre: Callable[[str], str]) -> DesignColumns:
    variable_of(estimate, wave)
    numbers = {
        name: wave.number(name, "predictors") for name in estimate.predictors if name not in estimate.factors
    }
    factors = {name: wave.coded(name, "predictors") for name in estimate.factors}
    found = DesignColumns(["intercept"], ["1"], [])
    for name in estimate.predictors:
        if name in numbers:
            found.terms.append(name)
            found.centres.append(centre(numbers[name]))
            found.columns.append(f"({numbers[name]} - {found.centres[-1]})")
            continue
        reference = wave.reference_level(name, "predictors")
        for level in wave.levels(name, "predictors"):
            if level != reference:
                found.terms.append(f"{name}={level}")
                found.centres.append("0")
                found.columns.append(f"({factors[name].code()} = {literal(level)})::int")
    if len(found.terms) > MAX_TERMS:
        raise InputError(
            f'The regression "{estimate.name}" has {len(found.terms):,} terms; the limit is {MAX_TERMS}. '
            "Use fewer predictors, or group the categories of its factors."
        )
    return found


class Regression(Smooth):
    name = "regression"
    title = "Linear regression of {variable} on {predictors}"
    term_heading = "Coefficient"
    has_own_units = True
    undefined = NOT_ESTIMABLE

    def __init__(self, keys: Keys, totals: Floats, terms: list[str]) -> None:
        super().__init__(keys, totals)
        self.terms = terms

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        design, response = design_columns(estimate, wave, wave.centre), variable_of(estimate, wave)
        terms, columns, centres = design.terms, design.columns, list(design.centres)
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
        coefficients, estimable = solved(gram, moments[..., -size:], centres[..., :-1])
        coefficients[..., 0] += centres[..., -1] - (coefficients[..., 1:] * centres[..., :-1]).sum(axis=-1)
        return np.moveaxis(np.where(estimable, coefficients, np.nan), -1, 0)

    def departures(self, inputs: Floats, full: Floats) -> Floats:
        """As in R, a replicate that loses one coefficient is left out for all."""
        moved = super().departures(inputs, full)
        return np.where((np.isnan(moved) & ~np.isnan(full)).any(axis=0), np.nan, moved)
