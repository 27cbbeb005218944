"""The sums over pairs behind the variance of a GREG or ratio total: Singh, Horn and Yu (1998)."""

from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property, partial

import numpy as np

from surveymill.core.arrays import Floats, Ints
from surveymill.core.columns import Column
from surveymill.core.database import query
from surveymill.core.errors import InputError, first_few
from surveymill.sampling.design import Design
from surveymill.spec.survey import Spec
from surveymill.survey.auxiliary import asok_sukhatme, higher_level
from surveymill.survey.auxiliary.estimator import Estimator, Solver
from surveymill.survey.auxiliary.higher_level import Blocks, TermSums, non_negative
from surveymill.survey.auxiliary.known import Known
from surveymill.survey.auxiliary.population import psus_drawn
from surveymill.survey.auxiliary.strata import Strata, place_in
from surveymill.survey.figures import Series
from surveymill.survey.wave import ValidWave, WeightedWave

# Where x is the measure of size, d x is constant but for the rounding of the probabilities.
_PROPORTIONAL = 1e-8


class Greg(Estimator):
    def uncovered(self, spec: Spec) -> Iterator[str]:
        yield from super().uncovered(spec)
        yield from higher_level.uncovered(self.variance)
        design, calibration = spec.design, spec.calibration
        if len(design.clusters) > 1:
            yield "It needs a sample of one stage."
        elif not design.population_size and not (design.joint_probabilities or self.variance.joint):
            yield (
                "It needs a (stratified) simple random sample, with design.population_size; or else "
                'design.probability with design.joint_probabilities or joint = "asok-sukhatme".'
            )
        elif design.joint_probabilities and not self.variance.fpc:
            yield asok_sukhatme.NEEDS_FPC
        if not calibration:
            yield "It is for a total that is calibrated on one variable. Add [calibration]."
        elif others := sorted(calibration.given() & {"method", "bounds", "trim", "same_factor_within"}):
            yield f"It is for plain linear calibration, but the spec sets calibration.{others[0]}."

    def solver(self, wave: WeightedWave, series: Series, strata: Strata, known: Known | None) -> Solver:
        y, design, note = wave.table.column(self.estimate.variable or "", "variable"), wave.design, ""
        if known and self.variance.joint:
            design = asok_sukhatme.with_pairs(design, known["sum_p2"], known["sum_p3"])
            note = asok_sukhatme.NOTE
        terms = strata.shared(y, lambda: GregTerms(strata, y, wave.weights.rows))
        blocks = GregSums(terms, design, series, self.subject).blocks(known if self.uses_auxiliary else None)
        return partial(higher_level.solve, blocks, self.variance, note=note)

    def auxiliary(self, wave: ValidWave) -> Column:
        """The one numeric variable that the weights are calibrated on."""
        assert wave.calibration
        controls, auxiliary = wave.calibration.controls, wave.spec.auxiliary
        margin, *others = controls.margins
        if others or margin.categorical or not margin.columns:
            raise InputError(
                f"{controls.source} controls {first_few(one.variable for one in controls.margins)}, but "
                f"{self.subject} is for the total of one numeric variable.\n"
                f"{self.alternatives}"
            )
        named = auxiliary.variable if auxiliary and self.uses_auxiliary else None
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
            **wave.units.fragments,
            strata=strata.relation,
            q=f"1 / {c.number()}" if c else "1",
            x=strata.x.number(),
            y=y.number(),
        )
        self.relation = wave.db.table("terms", select)
        self.totals = wave.db.arrays(query("survey/auxiliary/greg_totals", terms=self.relation))


class GregSums:
    """`design` has the joint probabilities, unless the sample is a (stratified) simple random one."""

    def __init__(self, terms: GregTerms, design: Design, series: Series, subject: str) -> None:
        self.terms, self.strata, self.design, self.series = terms, terms.strata, design, series
        self.db, self.variance, self.subject = terms.strata.wave.db, series.variance, subject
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
                f"non_negative from {self.subject}."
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
