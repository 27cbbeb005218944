"""Logistic and Poisson regression, with Binder's (1983) linearisation.

Every replicate fits the model again.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csr_array, hstack

from surveymill.core.arrays import Floats, Sparse
from surveymill.core.columns import ROW
from surveymill.core.rules import Between
from surveymill.spec import Estimate
from surveymill.survey.models import Binomial, Counts, Fit, Model, OutcomeFamily, centred
from surveymill.survey.statistics.base import Keys, RequiredTotals, Statistic, WaveColumns, variable_of
from surveymill.survey.statistics.regression import NOT_ESTIMABLE, design_columns


class GeneralisedRegression(Statistic):
    """Each row is a key, so its totals are the rows' weights.

    Its values are y, the offset and the model's columns.
    """

    family: ClassVar[OutcomeFamily]
    outcomes: ClassVar[tuple[Between, str]]  # the range of y, and what to do about a value outside it
    term_heading = "Coefficient"
    has_own_units = True

    def __init__(self, keys: Keys, totals: Floats, terms: list[str]) -> None:
        assert keys.values is not None
        super().__init__(Keys(keys.domain, keys.domains, keys.n), totals)
        self.terms, self.used = terms, np.flatnonzero((keys.domain >= 0) & (keys.n > 0))
        self.rows = np.split(self.used, np.searchsorted(keys.domain[self.used], np.arange(1, keys.domains)))
        self.models: dict[int, Model] = {}
        for domain, rows in enumerate(self.rows):
            if len(rows):
                own = keys.values if len(rows) == len(keys.values) else np.asfortranarray(keys.values[rows])
                self.models[domain] = Model(self.family, *centred(own[:, 2:]), own[:, 0], own[:, 1])
        self.fits = {domain: model.fit(totals[0, self.rows[domain]]) for domain, model in self.models.items()}
        failures = [
            self.fits[domain].failure if domain in self.fits else "" for domain in range(keys.domains)
        ]
        self.undefined = np.repeat([failure or NOT_ESTIMABLE for failure in failures], len(terms))

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        offset, (expect, remedy) = "0", cls.outcomes
        wave.require(
            estimate.variable or "", "variable", expect, "has values that the model cannot take", remedy
        )
        if exposure := estimate.exposure:
            remedy = "Correct them, or leave those rows out with where."
            wave.require(exposure, "exposure", Between(0, above=True), "(exposure) must be positive", remedy)
            offset = f"ln({wave.number(exposure, 'exposure')})"
        design = design_columns(estimate, wave, centre=lambda _: "0")
        values = [variable_of(estimate, wave), offset, *design.columns]
        return RequiredTotals(["1"], partial(cls, terms=design.terms), category=ROW, row_values=values)

    def _uncentring(self, domain: int) -> Floats:
        """From the coefficients of the centred columns, as a row, to those that are shown."""
        matrix = np.eye(len(self.terms))
        matrix[1:, 0] = -self.models[domain].centres
        return matrix

    def _shown(self, domain: int, fit: Fit) -> Floats:
        return np.where(fit.estimable, fit.coefficients @ self._uncentring(domain), np.nan)

    @cached_property
    def estimate(self) -> Floats:
        figures = np.full((self.keys.domains, len(self.terms)), np.nan)
        for domain, fit in self.fits.items():
            figures[domain] = self._shown(domain, fit)
        return figures.ravel()

    def linearise(self, sums: Sequence[Any]) -> Any:
        """The totals of x (y - μ), times the inverse of the information."""
        size, by_key = len(self.terms), sums[0].tocsc() if self.keys.domains > 1 else sums[0]
        columns = []
        for domain, rows in enumerate(self.rows):
            scores: Sparse = csr_array((by_key.shape[0], size))
            if fit := self.fits.get(domain):
                own = (by_key if len(rows) == by_key.shape[1] else by_key[:, rows]).tocsr()
                held = np.flatnonzero(np.diff(own.indptr))
                weighted = own[held].multiply(fit.residuals).tocsr()
                totals = np.column_stack([weighted @ column for column in self.models[domain].x.T])
                values = totals @ fit.inverse @ self._uncentring(domain) * fit.estimable
                starts = size * np.concatenate([[0], np.cumsum(np.diff(own.indptr) > 0)])
                scores = csr_array(
                    (values.ravel(), np.tile(np.arange(size), len(held)), starts), scores.shape
                )
            columns.append(scores)
        return hstack(columns, format="csr")

    def deviations(self, replicated: Floats) -> Floats:
        """As for least squares, a replicate that loses one coefficient is left out for all."""
        moved = np.full((self.keys.domains, len(self.terms), replicated.shape[2]), np.nan)
        for domain, fit in self.fits.items():
            for replicate, weights in enumerate(
                replicated[0, self.rows[domain]].T if not fit.failure else ()
            ):
                again = self.models[domain].fit(weights, fit.coefficients)
                if (again.estimable >= fit.estimable).all():
                    moved[domain, :, replicate] = self._shown(domain, again) - self._shown(domain, fit)
        return moved.reshape(-1, replicated.shape[2])


class Logistic(GeneralisedRegression):
    name = "logistic"
    title = "Logistic regression of {variable} on {predictors}"
    family = Binomial()
    outcomes = Between(0, 1), 'Make it 0 or 1 in [derive], as in smokes = "answer = 1".'


class Poisson(GeneralisedRegression):
    name = "poisson"
    title = "Poisson regression of {variable} on {predictors}"
    family = Counts()
    outcomes = Between(0), "A count is zero or more. List any code for a missing value in input.missing."
