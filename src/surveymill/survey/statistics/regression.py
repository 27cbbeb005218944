"""Weighted least squares, as a function of the totals of cross-products (Binder 1983)."""

from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Flags, Floats
from surveymill.core.database import literal
from surveymill.core.errors import InputError
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import Keys, RequiredTotals, Smooth, WaveColumns, variable_of

MAX_TERMS = 60
_COLLINEAR = 1e-11


class DesignColumns(NamedTuple):
    """A model's columns, as SQL. Numbers are centred, since cross-products of, say, a year lose digits."""

    terms: list[str]
    columns: list[str]
    centres: list[str]  # of each term but the intercept


def design_columns(estimate: Estimate, wave: WaveColumns) -> DesignColumns:
    variable_of(estimate, wave)
    numbers = {
        name: wave.number(name, "predictors") for name in estimate.predictors if name not in estimate.factors
    }
    factors = {name: wave.coded(name, "predictors") for name in estimate.factors}
    found = DesignColumns(["intercept"], ["1"], [])
    for name in estimate.predictors:
        if name in numbers:
            found.terms.append(name)
            found.centres.append(wave.centre(numbers[name]))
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


def solved(gram: NDArray[Any], moments: NDArray[Any], centres: NDArray[Any]) -> tuple[NDArray[Any], Flags]:
    """A solution of the normal equations, and which coefficients it settles. All are ... × terms (× terms).

    Among collinear columns, a coefficient is estimable if it has no part in the null space (Searle 1971,
    ch. 5). Adding the projector on that space makes the equations regular, and changes no such one.
    """
    diagonal = np.abs(np.diagonal(gram.real, axis1=-2, axis2=-1))
    scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
    gram = gram * scale[..., :, None] * scale[..., None, :]
    singular = np.abs(np.linalg.eigvalsh(gram.real)).min(axis=-1) < _COLLINEAR
    values, vectors = np.linalg.eigh(gram.real[singular])
    null = vectors * (np.abs(values) < _COLLINEAR)[:, None, :]
    gram[singular] += null @ null.swapaxes(1, 2)
    # The intercept at zero is the centred one less each centre times its slope.
    at_zero = (scale * np.concatenate([np.ones_like(scale[..., :1]), -centres.real], axis=-1))[singular]
    in_null = (null**2).sum(axis=2)
    in_null[:, 0] = (np.einsum("kt,ktn->kn", at_zero, null) ** 2).sum(axis=1) / (at_zero**2).sum(axis=1)
    estimable = np.ones(scale.shape, dtype=bool)
    estimable[singular] = in_null < _COLLINEAR
    return np.linalg.solve(gram, (moments * scale)[..., None])[..., 0] * scale, estimable


class Regression(Smooth):
    name = "regression"
    title = "Linear regression of {variable} on {predictors}"
    term_heading = "Coefficient"
    has_own_units = True
    undefined = "the predictors are collinear here, or a factor lacks this level or its reference"

    def __init__(self, keys: Keys, totals: Floats, terms: list[str]) -> None:
        super().__init__(keys, totals)
        self.terms = terms

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        design, response = design_columns(estimate, wave), variable_of(estimate, wave)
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
