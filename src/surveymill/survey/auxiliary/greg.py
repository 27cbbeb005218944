"""The sums over pairs behind the variance of a GREG or ratio total: Singh, Horn and Yu (1998)."""

from dataclasses import fields
from functools import cached_property

import numpy as np

from surveymill.core.arrays import Floats, Ints
from surveymill.core.columns import Column
from surveymill.core.database import query
from surveymill.core.errors import InputError, first_few
from surveymill.sampling.design import Design
from surveymill.spec.estimate import Estimate
from surveymill.spec.variance import Variance
from surveymill.survey.auxiliary.applicability import HIGHER_METHODS, alternatives, subject
from surveymill.survey.auxiliary.higher_level import Blocks, TermSums, non_negative
from surveymill.survey.auxiliary.known import Known
from surveymill.survey.auxiliary.population import psus_drawn
from surveymill.survey.auxiliary.strata import Strata, place_in
from surveymill.survey.figures import Series
from surveymill.survey.wave import ValidWave

# Where x is the measure of size, d x is constant but for the rounding of the probabilities.
_PROPORTIONAL = 1e-8


def calibration_variable(wave: ValidWave, estimate: Estimate, variance: Variance) -> Column:
    """The one numeric variable that the weights are calibrated on."""
    assert wave.calibration
    controls, auxiliary = wave.calibration.controls, wave.spec.auxiliary
    margin, *others = controls.margins
    if others or margin.categorical or not margin.columns:
        raise InputError(
            f"{controls.source} controls {first_few(one.variable for one in controls.margins)}, but "
            f"{subject(estimate, variance)} is for the total of one numeric variable.\n"
            f"{alternatives(estimate)}"
        )
    named = auxiliary.variable if auxiliary and variance.method in HIGHER_METHODS else None
    if named and wave.table.column(named, "auxiliary.variable") != margin.columns[0]:
        raise InputError(
            f'{controls.source} controls "{margin.variable}", but auxiliary.variable is "{named}". '
            "The higher level needs the variance of the variable that is calibrated on, so name that one."
        )
    return margin.columns[0]


class GregTerms:
    """The residuals of one variable, which all the methods share."""

    def __init__(self, strata: Strata, y: Column, weighted: str) -> None:
        wave, self.strata = strata.wave, strata
        assert strata.x and wave.calibration
        c = wave.calibration.variance
        select = query(
            "survey/auxiliary/greg_terms",
            weighted=weighted,
            units=wave.units.relation,
            unit=wave.units.number,
            strata=strata.relation,
            q=f"1 / {c.number()}" if c else "1",
            x=strata.x.number(),
            y=y.number(),
        )
        self.relation = wave.db.table("terms", select)
        self.totals = wave.db.arrays(query("survey/auxiliary/greg_totals", terms=self.relation))


class GregSums:
    """`design` has the joint probabilities, unless the sample is a (stratified) simple random one."""

    def __init__(self, terms: GregTerms, design: Design, series: Series) -> None:
        self.terms, self.strata, self.design, self.series = terms, terms.strata, design, series
        self.db, self.variance = terms.strata.wave.db, series.variance
        self.count = len(terms.totals["known_total"])

    def blocks(self, population: Known | None) -> Blocks:
        known = self._known_variance(population) if population else np.zeros(self.count)
        if self.design.pairs:
            sums = self._sums_below(np.full(self.count, np.inf))
        else:
            sums = self._sums("survey/auxiliary/pairs_of_powers")
        if self.variance.non_negative:
            self._refuse_negative_weights()
            if self.variance.pair_weights == "unit":
                sums = non_negative(sums, np.where(known > 0, known, np.nan), self._sums_below)
        domains = self.series.waves[0].domains
        domain = np.empty(self.count, dtype=np.int64)
        domain[self.strata["block"]] = place_in(domains, self.strata["domain_key"])
        with np.errstate(all="ignore"):
            u = self.terms.totals["known_total"] / self.terms.totals["estimated_total"]
        return Blocks(sums, u, known, domain, len(domains))

    def _known_variance(self, population: Known) -> Floats:
        """A lonely stratum adds nothing to the estimated variance, so it must add nothing here."""
        strata, has_pairs = self.strata, psus_drawn(self.strata.wave) > 1
        if self.design.pairs:
            known = self._by_block(strata["block"], population["variance_of_total"] * has_pairs)
            return np.where(known > _PROPORTIONAL * self.terms.totals["squares"], known, 0)
        factor = strata["population"] ** 2 * strata.correction(self.variance.fpc) / strata["sampled"]
        return self._by_block(strata["block"], factor * population["variance"] * has_pairs)

    @cached_property
    def _pair_weights(self) -> dict[str, np.ndarray]:
        """D = π_i π_j / π_ij - 1, for each pair or for each stratum."""
        if pairs := self.design.pairs:
            draws = self.design.draws
            inside = draws.stratum[pairs.first] == draws.stratum[pairs.second]
            first, second = pairs.first[inside], pairs.second[inside]
            weight = draws.probability[first] * draws.probability[second] / pairs.probability[inside] - 1
            return {
                "first_unit": draws.first_unit[first],
                "second_unit": draws.first_unit[second],
                "weight": weight,
            }
        weight = self.strata.correction(self.variance.fpc) / np.maximum(self.strata["sampled"] - 1, 1)
        return {"stratum": self.strata["stratum"], "weight": weight}

    @cached_property
    def _weights(self) -> str:
        return self.db.upload("pair_weights", self._pair_weights)

    def _by_block(self, block: Ints, values: Floats) -> Floats:
        return np.asarray(np.bincount(block, values, self.count), dtype=float)

    def _refuse_negative_weights(self) -> None:
        if (self._pair_weights["weight"] < 0).any():
            raise InputError(
                f"In {self.design.source}, some joint probabilities exceed the product of their units' own. "
                "The distance (3.3) then has no minimum subject to non-negative weights, so remove "
                f"non_negative from {subject(self.series.estimate, self.variance)}."
            )

    def _sums_below(self, limit: Floats) -> TermSums:
        wanted = np.flatnonzero(~np.isnan(limit))
        limits = self.db.upload("limits", {"block": wanted, "radius": np.sqrt(limit[wanted])})
        return self._sums(
            "survey/auxiliary/pairs_listed" if self.design.pairs else "survey/auxiliary/pairs_nearby", limits
        )

    def _sums(self, name: str, limits: str = "") -> TermSums:
        found = self.db.arrays(query(name, terms=self.terms.relation, weights=self._weights, limits=limits))
        return TermSums(*(self._by_block(found["block"], found[one.name]) for one in fields(TermSums)))
