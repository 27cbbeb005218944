"""The variance of imputation that the design's formula does not hold.

Replicates impute afresh and Taylor linearises the links, which gives Shao and Steel's (1999) first term.
Their second is what a finite population correction takes from it. It has a part for the error of the links,
and one for the imputed units' own distance from them. Units that have left the sample add a third, since
they helped to estimate earlier links but have no place in this wave's design.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import eye_array

from surveymill.core.arrays import Flags, Floats
from surveymill.sampling.quadratic_forms import Deviations, Form, Scores
from surveymill.spec import Variance
from surveymill.survey.figures import Figures, Series
from surveymill.survey.treatments.replicated import Imputed, Links
from surveymill.survey.variance.nonresponse import lost_share
from surveymill.survey.variance.precision import Precision, add_term

_ONE_RETURN = "an imputation link rests on one return, so the se misses its error: raise impute.min_returns"
_DONORS = 'the se takes the donated values of {} as real, so it is too small: impute by "ratio" instead'
_UNTRACED = "the se takes the imputed values of {} as real, so it may be too small"


@dataclass(frozen=True)
class _ImputedWave:
    figures: Figures
    variance: Variance
    imputed: Imputed
    links: Links

    @cached_property
    def lost(self) -> Floats:
        """λ for each unit of the wave."""
        design = self.figures.design
        return (
            lost_share(design, self.variance) if self.variance.facts.uses_design else np.zeros(design.units)
        )

    @cached_property
    def has_left(self) -> Flags:
        return np.asarray(self.imputed.to_links_units.sum(axis=1) == 0)

    @cached_property
    def lost_by_link_unit(self) -> Floats:
        own = (1 / np.maximum(self.links.design_weight, 1)) * bool(self.lost.any())
        return np.where(self.has_left, own, self.imputed.to_links_units @ self.lost)

    @cached_property
    def link_variance(self) -> Floats:
        return np.asarray(self.lost_by_link_unit @ self.links.residuals.power(2))

    @cached_property
    def relative_variance(self) -> Floats:
        """Of each unit's true value about its imputed one, times λ."""
        size = np.abs(self.imputed.value)
        return np.asarray(
            self.lost * self.links.spread[self.imputed.chain] / np.where(size > 0, size, np.inf)
        )

    def of_links(self, other: "_ImputedWave") -> Form:
        terms = Deviations.uncentred(eye_array(len(self.link_variance), format="csr"))
        return Form(terms, terms, np.sqrt(self.link_variance * other.link_variance))

    def of_leavers(self, other: "_ImputedWave") -> Form:
        gone = self.has_left & other.has_left
        terms = Deviations.uncentred(self.links.residuals[gone])
        return Form(terms, terms, 1 - self.lost_by_link_unit[gone])

    def of_units(self, other: "_ImputedWave") -> Form:
        """In two waves of one run of missing returns, the longer chain holds all the error of the shorter."""
        ours, theirs = (np.flatnonzero(one.imputed.chain >= 0) for one in (self, other))
        _, here, there = np.intersect1d(
            self.imputed.key[ours], other.imputed.key[theirs], return_indices=True
        )
        ours, theirs = ours[here], theirs[there]
        one_run = (
            self.links.origin[self.imputed.chain[ours]] == self.links.origin[other.imputed.chain[theirs]]
        )
        left, right = (
            Deviations.uncentred(eye_array(len(one.lost), format="csr")[units])
            for one, units in ((self, ours), (other, theirs))
        )
        return Form(
            left, right, one_run * np.minimum(self.relative_variance[ours], other.relative_variance[theirs])
        )


def add_imputation(series: Series, precision: Precision) -> Iterator[dict[int, Floats]]:
    """Add each term to the variances and covariances, and yield it for each wave."""
    variables = {one.variable for figures in series.waves.values() for one in figures.treatments}
    for variable in sorted(variables):
        yield from _add_variable(series, precision, variable)
    for lag, figures in series.waves.items():
        _judge(figures, precision, lag)


def _add_variable(series: Series, precision: Precision, variable: str) -> Iterator[dict[int, Floats]]:
    waves, slopes, own = {}, {}, {}
    for lag, figures in series.waves.items():
        for one in figures.treatments:
            if one.variable == variable and one.imputed and one.imputed.links:
                waves[lag] = _ImputedWave(figures, series.variance, one.imputed, one.imputed.links)
                slopes[lag], own[lag] = Scores(figures.link_slopes(one)), Scores(figures.imputed_scores(one))
    if any(wave.has_left.any() for wave in waves.values()):
        yield add_term(series, precision, slopes, lambda a, b: waves[a].of_leavers(waves[b]))
    if any(wave.lost.any() for wave in waves.values()):
        yield add_term(series, precision, slopes, lambda a, b: waves[a].of_links(waves[b]))
        yield add_term(series, precision, own, lambda a, b: waves[a].of_units(waves[b]))


def _judge(figures: Figures, precision: Precision, lag: int) -> None:
    def holds(units: Flags) -> Flags:
        return np.asarray(units @ figures.rows_by_unit > 0)

    doubts = precision.doubts[lag]
    for name in figures.untraced:
        doubts[_UNTRACED.format(name)] = np.ones(len(figures.n), dtype=bool)
    for one in figures.treatments:
        if not (imputed := one.imputed):
            continue
        is_imputed = imputed.chain >= 0
        if imputed.links:
            fragile = holds(is_imputed & imputed.links.rests_on_one[imputed.chain])[figures.domain_of_figure]
            doubts[_ONE_RETURN] = doubts.get(_ONE_RETURN, False) | fragile
            # In a take-all domain the variance rests on the returns, and not on any PSU.
            returns = np.maximum((~is_imputed) @ figures.rows_by_unit - 1, 1) * holds(is_imputed)
            precision.respondent_df[lag] = np.maximum(
                precision.respondent_df.get(lag, 0), returns.astype(np.int64)
            )
        else:
            doubts[_DONORS.format(one.variable)] = holds(is_imputed)[figures.domain_of_figure]
